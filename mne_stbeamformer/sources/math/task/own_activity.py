"""The activity of the fitted dipoles that the design does not explain.

It is read from the sensors' residuals by a beamformer for all those sources together,
and shrunk by the share of noise in that reading.
"""

import numpy as np

from ....core.typing import Array
from ..filters import reciprocal
from .moments import Moments
from .sparse_pattern import power_and_chance, residual_covariance

_MOST_PROBES = 1000


def own_activity_kernel(
    gain: Array, effect: Array, moments: Moments, folds: list[Moments]
) -> Array:
    """Return (sources, sensors) filters of the residuals, 0 without an effect."""
    n_locations, n_orientations, n = gain.shape
    slopes = effect.reshape(n_locations, n_orientations, -1)
    active = np.flatnonzero(slopes.any(axis=(1, 2)))
    kernel = np.zeros(gain.shape)
    if len(active):
        # A source keeps the orientation that its effect has.
        axes = np.linalg.svd(slopes[active], full_matrices=False)[0][..., :1]
        fields, sizes = ((axes.mT @ part[active])[:, 0] for part in (gain, slopes))
        misfit = moments.pattern - gain.reshape(-1, n).T @ effect
        fields += _field_errors(misfit, fields, sizes, moments, folds)
        kernel[active] = axes * _wiener_filters(fields, gain, moments)[:, None]
    return kernel.reshape(-1, n)


def _field_errors(
    misfit: Array, fields: Array, sizes: Array, moments: Moments, folds: list[Moments]
) -> Array:
    """Return what the lead fields lack, as far as the patterns show it beyond chance.

    A beamformer cancels a strong source unless it has the true field.
    """
    found, chance = power_and_chance(misfit, moments, folds)
    real = misfit * np.maximum(found - chance, 0) * reciprocal(found)
    # Each field takes a share of the error that suits the size of its effect.
    lengths = np.linalg.norm(fields, axis=1, keepdims=True)
    return lengths * (real @ np.linalg.pinv(sizes * lengths, rtol=0.01)).T


def _wiener_filters(fields: Array, gain: Array, moments: Moments) -> Array:
    inverse = np.linalg.inv(residual_covariance(moments))
    whitened = fields @ inverse
    unit_gain = np.linalg.pinv(whitened @ fields.T, 1e-10, hermitian=True) @ whitened
    # In these coordinates the outputs are uncorrelated, and so is their noise.
    basis = np.linalg.qr(unit_gain.T)[0]
    power, axes = np.linalg.eigh(basis.T @ moments.residual @ basis)
    basis = basis @ axes
    noise = _median_noise_power(gain, inverse, moments.residual)
    kept = np.maximum(power - noise, 0) * reciprocal(power)
    return (unit_gain @ basis * kept) @ basis.T


def _median_noise_power(gain: Array, inverse: Array, covariance: Array) -> float:
    """Return the median over locations of a unit-norm beamformer's output power."""
    filters = gain[:: 1 + len(gain) // _MOST_PROBES] @ inverse
    power, length = (
        np.sum(f * filters, (1, 2)) for f in (filters @ covariance, filters)
    )
    return max(float(np.median(power[length > 0] / length[length > 0])), 0)
