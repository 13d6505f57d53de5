"""Fit a noisy first-order autoregression to the output of each spatial filter.

The cosine transform all but diagonalises this process, even on short epochs, so the
likelihood depends on the data only through their power in bands of frequency (Whittle's
approximation). That power follows from the sensors: no source time course is formed.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from ...core.batches import blocks
from ...core.typing import Array
from .ar_smoother import Dynamics

# At a coefficient of 0, source and noise are both white and any split fits equally.
# The lower bound settles that alike everywhere: what is white is noise.
COEFFICIENTS = (0.2, 0.999)
_NOISE_TO_INNOVATION = (1e-6, 1e7)
_BAND_RATIO = 1.2
_MAX_STEPS = 40
# In log-likelihood; parameters within their standard errors differ by about 1.
_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Bands:
    """Groups of ``counts`` cosine coefficients of nearly one frequency ω.

    ``roughness`` is the mean of 2 - 2 cos(ω); where it is infinite, the band holds
    noise alone. ``ends`` is the mean squared weight on a segment's two end samples.
    """

    counts: Array
    roughness: Array
    ends: Array

    @property
    def weights(self) -> Array:
        """Each band's share of the coefficients."""
        return self.counts / self.counts.sum()


@dataclass(frozen=True)
class Spectra:
    """The mean ``power`` (sources, bands) of each source's coefficients."""

    power: Array
    bands: Bands


def filter_spectra(filters: Array, whitener: Array, segments: list[Array]) -> Spectra:
    """Return the spectra of ``filters @ whitener @ segment``, pooled over segments."""
    lengths = [segment.shape[1] for segment in segments]
    # Each segment's mean is left out: offsets and baseline correction distort it.
    angles = np.concatenate([np.pi * np.arange(1, n) / n for n in lengths])
    cosines = np.concatenate(
        [dct(whitener @ segment, norm="ortho")[:, 1:].T for segment in segments]
    )
    bands = np.floor(np.log(np.pi / angles) / np.log(_BAND_RATIO))
    members = [np.flatnonzero(bands == band) for band in np.unique(bands)]
    power = [mean_square(filters, cosines[rows]) for rows in members]
    roughness = 4 * np.sin(angles / 2) ** 2
    ends = (4 - roughness) / np.repeat(lengths, np.subtract(lengths, 1))
    means = [(len(rows), roughness[rows].mean(), ends[rows].mean()) for rows in members]
    return Spectra(np.array(power).T, Bands(*np.array(means).T))


def mean_square(filters: Array, samples: Array) -> Array:
    """Return the mean square of each filter's output for (samples, sensors)."""
    if len(samples) <= samples.shape[1]:
        left = right = filters @ samples.T
    else:
        left, right = filters @ (samples.T @ samples), filters
    return np.maximum(np.einsum("ij,ij->i", left, right), 0) / len(samples)


def tie_noise(
    spectra: Spectra, filters: Array, assumed: Array, observed: Array
) -> Spectra:
    """Add the evidence that sensor noise proportional to ``assumed`` brings with it.

    That is the noise αΣ of the thesis's eq. 6.3. Under it, the n - 1 directions that a
    filter rejects hold noise alone, at the level of the noise in its output. They enter
    the likelihood as one more band.
    """
    n_rejected, bands = len(assumed) - 1, spectra.bands
    if not n_rejected:
        return spectra
    total = np.trace(np.linalg.solve(assumed, observed))
    expected, passed = (
        np.einsum("ij,ij->i", filters @ covariance, filters)
        for covariance in (assumed, observed)
    )
    rejected = np.maximum(total * expected - passed, 0) / n_rejected
    return Spectra(
        np.column_stack([spectra.power, rejected]),
        Bands(
            np.append(bands.counts, n_rejected * bands.counts.sum()),
            np.append(bands.roughness, np.inf),
            np.append(bands.ends, 0),
        ),
    )


def fit_dynamics(spectra: Spectra) -> Dynamics:
    """Return the parameters of greatest likelihood; silent sources get no variance."""
    fitted, bands = np.zeros((3, len(spectra.power))), spectra.bands
    active = np.flatnonzero(spectra.power.any(axis=1))
    for block in blocks(len(active), 256):
        power = spectra.power[active[block]]
        point = _fisher_scoring(_best_on_grid(power, bands), power, bands)
        innovation = (power / _shape(point, bands)) @ bands.weights
        coefficient, ratio = -np.expm1(point[:, 0]), np.exp(point[:, 1])
        fitted[:, active[block]] = coefficient, innovation, innovation * ratio
    return Dynamics(*fitted)


