"""Autoregressions that predict each source beyond the ends of its data.

A model is its (order, sources) reflection coefficients, which are 0 above a source's
own order. Time is the first axis of every array here, and sources are the last.
"""

from collections.abc import Iterator

import numpy as np

from ....core.typing import Array

# White noise of this relative variance keeps a prediction from leaning on the bands
# that a filter has emptied.
_FLOOR = 1e-4


def fit_reflections(
    power: Array, edges: Array, max_order: int, n_samples: float
) -> Array:
    """Fit (sources, bands) power by Levinson's recursion, with each order by BIC."""
    lags = np.arange(max_order + 1)[:, None]
    covariance = np.diff(2 * edges * np.sinc(2 * lags * edges)) @ power.T
    error = np.where(covariance[0] > 0, (1 + _FLOOR) * covariance[0], 1)
    reflections, weights = np.zeros((2, max_order, len(power)))
    for order in range(max_order):
        predicted = np.einsum("ks,ks->s", weights[:order], covariance[order:0:-1])
        reflections[order] = (covariance[order + 1] - predicted) / error
        _raise_order(weights, reflections, order)
        error = error * (1 - reflections[order] ** 2)
    steps = n_samples * np.log1p(-(reflections**2)) + np.log(n_samples)
    orders = np.argmin(np.cumsum(np.vstack([0 * error, steps]), axis=0), axis=0)
    return (reflections * (lags[1:] <= orders))[: max(orders.max(), 1)]


def _raise_order(weights: Array, reflections: Array, order: int) -> None:
    weights[:order] -= reflections[order] * weights[:order][::-1]
    weights[order] = reflections[order]


def _growing(reflections: Array) -> Iterator[Array]:
    """Yield the weights of each order from 1 up, latest sample first."""
    weights = np.zeros_like(reflections)
    for order in range(len(reflections)):
        _raise_order(weights, reflections, order)
        yield weights[: order + 1]


def predictor(reflections: Array) -> Array:
    """Return the (order, sources) weights of the past samples, latest first."""
    *_, weights = _growing(reflections)
    return weights


def forecast(past: Array, reflections: Array, weights: Array, n_steps: int) -> Array:
    """Return the expected continuation of (times, trials, sources) values."""
    order = len(reflections)
    known = min(len(past), order)
    values = np.empty((max(known + n_steps, order), *past.shape[1:]))
    values[:known] = past[-known:]
    if known < order:
        # With fewer samples than its order, the model's lower orders are the best.
        for lower in _growing(reflections[:-1]):
            if (time := len(lower)) >= known:
                values[time] = np.einsum("kts,ks->ts", values[:time], lower[::-1])
    oldest_first = weights[::-1].copy()
    for time in range(order, len(values)):
        recent = values[time - order : time]
        np.einsum("kts,ks->ts", recent, oldest_first, out=values[time])
    return values[known : known + n_steps]


def autocorrelation(reflections: Array, weights: Array, n_lags: int) -> Array:
    """Return each model's correlation at lags 0 to ``n_lags``."""
    # It is what one sample of 1 leads one to expect.
    one = np.ones((1, 1, reflections.shape[1]))
    return np.concatenate([one, forecast(one, reflections, weights, n_lags)])[:, 0]


def backward_errors(values: Array, reflections: Array) -> Iterator[Array]:
    """Yield for m = 0, 1, ... what the m later samples leave unknown of each sample.

    The result for m has a row for each time from m on, the latest that it draws on.
    Those of one time are uncorrelated.
    """
    forward = backward = values
    for reflection in reflections[: len(values)]:
        yield backward
        forward, backward = (
            forward[1:] - reflection * backward[:-1],
            backward[:-1] - reflection * forward[1:],
        )
