"""The task-specific beamformer: each location on its own predicts the design.

A location's estimate is its unit-gain output z, plus a multiple of the part e of the
design's least-squares fit that z does not explain. Filters for e are blind to the
location, so the gain stays 1.
"""

from dataclasses import dataclass

import numpy as np

from ....core.typing import Array
from ..filters import apply_right, reciprocal, unit_gain_filters
from .alternation import PENALTIES, Weights
from .moments import Moments

_TOLERANCE = 1e-4
_SWEEPS = 10


@dataclass(frozen=True)
class Beamformers:
    """Unit-gain filters (locations, orientations, sensors), with uncorrelated outputs.

    ``axes`` turns those outputs back to the lead field's orientations. ``power`` and
    ``cross`` are their moments with themselves and with the design, and ``decoder`` is
    the least-squares fit of the design.
    """

    filters: Array
    axes: Array
    power: Array
    cross: Array
    decoder: Array

    @classmethod
    def of(cls, gain: Array, covariance: Array, xy: Array) -> "Beamformers":
        """Return the filters that minimise ``covariance``."""
        inverse = np.linalg.inv(covariance)
        filters = unit_gain_filters(gain, inverse)
        power, axes = np.linalg.eigh(apply_right(filters, covariance) @ filters.mT)
        is_visible = power > 1e-13 * power[:, -1:]
        filters = (axes * is_visible[:, None]).mT @ filters
        return cls(
            filters, axes, power * is_visible, apply_right(filters, xy), xy.T @ inverse
        )

    @property
    def slopes(self) -> Array:
        """The regression of the design on each output."""
        return self.cross * reciprocal(self.power)[..., None]

    def kernel(self, theta: Array, alpha: float) -> Array:
        """Return the filters of Sb (eq. 5.4) for (locations, orientations, r) Θ."""
        share = _design_gain(theta, alpha)
        task = apply_right(share, self.decoder) - share @ self.slopes.mT @ self.filters
        return self.axes @ (self.filters + task)


def _design_gain(theta: Array, alpha: float) -> Array:
    """Return αA⁻¹Θ at each location, with the thesis's A = I + αΘΘᵀ."""
    capacitance = np.eye(theta.shape[1]) + alpha * theta @ theta.mT
    return alpha * np.linalg.solve(capacitance, theta)


def _soft_threshold(values: Array, penalty: float) -> Array:
    return np.sign(values) * np.maximum(np.abs(values) - penalty, 0)


def beamformer_weights(
    beams: Beamformers, moments: Moments, sparsity: float, weight: float, max_iter: int
) -> Weights:
    """Alternate each location's lasso and filter, with one penalty and α for all.

    ``weight`` multiplies the balanced α.
    """
    penalty = sparsity * float(np.abs(beams.cross).max())
    theta = _soft_threshold(beams.cross, penalty) * reciprocal(beams.power)[..., None]
    active = np.flatnonzero(theta.any(axis=(1, 2)))
    if not len(active):
        return Weights(theta, 0.0, penalty)
    # A mean of each location's own α would be ruled by whichever weight is nearest 0.
    balanced = theta[active, :, 0].size / float(np.sum(theta**2))
    alpha = weight * balanced
    explained = beams.decoder @ moments.xy
    n_iter = 0
    while len(active) and n_iter < max_iter:
        old, share = theta[active], _design_gain(theta[active], alpha)
        added = apply_right(share, explained)
        added -= share @ beams.slopes[active].mT @ beams.cross[active]
        gram = added @ share.mT + beams.power[active, :, None] * np.eye(old.shape[1])
        theta[active] = _lasso(gram, beams.cross[active] + added, old, penalty)
        change = np.abs(theta[active] - old).max(axis=(1, 2))
        active, n_iter = active[change * np.sqrt(balanced) > _TOLERANCE], n_iter + 1
    return Weights(theta, alpha, penalty, n_iter, not len(active))


def _lasso(gram: Array, cross: Array, start: Array, penalty: float) -> Array:
    """Improve each location's few weights by coordinate descent."""
    theta, size = start.copy(), gram.shape[1]
    for axis in list(range(size)) * (1 if size == 1 else _SWEEPS):
        theta[:, axis] = 0
        rest = cross[:, axis] - np.einsum("mo,mor->mr", gram[:, axis], theta)
        theta[:, axis] = _soft_threshold(rest, penalty) * reciprocal(
            gram[:, axis, axis, None]
        )
    return theta


def common_sparsity(
    beams: Beamformers, moments: Moments, folds: list[Moments]
) -> float:
    """Return the relative penalty of least held-out error, summed over locations."""
    penalties = np.abs(beams.cross).max() * PENALTIES
    errors = np.zeros(len(penalties))
    scale = reciprocal(beams.power)[..., None]
    for fold in folds:
        known = apply_right(beams.filters, moments.without(fold).xy)
        gram = apply_right(beams.filters, fold.xx) @ beams.filters.mT
        cross = apply_right(beams.filters, fold.xy)
        for index, penalty in enumerate(penalties):
            theta = _soft_threshold(known, penalty) * scale
            fitted = np.einsum("mop,mpr->mor", gram, theta)
            errors[index] += np.sum(theta * (fitted - 2 * cross))
    return float(PENALTIES[np.argmin(errors)])
