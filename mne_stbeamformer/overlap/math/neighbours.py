"""Amplitudes of trials that hold part of each other's response."""

import numpy as np
from scipy import signal, sparse
from scipy.sparse.linalg import splu

from ...core.typing import Array


def lagged_gains(weights: Array, shape: Array) -> Array:
    """Return what a filter reads of a shape 1 - n to n - 1 samples later."""
    return signal.fftconvolve(weights, shape[:, ::-1], axes=1).sum(axis=0)


def close_pairs(onsets: Array, reach: float) -> tuple[Array, Array]:
    """Return the (first, second) events of each pair, in both orders, within reach."""
    order = np.argsort(onsets, kind="stable")
    low, high = np.searchsorted(onsets[order], [onsets - reach, onsets + reach])
    first = np.repeat(np.arange(len(onsets)), counts := high - low)
    second = order[np.arange(len(first)) + (high - np.cumsum(counts))[first]]
    return first[first != second], second[first != second]


def solved_together(readings: Array, design: Array, leaks: sparse.sparray) -> Array:
    """Take out what each trial reads of its neighbours' departures from their means.

    The means that the (trials, terms) ``design`` describes are already subtracted from
    the neighbours, and stay as they are. What is left is r = (I + ``leaks``) y + noise.
    """

    def residuals(values: Array) -> Array:
        return values - design @ np.linalg.lstsq(design, values)[0]

    departures = residuals(readings)
    system = sparse.csc_array(sparse.eye_array(len(readings)) + leaks)
    return readings - departures + residuals(splu(system).solve(departures))
