"""The whitener of the sensors, within the subspace that the data still occupy."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from ...core.subspace import principal_axes, type_scales
from ...core.typing import Array

# With fewer samples per channel, an empty direction may just not have been visited.
_SAMPLES_PER_CHANNEL = 10
# Data that fill less of the space than this hold a few noiseless sources. Cleaning
# takes less away: even after SSS, a fifth of the directions are left.
_LEAST_SHARE = 1 / 6
# Copies of one projection vector differ by single-precision rounding.
_SAME_VECTOR = 1e-4


@dataclass(frozen=True)
class SampleCovariance:
    """A (channels, channels) covariance, and the number of samples behind it."""

    covariance: Array
    n_samples: int


def modality_whitener(
    data: SampleCovariance,
    noise: Array | None,
    removed: Array,
    types: Array,
    max_rank: int,
    *,
    trust_data: bool = True,
) -> Array:
    """Return the (rank, channels) whitener of MEG, or of EEG.

    It is blind to the rows of ``removed``, and to directions that the noise or the data
    have lost. Without ``noise``, each sensor type gets a pooled variance of 1.
    """
    if noise is None:
        kept = _complement(removed, np.ones(len(types)))
        projector = kept.T @ kept
        variance = np.diag(projector @ data.covariance @ projector)
        noise = np.diag(type_scales(variance, types) ** 2)
    is_diagonal = np.count_nonzero(noise) <= len(noise)
    reducer = _complement(removed, type_scales(np.diag(noise), types))
    if not len(reducer):
        return reducer
    if not is_diagonal:
        reducer = _occupied(reducer, noise)[:max_rank]
    if trust_data and len(reducer):
        occupied = _occupied(reducer, data.covariance)
        is_long = data.n_samples >= _SAMPLES_PER_CHANNEL * len(types)
        is_rich = len(occupied) > _LEAST_SHARE * len(reducer)
        if (is_long and is_rich) or max_rank <= len(occupied):
            reducer = occupied[:max_rank]
    if not len(reducer):
        return reducer
    variance, axes = principal_axes(reducer @ noise @ reducer.T)
    return (axes / np.sqrt(variance)).T @ reducer


def _complement(removed: Array, scale: Array) -> Array:
    """Return rows, orthonormal on the scaled sensors, that give 0 for ``removed``."""
    vectors = removed[removed.any(axis=1)] / scale
    if not len(vectors):
        return np.diag(1 / scale)
    vectors /= np.linalg.norm(vectors, axis=1, keepdims=True)
    return null_space(vectors, _SAME_VECTOR).T / scale


def _occupied(reducer: Array, covariance: Array) -> Array:
    return principal_axes(reducer @ covariance @ reducer.T)[1].T @ reducer


def sample_covariance(segments: list[Array]) -> SampleCovariance:
    """Return the covariance of (channels, times) segments about their common mean."""
    n_samples = sum(segment.shape[1] for segment in segments)
    mean = np.sum([segment.sum(axis=1) for segment in segments], axis=0) / n_samples
    scatter = np.zeros((len(mean), len(mean)))
    for segment in segments:
        centred = segment - mean[:, None]
        scatter += centred @ centred.T
    return SampleCovariance(scatter / max(n_samples - 1, 1), n_samples)
