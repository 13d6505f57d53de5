"""Cross-validation folds for trials that lie next to each other in time."""

import numpy as np

from .typing import Array


def contiguous_folds(labels: Array, n_folds: int) -> Array:
    """Return each trial's fold: every class is cut into consecutive, equal runs.

    Neighbouring epochs share samples and slow noise, so shuffled folds would leak.
    """
    folds = np.empty(len(labels), int)
    for label in np.unique(labels):
        members = np.flatnonzero(labels == label)
        folds[members] = (
            (2 * np.arange(len(members)) + 1) * n_folds // (2 * len(members))
        )
    return folds


def splits(folds: Array) -> list[tuple[Array, Array]]:
    """Return the training and test indices of each fold, as scikit-learn does."""
    return [
        (np.flatnonzero(folds != fold), np.flatnonzero(folds == fold))
        for fold in np.unique(folds)
    ]


def pooled_classes(codes: Array, sides: Array, least: int) -> Array:
    """Return a class for each pair of code and side; rare codes share their side's."""
    _, inverse, counts = np.unique(
        np.column_stack([codes, sides]), axis=0, return_inverse=True, return_counts=True
    )
    inverse = inverse.ravel()
    pooled = np.where(counts[inverse] < least, -2 - sides, inverse)
    return np.unique(pooled, return_inverse=True)[1]
