"""Sensor scales, and the spatial subspace that the data occupy."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import null_space

from .batches import blocks
from .typing import Array

# Variance relative to the largest. Single-precision rounding lies below it even with
# large offsets, and the weakest direction of a real recording lies above.
RANK_TOLERANCE = 1e-7


@dataclass(frozen=True)
class Subspace:
    """Coordinates in which sensor types are comparable and no direction is empty.

    ``scale`` has one value per channel. ``basis`` (channels, rank) holds the principal
    axes of the scaled channels, and ``variance`` their variances, largest first.
    """

    scale: Array
    basis: Array
    variance: Array

    @property
    def rank(self) -> int:
        """The number of independent directions."""
        return self.basis.shape[1]

    @property
    def reducer(self) -> Array:
        """The (rank, channels) matrix from sensors to principal axes."""
        return self.basis.T / self.scale

    @property
    def whitener(self) -> Array:
        """The (rank, channels) matrix from sensors to white coordinates."""
        return self.reducer / np.sqrt(self.variance)[:, None]


def type_scales(variance: Array, types: Array) -> Array:
    """Return for each channel the pooled deviation of its sensor type."""
    scale = np.ones(len(variance))
    for kind in np.unique(types):
        pooled = variance[types == kind].mean()
        if pooled > 0:
            scale[types == kind] = np.sqrt(pooled)
    return scale


def spatial_covariance(trials: Array) -> Array:
    """Return the channel covariance of centred (trials, channels, times) data."""
    n_trials, n_channels, n_times = trials.shape
    scatter = np.zeros((n_channels, n_channels))
    for block in blocks(n_trials, n_channels * n_times):
        samples = trials[block].transpose(1, 0, 2).reshape(n_channels, -1)
        scatter += samples @ samples.T
    return scatter / (n_trials * n_times)


def find_subspace(
    covariance: Array,
    types: Array | None = None,
    max_rank: int | None = None,
    blind: Array | None = None,
    keep_empty: bool = False,
) -> Subspace:
    """Return the subspace of a spatial covariance, whatever its units.

    It is orthogonal to the (maps, channels) ``blind``.
    """
    if types is None:
        types = np.zeros(len(covariance))
    scale = type_scales(np.diag(covariance), types)
    scaled, allowed = covariance / np.outer(scale, scale), np.eye(len(scale))
    if blind is not None and len(blind):
        maps = blind / scale
        allowed = null_space(maps / np.linalg.norm(maps, axis=1, keepdims=True))
        scaled = allowed.T @ scaled @ allowed
    variance, basis = principal_axes(scaled)
    if not len(variance):
        raise ValueError(
            "The data do not vary: every channel is flat, or all trials are the same. "
            "Pick channels and times that hold a signal."
        )
    if keep_empty:
        values, vectors = np.linalg.eigh(scaled)
        variance, basis = np.maximum(values[::-1], variance[-1]), vectors[:, ::-1]
    return Subspace(scale, allowed @ basis[:, :max_rank], variance[:max_rank])


def principal_axes(covariance: Array) -> tuple[Array, Array]:
    """Return the non-null eigenvalues, largest first, and their eigenvectors."""
    variance, axes = np.linalg.eigh(covariance)
    kept = np.flatnonzero(variance > RANK_TOLERANCE * max(variance[-1], 0))[::-1]
    return variance[kept], axes[:, kept]
