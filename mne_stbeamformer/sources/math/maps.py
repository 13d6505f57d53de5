"""What either model of the dynamics says about each source.

Frequencies are in cycles per sample.
"""

import numpy as np

from ...core.typing import Array
from .ar_smoother import Dynamics
from .filters import reciprocal
from .spectral.bands import centres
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
    "noise_removed",
)


def location_map(
    name: str, fit: SpectralModel | Dynamics, n_locations: int, causal: bool
) -> Array:
    """Return one of ``NAMES`` for each location, over all its orientations."""

    def total(values: Array) -> Array:
        return values.reshape(n_locations, -1).sum(axis=1)

    def average(values: Array, weights: Array) -> Array:
        return total(values * weights) * reciprocal(total(weights))

    if name == "noise_removed":
        edges = band_edges_of(fit)
        power, noise, kept = spectra(fit, centres(edges)) * np.diff(edges)
        before, after = (
            np.sum(noise * reciprocal(power) * output, axis=1)
            * reciprocal(output.sum(axis=1))
            for output in (power, kept)
        )
        removed = np.maximum(before - after, 0) * reciprocal(before)
        return removed.reshape(n_locations, -1).max(axis=1)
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


def band_edges_of(fit: SpectralModel | Dynamics) -> Array:
    """Return the bands in which to show a model's spectra."""
    return fit.edges if isinstance(fit, SpectralModel) else np.linspace(0, 0.5, 129)


def spectra(fit: SpectralModel | Dynamics, frequencies: Array) -> Array:
    """Return the (3, sources, bands) power of the output, its noise, and what is kept.

    ``frequencies`` are the middles of the bands.
    """
    if isinstance(fit, SpectralModel):
        return np.array([fit.power, fit.noise, fit.gain**2 * fit.power])
    source = fit.spectrum(frequencies)
    power = source + fit.noise[:, None]
    return np.array([power, power - source, source**2 * reciprocal(power)])
