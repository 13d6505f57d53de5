"""The named estimators of the covariance of whole trials. None of them forms it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
from scipy.linalg import pinvh
from sklearn.base import clone

from ....core.residuals import Residuals
from ....core.subspace import Subspace, principal_axes
from ....core.typing import Array
from .background import Background, Kronecker
from .cosines import along_time
from .layout import Layout
from .model import NoiseModel
from .whitening import Whitening, leverage

# The background counts as much as this many trials for each of its dimensions.
TRIALS_PER_DIMENSION = 3.0


class Covariance(Protocol):
    """All that a filter for a known template needs of a covariance Σ."""

    def solve(self, templates: Array, /) -> Array:
        """Return Σ⁻¹a, up to a common factor, for each (channels, times) template."""


def fit_auto(
    residuals: Residuals, layout: Layout, borrowed: Kronecker | None = None
) -> NoiseModel:
    """Return the sample covariance, shrunk toward the background."""
    model = around_background(residuals, Background.fit(residuals, layout, borrowed))
    # One person's trial has little say in a background that is partly borrowed.
    return model if borrowed is None else replace(model, leverage=0.0)


def around_background(residuals: Residuals, background: Background) -> NoiseModel:
    """Return the same for a background that was fitted on these trials."""
    penalty = TRIALS_PER_DIMENSION * background.whitened_variance.sum()
    model = NoiseModel.of(residuals, background.whitening, penalty, robust=True)
    return replace(model, leverage=background.leverage(len(residuals.rows)))


def fit_oas(residuals: Residuals, layout: Layout) -> NoiseModel:
    """Return the paper's covariance: oracle approximating shrinkage."""
    whitening = Whitening.plain(layout.subspace(residuals), residuals.n_times)
    # Empty directions count as features, as they do in the dense formula.
    return _shrunk_by_oas(residuals, whitening, residuals.trials[0].size)


def fit_structured(residuals: Residuals, layout: Layout) -> NoiseModel:
    """Whiten along spatial and temporal axes, and shrink what is left by OAS."""
    space = layout.subspace(residuals)
    white = space.whitener @ residuals.pilot()
    traces = white.reshape(-1, residuals.n_times)
    is_ample = len(traces) >= 2 * residuals.n_times
    courses = (principal_axes if is_ample else np.linalg.eigh)(traces.T @ traces)[1]
    cells = np.mean(along_time(white, courses) ** 2, axis=0).T * space.variance
    whitening = Whitening(space.reducer, courses, cells + 0.1 * cells.mean())
    model = _shrunk_by_oas(residuals, whitening, cells.size)
    return replace(model, leverage=leverage(len(residuals.rows), *cells.shape))


# What ``cov`` may name. Each is fitted on ``residuals.rows`` alone.
COVARIANCES: dict[str, Callable[[Residuals, Layout], NoiseModel]] = {
    "auto": fit_auto,
    "oas": fit_oas,
    "structured": fit_structured,
}


@dataclass(frozen=True)
class Dense:
    """A precision matrix of whitened trials, held in full."""

    precision: Array
    whitening: Whitening

    def solve(self, templates: Array) -> Array:
        """Return Σ⁻¹a."""
        solved = self.whitening.white(templates) @ self.precision
        shape = self.whitening.variance.shape
        return self.whitening.backward(solved.reshape(len(templates), *shape))


def fit_estimator(residuals: Residuals, layout: Layout, estimator: Any) -> Covariance:
    """Return the covariance that a scikit-learn estimator finds."""
    whitening = Whitening.plain(layout.subspace(residuals), residuals.n_times)
    rank, n_channels = whitening.spatial.shape
    if rank == n_channels:
        # Some estimators, such as the graphical lasso, care which axes they get.
        scale = np.linalg.norm(whitening.spatial, axis=0)
        whitening = replace(whitening, spatial=np.diag(scale))
    fitted = clone(estimator).fit(whitening.rows(residuals))
    precision = getattr(fitted, "precision_", None)
    return Dense(
        pinvh(fitted.covariance_) if precision is None else precision, whitening
    )


def oas_ridge(trace: float, squared_norm: float, n: int, p: int) -> float:
    """Return r such that the oracle approximating shrinkage estimate is ∝ S + rI."""
    mu, alpha = trace / p, squared_norm / p**2
    spread = (n + 1) * (alpha - mu**2 / p)
    shrinkage = (alpha + mu**2) / spread if spread > 0 else 1.0
    # Full shrinkage ignores S, and so does a ridge that S cannot change in a float.
    return mu * shrinkage / (1 - shrinkage) if shrinkage < 1 else mu * 1e30


def oas_spatial_precision(space: Subspace, n_samples: int) -> Array:
    """Return the inverse of the channels' OAS covariance, within their subspace."""
    variance, n_channels = space.variance, len(space.scale)
    ridge = oas_ridge(variance.sum(), float(variance @ variance), n_samples, n_channels)
    return space.reducer.T / (variance / ridge + 1) @ space.reducer


def _shrunk_by_oas(
    residuals: Residuals, whitening: Whitening, n_features: int
) -> NoiseModel:
    model, n = NoiseModel.of(residuals, whitening), len(residuals.rows)
    sample = model.ridge.scatter / n
    ridge = oas_ridge(np.trace(sample), float(np.vdot(sample, sample)), n, n_features)
    return model.with_penalty(n * ridge)