# A point is (log(1 - coefficient), log(noise / innovation)). The overall variance has a
# closed form at each point, so it needs no search.
_LOWER = np.log([1 - COEFFICIENTS[1], _NOISE_TO_INNOVATION[0]])
_UPPER = np.log([1 - COEFFICIENTS[0], _NOISE_TO_INNOVATION[1]])


def _source_terms(decay: Array, bands: Bands) -> tuple[Array, Array]:
    """Return the AR(1) spectrum, and the share of it that a finite segment lacks."""
    stationary = 1 / (decay**2 + (1 - decay) * bands.roughness)
    return stationary, decay * (1 - decay) / (2 - decay) * bands.ends * stationary


def _shape(point: Array, bands: Bands) -> Array:
    """Return the spectra of unit innovation, (points, bands)."""
    stationary, loss = _source_terms(np.exp(point[:, :1]), bands)
    return stationary * (1 - loss) + np.exp(point[:, 1:])


def _log_slopes(point: Array, bands: Bands) -> tuple[Array, Array]:
    """Return the shapes, and the (2, points, bands) derivatives of their logarithm."""
    decay, noise = np.exp(point.T)[..., None]
    stationary, loss = _source_terms(decay, bands)
    odds = decay / (1 - decay)
    # This form of the derivative stays finite in a band of infinite roughness.
    of_stationary = odds * (1 - decay * (2 - decay) * stationary)
    of_loss = of_stationary + 1 - odds + decay / (2 - decay)
    by_decay = stationary * (of_stationary * (1 - loss) - loss * of_loss)
    shape = stationary * (1 - loss) + noise
    return shape, np.stack([by_decay / shape, noise / shape])


def _best_on_grid(power: Array, bands: Bands) -> Array:
    axes = map(np.linspace, _LOWER, _UPPER, (20, 50))
    grid = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
    shapes = _shape(grid, bands)
    # Among shapes of one geometric mean, the likeliest leaves the least whitened power.
    shapes /= np.exp(np.log(shapes) @ bands.weights)[:, None]
    return grid[np.argmin(power @ (bands.weights / shapes).T, axis=1)]


def _deviance(point: Array, power: Array, bands: Bands) -> Array:
    """Return -2 log-likelihood per coefficient, but for a constant."""
    shape = _shape(point, bands)
    return np.log((power / shape) @ bands.weights) + np.log(shape) @ bands.weights


def _fisher_scoring(point: Array, power: Array, bands: Bands) -> Array:
    """Improve each source's point by Fisher scoring, with shorter steps on failure."""
    deviance = _deviance(point, power, bands)
    active, step_size = np.arange(len(point)), np.ones(len(point))
    for _ in range(_MAX_STEPS):
        step = _scoring_step(point[active], power[active], bands)
        trial = np.clip(point[active] + step_size[active, None] * step, _LOWER, _UPPER)
        gain = deviance[active] - _deviance(trial, power[active], bands)
        better = gain > 0
        point[active[better]] = trial[better]
        deviance[active[better]] -= gain[better]
        step_size[active] = np.minimum(step_size[active] * np.where(better, 2, 0.25), 1)
        active = active[np.abs(gain) * bands.counts.sum() / 2 > _TOLERANCE]
        if not len(active):
            break
    return point


def _scoring_step(point: Array, power: Array, bands: Bands) -> Array:
    (shape, slopes), weights = _log_slopes(point, bands), bands.weights
    slopes -= (slopes @ weights)[..., None]
    misfit = power / shape
    score = (slopes * misfit) @ weights / (misfit @ weights)
    held = ((point <= _LOWER) & (score.T < 0)) | ((point >= _UPPER) & (score.T > 0))
    free = ~held.T
    first, second = (slopes**2 @ weights) * (1 + 1e-6) + 1e-18
    cross = (slopes[0] * slopes[1]) @ weights * free.all(axis=0)
    score *= free
    step = np.column_stack(
        [second * score[0] - cross * score[1], first * score[1] - cross * score[0]]
    )
    step /= (first * second - cross**2)[:, None]
    return step / np.maximum(np.abs(step).max(axis=1, keepdims=True) / 2, 1)
