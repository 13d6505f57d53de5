"""How well scores tell two classes apart."""

import numpy as np
from scipy.stats import rankdata

from .typing import Array


def roc_area(labels: Array, scores: Array) -> Array:
    """Return the area under the ROC curve along the last axis; ties count half."""
    n_true = labels.sum(axis=-1)
    n_false = labels.shape[-1] - n_true
    rank_sum = (rankdata(scores, axis=-1) * labels).sum(axis=-1)
    return (rank_sum - n_true * (n_true + 1) / 2) / (n_true * n_false)


def hit_rates(labels: Array, scores: Array) -> tuple[Array, Array]:
    """Return the shares of true trials above zero, and of false trials not above."""
    said = scores > 0
    return np.mean(said[..., labels], axis=-1), np.mean(~said[..., ~labels], axis=-1)
