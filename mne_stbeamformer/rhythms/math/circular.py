"""Angles: checks, differences, and the T-linear association."""

from typing import Any

import numpy as np
from scipy import fft

from ...core.typing import Array

# The sum of two angles from 0 to 2π stays below this, and hardly any list of degrees.
_MOST_RADIANS = 4 * np.pi
_MOST_CODES = 16


def check_angles(values: Any, name: str) -> Array:
    """Return a row of finite angles, unless they look like degrees."""
    try:
        angles = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise TypeError(f"{name} must hold angles in radians ({error}).") from error
    if angles.ndim != 1 or not angles.size:
        raise ValueError(
            f"{name} must be a row of one or more angles in radians; got shape "
            f"{angles.shape}."
        )
    if len(missing := np.flatnonzero(~np.isfinite(angles))):
        raise ValueError(
            f"{name} holds NaN or infinity, first at position {missing[0]}. Leave "
            "those samples out."
        )
    if (largest := np.abs(angles).max()) > _MOST_RADIANS:
        raise ValueError(
            f"{name} reaches {largest:.4g}, which looks like degrees, and radians are "
            "needed. Convert with np.deg2rad(); or, if these are radians that count "
            "whole turns, wrap them with np.mod(angles, 2 * np.pi)."
        )
    return angles


def check_pair(true: Any, predicted: Any) -> tuple[Array, Array]:
    """Return true and predicted angles, which must be equally many."""
    true, predicted = check_angles(true, "true"), check_angles(predicted, "predicted")
    if len(true) != len(predicted):
        raise ValueError(
            f"true has {len(true)} angles and predicted has {len(predicted)}. Give one "
            "prediction per true angle."
        )
    return true, predicted


def looks_like_codes(values: Array) -> bool:
    """Say whether a few numbers name classes, as a trigger channel's do."""
    distinct = np.unique(values)
    if len(distinct) > _MOST_CODES:
        return False
    # Some readers scale triggers as if they were microvolts.
    return bool(np.allclose(distinct, distinct.round()) or np.ptp(distinct) < 1e-3)


def constant_guess_error(angles: Array) -> float:
    """Return the least mean absolute error of a guess that never changes.

    No prediction that is unrelated to the angles can expect less.
    """
    return float(guess_errors(angles, angles).min())


def guess_errors(angles: Array, guesses: Array) -> Array:
    """Return each guess's mean absolute error over all angles, without all pairs."""
    n, angles, guesses = len(angles), np.sort(wrap(angles)), wrap(guesses)
    turns = np.concatenate([angles - 2 * np.pi, angles, angles + 2 * np.pi])
    sums = np.r_[0, np.cumsum(turns)]
    first, own = np.searchsorted(turns, [guesses - np.pi, guesses])
    below = guesses * (own - first) - (sums[own] - sums[first])
    above = sums[first + n] - sums[own] - guesses * (first + n - own)
    return (below + above) / n


def wrap(angles: Array) -> Array:
    """Return the same directions between -π and π."""
    return (angles + np.pi) % (2 * np.pi) - np.pi


def to_vectors(angles: Array) -> Array:
    """Return cosine and sine along a new last axis."""
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1)


def to_angles(vectors: Array) -> Array:
    """Return the directions of (cosine, sine) pairs of any length."""
    return np.arctan2(vectors[..., 1], vectors[..., 0])


def orthonormal_vectors(angles: Array, name: str) -> Array:
    """Return cosine and sine made orthonormal, without mirroring them.

    The T-linear association of two sets of angles (Bahramisharif's thesis, eq. 2.2) is
    the determinant of the product of these bases, by the Cauchy-Binet formula. Unlike
    the usual sums of double angles, this keeps its precision when the angles lie close
    together.
    """
    cosine, sine = basis = np.empty((2, len(angles)))
    np.subtract(angles, angles[0], out=sine)
    np.cos(sine, out=cosine)
    np.sin(sine, out=sine)
    if np.ptp(sine) < 1e-12:
        raise ValueError(
            f"The angles in {name} are all equal or opposite, so the T-linear "
            "association is undefined. Score two opposite directions as classes."
        )
    cosine /= np.linalg.norm(cosine)
    sine -= (cosine @ sine) * cosine
    sine /= np.linalg.norm(sine)
    return basis.T


def shifted_products(first: Array, second: Array) -> Array:
    """Return ``first.T @ np.roll(second, shift, 0)`` for every shift."""
    spectra = fft.rfft(first.T)[:, None] * fft.rfft(second.T).conj()
    return fft.irfft(spectra, len(first)).transpose(2, 0, 1)


def determinants(products: Array) -> Array:
    """Return the determinants of a stack of 2 x 2 matrices."""
    return (
        products[..., 0, 0] * products[..., 1, 1]
        - products[..., 0, 1] * products[..., 1, 0]
    )
