"""Artefacts: huge ones make a trial an outlier, and lesser ones lower its weight."""

from dataclasses import dataclass

import numpy as np

from ....core.batches import blocks
from ....core.typing import Array

# Both are multiples of the median trial's peak. Blinks stay under the second.
_ORDINARY, OUTLYING = 5.5, 8.0
_LEAST_TRIALS = 5


def trial_weights(energy: Array) -> Array:
    """Return weights under which no trial has more than twice the median energy."""
    if not np.any(energy > 0):
        return np.ones(len(energy))
    cap = 2 * np.median(energy[energy > 0])
    return cap / np.maximum(energy, cap)


def relative_peaks(trials: Array, types: Array) -> Array:
    """Return each trial's largest excursion, as a multiple of the median trial's."""
    if len(trials) < _LEAST_TRIALS:
        return np.ones(len(trials))
    high, low = np.empty((2, *trials.shape[:2]))
    for block in blocks(len(trials), trials[0].size, 2**16):
        high[block], low[block] = _extremes(trials[block])
    level = np.median(high + low, axis=0) / 2
    excursions = np.maximum(high - level, level - low)
    relative = np.zeros(len(trials))
    for kind in np.unique(types):
        peaks = excursions[:, types == kind].max(axis=1)
        # In data without noise, nothing says how large a trial should be.
        if (typical := np.median(peaks)) > 1e-12 * peaks.max():
            relative = np.maximum(relative, peaks / typical)
    return relative


def _extremes(trials: Array) -> tuple[Array, Array]:
    # Reducing one flat array avoids the cost of starting anew on each short trace.
    flat = trials.ravel()
    starts = np.arange(0, len(flat), trials.shape[2])
    high, low = np.maximum.reduceat(flat, starts), np.minimum.reduceat(flat, starts)
    return high.reshape(trials.shape[:2]), low.reshape(trials.shape[:2])


@dataclass(frozen=True)
class Screening:
    """Which trials are outliers, and a weight for each in an average.

    The weight is 1 for ordinary trials, less for large ones, and 0 for outliers.
    """

    is_outlier: Array
    weights: Array

    @classmethod
    def of(
        cls, trials: Array, types: Array, events: Array, limit: float = OUTLYING
    ) -> "Screening":
        """Compare peaks. If most trials of an event are large, that is its response."""
        peaks = relative_peaks(trials, types)
        _, codes, counts = np.unique(events, return_inverse=True, return_counts=True)
        is_large = peaks > limit
        is_response = (np.bincount(codes, is_large) > 0.8 * counts) & (counts > 2)
        is_outlier = is_large & ~is_response[codes]
        weights = (_ORDINARY / np.maximum(peaks, _ORDINARY)) ** 2
        return cls(is_outlier, np.where(is_outlier, 0, weights))
