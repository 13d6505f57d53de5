"""The spatio-temporal LCMV filter (van Vliet et al., 2016, eq. 7 and 10)."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...core.residuals import Residuals, project
from ...core.subspace import Subspace, spatial_covariance
from ...core.typing import Array
from .noise.background import FLOOR, Kronecker
from .noise.cosines import count_holding
from .noise.covariance import COVARIANCES, Covariance, fit_auto, fit_estimator
from .noise.layout import Layout
from .noise.model import NoiseModel
from .noise.whitening import leverage
from .targets import Targets

# The most of a trial that a whitening may cancel, if all folds are to share it; and the
# same if the amplitudes are scaled back up, which is only roughly right.
_HARMLESS, _RESTORABLE = 0.02, 0.04


@dataclass(frozen=True)
class Recipe:
    """How to fit a filter. ``cov`` is a key of ``COVARIANCES``, or an estimator.

    The default covariance leans on any background that is ``borrowed`` from others.
    """

    method: str = "full"
    cov: Any = "auto"
    layout: Layout = Layout()
    borrowed: Kronecker | None = None

    @property
    def is_default(self) -> bool:
        """Whether this is the package's own filter, and not a published one."""
        return (self.method, self.cov) == ("full", "auto")

    def within(self, space: Subspace, templates: Array | None = None) -> "Recipe":
        """Return the recipe for a known subspace, and the templates to be passed."""
        count = self.layout.n_cosines
        if count is not None and templates is not None:
            count = max(count, count_holding(templates / space.scale[:, None]))
        return replace(self, layout=replace(self.layout, known=space, n_cosines=count))

    def noise(self, residuals: Residuals) -> NoiseModel:
        """Return a named covariance of the training trials."""
        if self.cov == "auto":
            return fit_auto(residuals, self.layout, self.borrowed)
        model = COVARIANCES[self.cov](residuals, self.layout)
        if not 0 < model.ridge.penalty < np.inf:
            raise ValueError(
                f"The estimator {self.cov!r} set the penalty {model.ridge.penalty}. It "
                "must call with_penalty with a finite, positive one."
            )
        return model

    def covariance(self, residuals: Residuals) -> Covariance:
        """Return any kind of covariance of the residuals."""
        if self.method == "chained":
            return Chained(residuals, self)
        if isinstance(self.cov, str):
            return self.noise(residuals)
        return fit_estimator(residuals, self.layout, self.cov)

    def may_share(self, residuals: Residuals, restores: bool = False) -> bool:
        """Say whether one whitening, which has seen all trials, may serve each fold."""
        n_courses = min(self.layout.n_cosines or np.inf, residuals.n_times)
        shape = n_courses, self.layout.subspace(residuals).rank
        most = _RESTORABLE if restores and self.borrowed is None else _HARMLESS
        return self.is_default and leverage(len(residuals.rows), *shape) <= most


def unit_gain_weights(covariance: Covariance, templates: Array) -> Array:
    """Return W = Σ⁻¹A (AᵀΣ⁻¹A)⁻¹: each filter passes its template and no other."""
    targets = Targets.exact(len(templates), templates[:0])
    return mixed(covariance.solve(templates), templates, targets)


def mixed(solved: Array, rows: Array, targets: Targets) -> Array:
    """Return the filters of the measured templates, given Σ⁻¹A for all rows A."""
    return np.tensordot(targets.mixtures(project(rows, solved)).T, solved, 1)


def spatial_filter(residuals: Residuals, space: Subspace, scalp_map: Array) -> Array:
    """Return the channels' weights that pass a map, and the least else (eq. 6)."""
    covariance = spatial_covariance(space.reducer @ residuals.pilot())
    covariance += FLOOR * np.diag(covariance).mean() * np.eye(space.rank)
    weights = np.linalg.solve(covariance, space.reducer @ scalp_map) @ space.reducer
    return weights / (weights @ scalp_map)


class Chained:
    """A spatial filter (eq. 6), then a temporal filter on its output (eq. 9)."""

    def __init__(self, residuals: Residuals, recipe: Recipe) -> None:
        # Each of the two covariances is small, so there is no structure to exploit.
        cov = "oas" if isinstance(recipe.cov, str) else recipe.cov
        self._temporal = Recipe(cov=cov)
        self._residuals = residuals[:]
        samples = self._residuals.transpose(0, 2, 1).reshape(
            -1, len(residuals.means[0])
        )
        self._spatial = Recipe(cov=cov, layout=recipe.layout).covariance(
            Residuals.of(samples[..., None])
        )
        self._scale = recipe.layout.subspace(residuals).scale[:, None]

    def solve(self, templates: Array) -> Array:
        """Return for each template the product of its spatial and temporal filter."""
        return np.array([self._filter(template) for template in templates])

    def _filter(self, template: Array) -> Array:
        course = np.linalg.svd(template / self._scale, full_matrices=False)[2][0]
        scalp_map = (template @ course)[None, :, None]
        spatial = unit_gain_weights(self._spatial, scalp_map)[0]
        outputs = Residuals.of(spatial.T @ self._residuals)
        temporal = self._temporal.covariance(outputs).solve(course[None, None])[0]
        return spatial @ temporal


def unusable_template(templates: Array, space: Subspace) -> tuple[int, str] | None:
    """Return the first template that no filter can pass, and why."""
    scaled = templates / space.scale[:, None]
    sizes = np.linalg.norm(scaled, axis=(1, 2))
    if not sizes.all():
        return int(np.argmin(sizes)), "zero"
    inside = np.array([(space.basis.T @ s).ravel() / np.linalg.norm(s) for s in scaled])
    for index, template in enumerate(inside):
        if np.linalg.norm(template) < 1e-3:
            return index, "outside"
        if np.linalg.matrix_rank(inside[: index + 1], tol=1e-5) <= index:
            return index, "collinear"
    return None
