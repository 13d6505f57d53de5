"""Filters whose templates do not adapt: given, learned as in the paper, or shifted."""

from dataclasses import dataclass

import numpy as np

from ...core.contrast import Labellings
from ...core.residuals import Residuals, project
from ...core.typing import Array
from .crossfit import Fold
from .fold_templates import TemplateSource
from .lcmv import Recipe, mixed
from .matched import MatchedFilters, indicators
from .shapes import Shapes
from .targets import Targets


@dataclass(frozen=True)
class FixedFilters:
    """Measures a fold. With ``by_class``, the covariance lacks the classes' means."""

    residuals: Residuals
    labellings: Labellings
    source: TemplateSource
    targets: Targets
    recipe: Recipe
    by_class: bool

    def __call__(self, fold: Fold) -> tuple[Array, Array]:
        """Return the fold's outputs under each labelling, and its first templates."""
        training = self.labellings.of_trials(fold.train)
        templates = self.source.templates(self.residuals.trials, fold.train, training)
        if not templates[0].any(axis=(1, 2)).all():
            raise ValueError(
                "The template is zero in one fold: the conditions of the contrast do "
                "not differ there. Check the contrast, tmin and tmax."
            )
        measure = self._at_once if self.recipe.is_default else self._one_by_one
        return measure(fold, templates), templates[0].copy()

    def _at_once(self, fold: Fold, templates: Array) -> Array:
        flat = templates.reshape(-1, *templates.shape[2:])
        shapes = Shapes.of(flat).followed_by(self.targets.fixed)
        mean = np.ones((len(self.residuals), 1))
        filters = MatchedFilters.of(fold.noise(), shapes, mean, fold.test)
        classes = indicators(self.labellings.classes) if self.by_class else mean[None]
        rows = np.eye(len(flat), len(shapes)).reshape(*templates.shape[:2], -1)
        return filters.amplitudes(rows, filters.effects(classes), self.targets)

    def _one_by_one(self, fold: Fold, templates: Array) -> Array:
        """Fit each covariance in full, as the published method does."""
        trials, rows = self.residuals.trials[fold.train], self.targets.rows(templates)
        if self.by_class:
            each = self.labellings.classes[:, fold.train]
            rows = np.broadcast_to(rows, (len(each), *rows.shape[1:]))
            solved = [
                self.recipe.covariance(Residuals.of(trials, classes)).solve(own)
                for own, classes in zip(rows, each, strict=True)
            ]
        else:
            covariance = self.recipe.covariance(Residuals.of(trials))
            flat = covariance.solve(rows.reshape(-1, *trials.shape[1:]))
            solved = list(flat.reshape(rows.shape))
        scored = np.concatenate([self.residuals[fold.test], -self.residuals.means])
        pairs = zip(solved, rows, strict=True)
        return np.array([project(scored, mixed(*p, self.targets)) for p in pairs])
