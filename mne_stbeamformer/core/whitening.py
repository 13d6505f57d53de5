"""Whitening of (channels, times) trials by rotating and scaling."""

from dataclasses import dataclass

import numpy as np

from .subspace import Subspace, find_subspace, principal_axes, spatial_covariance
from .typing import Array


@dataclass(frozen=True)
class Layout:
    """What is known of the channels: their types, and a limit on their rank."""

    types: Array | None = None
    max_rank: int | None = None

    def subspace(self, residuals: Array) -> Subspace:
        """Return the spatial subspace of centred trials."""
        covariance = spatial_covariance(residuals)
        found = find_subspace(covariance, self.types, self.max_rank)
        n_channels = len(covariance)
        if n_channels < (len(residuals) - 1) * residuals.shape[2] // 2:
            return found
        # With so few samples, an empty direction says nothing about the recording.
        variance, basis = np.linalg.eigh(
            covariance / np.outer(found.scale, found.scale)
        )
        variance = np.maximum(variance, found.variance[-1])
        kept = np.arange(n_channels)[::-1][: self.max_rank]
        return Subspace(found.scale, basis[:, kept], variance[kept])


@dataclass(frozen=True)
class Whitening:
    """The map X -> (spatial @ X @ temporal) / sqrt(variance), cell by cell.

    Without ``temporal``, samples stay as they are.
    """

    spatial: Array
    temporal: Array | None
    variance: Array

    @classmethod
    def fit(cls, residuals: Array, space: Subspace) -> "Whitening":
        """Rotate to the spatial axes, then to the temporal axes of whitened trials."""
        n_trials, _, n_times = residuals.shape
        white = _rotate_channels(space.whitener, residuals).reshape(-1, n_times)
        covariance = white.T @ white
        if len(white) >= 2 * n_times:
            temporal = principal_axes(covariance)[1]
        else:
            temporal = np.linalg.eigh(covariance)[1]
        cells = (white @ temporal).reshape(space.rank, n_trials, -1)
        variance = np.einsum("cnt,cnt->ct", cells, cells) / n_trials
        return cls(space.reducer, temporal, variance * space.variance[:, None])

    def forward(self, trials: Array, rows: slice = slice(None)) -> Array:
        """Whiten trials; ``rows`` selects spatial axes."""
        reduced = _rotate_channels(self.spatial[rows], trials)
        cells = reduced.reshape(-1, trials.shape[2])
        if self.temporal is not None:
            cells = cells @ self.temporal
        cells = cells.reshape(len(reduced), len(trials), -1).transpose(1, 0, 2)
        return np.divide(cells, np.sqrt(self.variance[rows]), order="C")

    def backward(self, weights: Array) -> Array:
        """Turn weights on whitened trials into weights on the trials themselves."""
        weights = self.spatial.T @ (weights / np.sqrt(self.variance))
        return weights if self.temporal is None else weights @ self.temporal.T


def _rotate_channels(matrix: Array, trials: Array) -> Array:
    """Return ``matrix @ trials`` as (rows, trials * times): one product, not many."""
    return matrix @ trials.transpose(1, 0, 2).reshape(trials.shape[1], -1)
