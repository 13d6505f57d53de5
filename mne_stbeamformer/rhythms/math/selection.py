"""Which features of a time series follow a target beyond chance."""

import numpy as np
from scipy import fft

from ...core.folds import held_out_blocks
from ...core.typing import Array


def ranking(features: Array, targets: Array) -> Array:
    """Return the features' positions, from the one that follows the targets best.

    A slow drift correlates with any slow target by chance. So each squared correlation
    is divided by its mean over all circular shifts, which the two spectra give.
    """
    features, targets = features - features.mean(axis=0), targets - targets.mean(axis=0)
    feature_power, target_power = (
        np.abs(fft.fft(series, axis=0)) ** 2 for series in (features, targets)
    )
    observed = np.sum((targets.T @ features) ** 2, axis=0)
    shifted = target_power.sum(axis=1) @ feature_power
    return np.argsort(-observed / np.where(shifted > 0, shifted, 1), kind="stable")


def held_out_rankings(features: Array, targets: Array) -> list[Array]:
    """Return the ranking without each held-out block, which it must not have seen."""
    return [
        ranking(np.delete(features, block, axis=0), np.delete(targets, block, axis=0))
        for block, _ in held_out_blocks(len(features))
    ]


def candidate_counts(n_features: int) -> list[int]:
    """Return the numbers of features to try: 1, 2, 4 and so on, and all."""
    return [2**k for k in range((n_features - 1).bit_length())] + [n_features]
