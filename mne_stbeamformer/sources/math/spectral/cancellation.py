"""Undo the signal cancellation that an imperfect head model causes in a rhythm.

A minimum-variance filter cancels part of any strong source whose field differs from the
lead field. A matched filter does not, and within a rhythm's band the one output can be
regressed on the other.
"""

import numpy as np

from ....core.typing import Array
from ..filters import principal_orientations, ramp, reciprocal
from ..forgiving import share_of_location
from .bands import Cosines
from .gains import Split

# The residual variance of a rhythm's field at its location. The correction starts at
# the first value, and is whole from the second down.
_RESIDUAL_VARIANCE = (0.1, 0.05)
_LARGEST_FACTOR = 3


def restoring_factors(
    filters: Array, gain: Array, data: Cosines, split: Split
) -> Array:
    """Return a factor for each unit-gain filter of (locations, components, rank) gain.

    It is 1 except where the rhythm's field fits best. Elsewhere the rhythm has leaked
    in, and the filter is right to cancel it.
    """
    factors, rows = np.ones(len(filters)), np.flatnonzero(split.narrow)
    if not len(rows):
        return factors
    patterns = np.zeros_like(filters[rows])
    for weights, members in zip(split.gain[rows].T, data.members, strict=True):
        if weights.any():
            patterns += (weights[:, None] * filters[rows]) @ (members.T @ members)
    patterns *= reciprocal(np.linalg.norm(patterns, axis=1, keepdims=True))
    axes, strength, fields = principal_orientations(gain)
    location, component = np.divmod(rows, gain.shape[1])
    along = np.einsum("pcs,ps->pc", fields[location], patterns)
    misfit = 1 - np.sum(along**2, axis=1)
    weight = split.narrow[rows] * ramp(misfit, *_RESIDUAL_VARIANCE)
    close = np.flatnonzero(weight)
    weight[close] *= share_of_location(fields, location[close], patterns[close])
    moments = along * reciprocal(strength[location])
    matched = np.sum(axes[location, component] * moments, axis=1)
    ratio = matched * reciprocal(np.sum(filters[rows] * patterns, axis=1))
    factors[rows] += weight * (np.clip(ratio, 1, _LARGEST_FACTOR) - 1)
    return factors
