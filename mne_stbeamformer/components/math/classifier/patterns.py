"""A class's response from its noisy mean, alone or with other people's responses.

A wave is a whitened (temporal axes, spatial axes) array. ``noise`` is the variance of
its entries in single trials, and ``temporal`` turns its temporal axes into samples.
"""

from collections.abc import Callable, Sequence
from typing import TypeAlias

import numpy as np
from scipy.ndimage import gaussian_filter1d

from ....core.typing import Array

# For each class, a function from its mean and its worth in trials to its pattern.
Estimators: TypeAlias = Sequence[Callable[[Array, float], Array]]

# How much of the others' mean response a new person is expected to have.
_SHARED = 0.7
# The expected departure from that, as a multiple of their responses' energy.
_SPREAD = 2.0
# Power is smoothed over this share of the moments, or of the temporal axes.
_SMOOTHING = 0.04


def class_patterns(means: Array, counts: Array, estimators: Estimators) -> Array:
    """Return how each class departs from the mean of the class means."""
    worth = 1 / ((np.eye(len(means)) - 1 / len(means)) ** 2 @ (1 / counts))
    waves = means - means.mean(axis=0)
    if len(means) == 2:
        return np.multiply.outer([-1, 1], estimators[1](waves[1], worth[1]))
    return np.array([f(w, n) for f, w, n in zip(estimators, waves, worth, strict=True)])


def denoise(wave: Array, n_trials: float, noise: Array, temporal: Array) -> Array:
    """Shrink a mean of trials toward few scalp maps, moments and frequencies."""
    white = wave * np.sqrt(n_trials)
    # Noise alone gives singular values up to this edge.
    edge = sum(np.sqrt(noise.sum(axis=axis).max()) for axis in (0, 1))
    squares, maps = np.linalg.eigh(white.T @ white)
    kept = wave @ maps * (squares**2 / (squares**2 + edge**4)) @ maps.T
    power, expected = np.sum((temporal @ white) ** 2, axis=1), noise.sum(axis=1)
    by_moment = _passed(power, temporal**2 @ expected)
    # Responses are slow, like the loud axes of the noise. Quiet axes need more proof.
    doubt = (expected.max() / np.maximum(expected, 1e-9)) ** 1.5
    by_axis = _passed(np.sum(white**2, axis=1), expected, doubt)
    return by_axis * (temporal.T @ (by_moment * (temporal @ kept)))


def _passed(power: Array, expected: Array, doubt: Array | float = 1.0) -> Array:
    """Return the share to keep of each row, from its neighbours' power over noise."""
    power, expected = gaussian_filter1d([power, expected], _SMOOTHING * len(power))
    return (power / np.maximum(power + 2 * doubt * expected, 1e-12))[:, None]


class Borrowed:
    """A Gaussian prior on a wave, from the (people, *wave.shape) waves of others.

    Its mean is a share of theirs. Its covariance is the product of their second moments
    over time and over space, so it favours the time courses and maps that they have.
    """

    def __init__(self, waves: Array, noise: Array) -> None:
        sizes = np.sum(waves**2, axis=(1, 2), keepdims=True)
        waves = waves * np.sqrt(sizes.mean() / np.where(sizes > 0, sizes, 1))
        self._mean, self._noise = _SHARED * waves.mean(axis=0), noise.mean()
        in_time, self._courses = np.linalg.eigh(np.sum(waves @ waves.mT, axis=0))
        in_space, self._maps = np.linalg.eigh(np.sum(waves.mT @ waves, axis=0))
        variance = np.outer(in_time.clip(0), in_space.clip(0))
        self._variance = variance * _SPREAD * sizes.mean() / (variance.sum() or 1)

    def __call__(self, wave: Array, n_trials: float) -> Array:
        """Return the posterior mean, given the mean of ``n_trials`` trials."""
        departure = self._courses.T @ (wave - self._mean) @ self._maps
        departure *= self._variance / (self._variance + self._noise / n_trials)
        return self._mean + self._courses @ departure @ self._maps.T
