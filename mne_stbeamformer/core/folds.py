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
