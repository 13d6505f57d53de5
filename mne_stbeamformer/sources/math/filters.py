"""Minimum-variance spatial filters, for all source locations at once.

Lead fields are whitened, and have the shape (locations, orientations, sensors).
"""

from dataclasses import dataclass

import numpy as np

from ...core.subspace import principal_axes
from ...core.typing import Array

# Squared gains below this, relative to the largest, are rounding: the radial direction
# of MEG in a sphere, or all three at its centre.
_SILENT = 1e-11


@dataclass(frozen=True)
class LoadedCovariance:
    """A data covariance with a constant added to its diagonal."""

    matrix: Array
    inverse: Array
    noise_floor: float


def load_diagonal(covariance: Array, loading: float, name: str) -> LoadedCovariance:
    """Add ``loading`` to the diagonal and invert; ``name`` is the user's setting."""
    matrix = covariance + loading * np.eye(len(covariance))
    variance, axes = np.linalg.eigh(matrix)
    if variance[0] <= 1e-12 * variance[-1]:
        raise ValueError(
            f"The data covariance spans {len(principal_axes(matrix)[0])} of "
            f"{len(matrix)} directions, so it has no inverse. Give more data, or set "
            f"{name} above 0."
        )
    floor = max(variance[0] - loading, loading)
    return LoadedCovariance(matrix, (axes / variance) @ axes.T, floor)


def apply_right(stack: Array, matrix: Array) -> Array:
    """Return ``stack @ matrix`` as one product, which is far faster than many."""
    product = stack.reshape(-1, stack.shape[-1]) @ matrix
    return product.reshape(*stack.shape[:-1], *matrix.shape[1:])


def principal_orientations(
    gain: Array, reduce_rank: bool = False
) -> tuple[Array, Array, Array]:
    """Factor each lead field as ``axes @ (strength * fields)``, weakest first.

    ``fields`` has orthonormal rows. Silent orientations are zero in all three.
    """
    power, axes = np.linalg.eigh(gain @ gain.mT)
    is_visible = power > _SILENT * power[:, -1:]
    is_visible &= power[:, -1:] > _SILENT * np.median(power[:, -1])
    if reduce_rank and gain.shape[1] > 1:
        is_visible[:, 0] = False
    strength = np.sqrt(power * is_visible)
    axes = axes * is_visible[:, None]
    return axes, strength, reciprocal(strength)[..., None] * (axes.mT @ gain)


def reciprocal(values: Array) -> Array:
    """Return 1 / values, with 0 for 0."""
    return np.divide(1, values, out=np.zeros_like(values), where=values != 0)


def ramp(values: Array, zero: float, one: float) -> Array:
    """Return 0 up to ``zero``, 1 from ``one`` on, and a straight line between."""
    return np.clip((values - zero) / (one - zero), 0, 1)


def _fill_silent(matrices: Array, strength: Array) -> Array:
    """Make matrices invertible whose silent rows and columns are zero."""
    size = np.trace(matrices, axis1=1, axis2=2)[:, None]
    filling = (strength == 0) * np.where(size > 0, size, 1)
    return matrices + filling[..., None] * np.eye(strength.shape[1])


def unit_gain_filters(gain: Array, inverse: Array, reduce_rank: bool = False) -> Array:
    """Return (LᵀΣ⁻¹L)⁺LᵀΣ⁻¹ for each location, in the shape of ``gain``.

    This is the standard LCMV beamformer (Bahramisharif's thesis, eq. 5.3 and 6.1).
    """
    axes, strength, fields = principal_orientations(gain, reduce_rank)
    numerator = apply_right(fields, inverse)
    denominator = _fill_silent(numerator @ fields.mT, strength)
    mixing = (axes * reciprocal(strength)[:, None]) @ np.linalg.inv(denominator)
    # An axis that coincides with a silent orientation would be left with rounding.
    mixing *= (axes**2).sum(axis=2, keepdims=True) > _SILENT
    return mixing @ numerator


def max_power_orientations(
    gain: Array, inverse: Array, *, normalised: bool, reduce_rank: bool = False
) -> Array:
    """Return the unit vectors along which the filters put out most power.

    The filters have unit noise gain if ``normalised``, and unit gain otherwise.
    """
    axes, strength, fields = principal_orientations(gain, reduce_rank)
    filtered = apply_right(fields, inverse)
    above, below = filtered @ fields.mT, filtered @ filtered.mT
    if not normalised:
        above, below = reciprocal(strength)[..., None] ** 2 * np.eye(3), above
    root = np.linalg.inv(np.linalg.cholesky(_fill_silent(below, strength)))
    best = root.mT @ np.linalg.eigh(root @ above @ root.mT)[1][..., -1:]
    vectors = (axes @ (reciprocal(strength)[..., None] * best))[..., 0]
    vectors *= reciprocal(np.linalg.norm(vectors, axis=1, keepdims=True))
    # As in MNE, point along the third axis. At right angles to it, the others decide.
    backwards = vectors[:, ::-1]
    deciding = np.argmax(np.abs(backwards) > 1e-6, axis=1)
    return vectors * np.sign(backwards[np.arange(len(vectors)), deciding])[:, None]


def normalised_filters(
    gain: Array, covariance: LoadedCovariance, norm: str | None, reduce_rank: bool
) -> Array:
    """Return filters with one of the normalisations of MNE's ``make_lcmv``."""
    if norm == "unit-noise-gain-invariant":
        axes, strength, fields = principal_orientations(gain, reduce_rank)
        filters = apply_right(axes @ (strength[..., None] * fields), covariance.inverse)
        axes, _, fields = principal_orientations(filters)
        return axes @ fields
    filters = unit_gain_filters(gain, covariance.inverse, reduce_rank)
    if norm is not None:
        filters *= reciprocal(np.linalg.norm(filters, axis=2, keepdims=True))
    return filters / np.sqrt(covariance.noise_floor) if norm == "nai" else filters
