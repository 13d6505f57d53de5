"""The noise that each spatial filter lets through, and how well that is known.

A source fills one direction of the sensors' space, and the background fills them all.
So what the median principal direction shows is background, whatever the sources do.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from ....core.typing import Array
from .bands import Cosines, centres, pooled

_POOLED_COEFFICIENTS = 300
_LOADING = 0.05
# The share of a normal distribution that lies one deviation or more below its median.
_MINUS_ONE_SD = 0.16
TINY = 1e-300


@dataclass(frozen=True)
class Background:
    """The expected (sources, bands) ``power`` of the noise.

    ``log_error`` is the standard error of its logarithm in each band. ``passed`` marks
    the recording's pass band.
    """

    power: Array
    log_error: Array
    passed: Array
    is_measured: bool


@dataclass(frozen=True)
class Directions:
    """The data's principal ``axes``, with their (axes, bands) ``log_power``.

    ``variance`` is that of each axis, relative to their mean.
    """

    axes: Array
    variance: Array
    log_power: Array
    data: Cosines

    @classmethod
    def of(cls, data: Cosines) -> "Directions":
        """Return the directions of these data."""
        variance, axes = np.linalg.eigh(sum(rows.T @ rows for rows in data.members))
        log_power = np.log(data.power(axes.T) + TINY)
        return cls(axes.T, np.maximum(variance, 0) / variance.mean(), log_power, data)

    @property
    def weights(self) -> Array:
        """The squared weight on each axis of a filter for a typical source."""
        return self.variance / (self.variance + _LOADING) ** 2

    def rise_of_noise(self, filters: Array, loading: Array) -> Array:
        """Return how much noisier the axes are to which extra loading moves filters.

        The axis that holds most of a filter's output is its source, and no noise.
        """
        own = np.argmax((filters @ self.axes.T) ** 2 * self.variance, axis=1)
        others = self.variance * (np.arange(len(self.axes)) != own[:, None])
        before, after = (
            others / (self.variance + _LOADING + extra[:, None]) ** 2
            for extra in (0 * loading, loading)
        )
        return (after @ self.variance * before.sum(axis=1) + TINY) / (
            before @ self.variance * after.sum(axis=1) + TINY
        )

    def typical(self, values: Array, variance: Array) -> tuple[Array, Array]:
        """Return the median over axes, and their deviation less sampling error."""
        low, middle = weighted_quantiles(values, self.weights, [_MINUS_ONE_SD, 0.5])
        scatter = pooled(
            (middle - low) ** 2 - variance, self.data.counts, _POOLED_COEFFICIENTS
        )
        return middle, np.sqrt(np.maximum(scatter, 0))

    @property
    def passed(self) -> Array:
        """Whether each band is in the pass band: less than 20 dB below its trend."""
        level = weighted_quantiles(self.log_power, self.weights, [0.5])[0]
        level = median_filter(level, 5, mode="nearest")
        # Unfiltered power does not rise with frequency, nor fall as fast as 1/f².
        lifted = level + 2 * np.log(centres(self.data.edges))
        below_higher = np.maximum.accumulate(level[::-1])[::-1] - level
        below_lower = np.maximum.accumulate(lifted) - lifted
        return np.maximum(below_higher, below_lower) < np.log(100)

    def change_from(self, noise: Cosines) -> tuple[Array, Array]:
        """Return the median log ratio of the data to the noise, and its error."""
        ratio = self.log_power - np.log(noise.power(self.axes) + TINY)
        return self.typical(ratio, 2 / self.data.counts + 2 / noise.counts)


def weighted_quantiles(values: Array, weights: Array, levels: list[float]) -> Array:
    """Return (levels, columns) quantiles over the rows of ``values``."""
    order = np.argsort(values, axis=0)
    ranks = (np.cumsum(weights[order], axis=0) - weights[order] / 2) / weights.sum()
    columns = zip(ranks.T, np.take_along_axis(values, order, 0).T, strict=True)
    return np.transpose([np.interp(levels, rank, column) for rank, column in columns])


def estimated_background(
    filters: Array, loading: Array, directions: Directions
) -> Background:
    """Return the median axis's spectrum, times each filter's white-noise gain.

    ``loading`` is each filter's beyond the usual, relative to the mean variance.
    """
    counts = directions.data.counts
    level, log_error = directions.typical(directions.log_power, 2 / counts)
    # The median of a χ² lies below its mean (Wilson and Hilferty's approximation).
    level -= 3 * np.log(1 - 2 / (9 * counts))
    power = np.outer(np.sum(filters**2, axis=1), np.exp(level))
    rows = np.flatnonzero(loading)
    power[rows] *= directions.rise_of_noise(filters[rows], loading[rows])[:, None]
    return Background(power, log_error, directions.passed, False)


def measured_background(
    filters: Array, directions: Directions, noise: Cosines, comparable: Array
) -> Background:
    """Return the spectrum of a noise recording through each filter.

    Where that is the stronger in most directions, it is lowered to the data's level.
    Bands that were filtered otherwise, and are not ``comparable``, always get that.
    """
    change, log_error = directions.change_from(noise)
    lowering = pooled(change * comparable, directions.data.counts, _POOLED_COEFFICIENTS)
    factor = np.exp(np.where(comparable, np.minimum(lowering, 0), change))
    return Background(noise.power(filters) * factor, log_error, directions.passed, True)
