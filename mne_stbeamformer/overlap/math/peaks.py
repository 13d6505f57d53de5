"""How far a component reaches beyond its window, from smooth peaks that fit it."""

import numpy as np
from scipy import fft, ndimage
from scipy.special import softmax

from ...core.typing import Array

# The peaks that are tried: their centres and the SDs of their flanks, both in units of
# a template's SD. A learned template is narrower than its component.
_CENTRES = np.linspace(-1.2, 1.2, 17)
_FLANKS = 2 ** np.linspace(-0.6, 1.4, 17)
# People's own peaks scatter by so many steps of these grids (SD).
_SCATTER = 1.4
# A half maximum is reached over so many SDs, and a peak is fitted over so many.
_HALF_HEIGHT, _REACH = 2.355, 6.0
# These cosines hold the narrowest peak. The slowest are left out: the subtracted
# responses are least certain there, which the spread of the trials does not show.
_COSINES = slice(2, 21)


def candidate_peaks(times: Array, start: float, stop: float) -> Array:
    """Return (peaks, times) about a template that is half its height at two times."""
    lags = (times - (start + stop) / 2) * _HALF_HEIGHT / (stop - start)
    lags = lags - _CENTRES[:, None, None, None]
    flanks = np.where(lags < 0, _FLANKS[:, None, None], _FLANKS[:, None])
    return np.exp(-0.5 * (lags / flanks) ** 2).reshape(-1, len(times))


def fitted_samples(times: Array, start: float, stop: float) -> Array:
    """Mark the times at which such peaks are fitted."""
    reach = _REACH * (stop - start) / _HALF_HEIGHT
    return np.abs(times - (start + stop) / 2) <= reach


def log_likelihoods(courses: Array, traces: Array, coefficients: Array) -> Array:
    """Return how each course fits a weighted sum of (trials, times), at any size."""
    courses, traces = (fft.dct(x, norm="ortho")[:, _COSINES] for x in (courses, traces))
    noise = np.atleast_2d(np.cov(traces.T)) * (coefficients @ coefficients)
    # Few trials must not make a direction seem quiet, nor must a low-pass.
    variance = np.diag(noise)
    noise += np.diag(variance * len(noise) / len(traces) + 1e-3 * variance.mean())
    filters = courses @ np.linalg.pinv(noise, hermitian=True)
    match = filters @ (coefficients @ traces)
    return match**2 / np.maximum(2 * np.vecdot(filters, courses), 1e-300)


def priors_from_others(fits: Array) -> Array:
    """Return each person's chances of the peaks, from the others' log likelihoods."""
    grid = len(fits), len(_CENTRES), len(_FLANKS), len(_FLANKS)

    def scattered(logarithms: Array) -> Array:
        chances = softmax(logarithms, axis=1).reshape(grid)
        chances = ndimage.gaussian_filter(chances, _SCATTER, axes=(1, 2, 3))
        # Nobody's peak is ruled out by the others.
        return chances.reshape(len(fits), -1) + 1e-3 / fits.shape[1]

    common = np.log(scattered(fits))
    priors = scattered(common.sum(axis=0) - common)
    return priors / priors.sum(axis=1, keepdims=True)
