"""What either model of the dynamics says about each source.

Frequencies are in cycles per sample.
"""

import numpy as np

from ...core.typing import Array
from .ar_smoother import Dynamics
from .filters import reciprocal
from .spectral.model import SpectralModel

NAMES = (
    "power",
    "source_variance",
    "noise_variance",
    "snr",
    "frequency",
    "bandwidth",
    "standard_error",
    "ar_coefficient",
    "innovation_variance",
)


def location_map(
    name: str, fit: SpectralModel | Dynamics, n_locations: int, causal: bool
) -> Array:
    """Return one of ``NAMES`` for each location, over all its orientations."""

    def total(values: Array) -> Array:
        return values.reshape(n_locations, -1).sum(axis=1)

    def average(values: Array, weights: Array) -> Array:
        return total(values * weights) * reciprocal(total(weights))

    source, noise, coefficient = _moments(fit)
    if name == "standard_error":
        return np.sqrt(total(fit.error_variance(causal)))
    if name in ("frequency", "bandwidth"):
        centre, width = fit.peaks()
        # Where some orientation has a rhythm, those without one have no say.
        any_rhythm = np.repeat(total(centre) > 0, len(centre) // n_locations)
        weights = source * ((centre > 0) == any_rhythm)
        return average(centre if name == "frequency" else width, weights)
    return {
        "power": total(source + noise),
        "source_variance": total(source),
        "noise_variance": total(noise),
        "snr": total(source) * reciprocal(total(noise)),
        "ar_coefficient": average(coefficient, source),
        "innovation_variance": total(source * (1 - coefficient**2)),
    }[name]


def _moments(fit: SpectralModel | Dynamics) -> tuple[Array, Array, Array]:
    """Return the variances of source and noise, and the source's autocorrelation."""
    if isinstance(fit, Dynamics):
        return fit.variance, fit.noise, fit.coefficient
    source = fit.variance(fit.source)
    lagged = fit.variance(fit.source, lag=1)
    return source, fit.variance(fit.noise), lagged * reciprocal(source)


def spectra(fit: SpectralModel | Dynamics, frequencies: Array) -> Array:
    """Return the (3, sources, bands) power of the output, its noise, and what is kept.

    ``frequencies`` are the middles of the bands.
    """
    if isinstance(fit, SpectralModel):
        return np.array([fit.power, fit.noise, fit.gain**2 * fit.power])
    source = fit.spectrum(frequencies)
    power = source + fit.noise[:, None]
    return np.array([power, power - source, source**2 * reciprocal(power)])
