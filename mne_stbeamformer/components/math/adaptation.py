"""One person's trials, and filters whose template is adapted to them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.contrast import Labellings
from ...core.residuals import Residuals
from ...core.typing import Array
from .crossfit import Fold, Mapper, Scores, cross_fit, in_turn
from .hierarchy import Evidence, Posterior
from .lcmv import Recipe, mixed
from .matched import Effects, MatchedFilters, indicators
from .noise.whitening import Whitening
from .shapes import Shapes
from .targets import Targets

# A mean of this share of the trials is as precise as a difference between two halves.
_BALANCED = 0.25
_NOBODY = np.zeros(0, int)


@dataclass(frozen=True)
class Adaptation:
    """A person's trials and all shapes, as (..., channels, cosines).

    ``given`` holds one template or none. ``window`` holds the cosines' samples in the
    component's window, within which templates are compared. ``unit`` is the usual
    variance of the contrast's regressor, which sets the size of effect to expect.
    """

    residuals: Residuals
    folds: Array
    recipe: Recipe
    prior: Shapes
    given: Array
    targets: Targets
    window: Array
    unit: float

    @cached_property
    def shapes(self) -> Shapes:
        """The prior's shapes, any given template, and then what is cancelled."""
        return self.prior.followed_by(self.given, self.targets.fixed)

    def given_template(self) -> Array:
        """Return the given template as one row of coefficients."""
        return np.eye(1, len(self.prior) + 1, len(self.prior))

    def evidence(self, labellings: Labellings) -> Evidence:
        """Return what all of this person's trials say of the common template."""
        filters, effects, _ = self._matched(self._whole, labellings, self.prior)
        weights = filters.noise.ridge.weights[:-1]
        n_trials = labellings.nominal_trials(weights) * _BALANCED / self.unit
        return Evidence.of(filters, effects, len(self.prior), n_trials)

    def score(
        self, labellings: Labellings, common: Array | None, mapper: Mapper = in_turn
    ) -> Scores:
        """Adapt (labellings or 1, shapes) templates in each fold, and score its trials.

        Without a common template, the person is alone.
        """

        def measure(fold: Fold) -> tuple[Array, Array]:
            filters, effects, templates = self._fit(fold, labellings, common)
            outputs = filters.amplitudes(templates[:, None], effects, self.targets)
            return outputs, self.shapes.combine(templates[:1])

        return cross_fit(self.residuals, self.folds, self.recipe, measure, mapper)

    def effect(self, labels: Labellings) -> Array:
        """Return the coefficients of the template of a person who is alone."""
        return self._fit(self._whole, labels, None)[2][0, : len(self.prior)]

    def filter(self, labels: Labellings, common: Array | None) -> tuple[Array, Array]:
        """Return the weights and the template that all trials give."""
        filters, _, template = self._fit(self._whole, labels, common)
        fixed = np.eye(len(self.shapes))[len(self.shapes) - len(self.targets.fixed) :]
        rows = np.vstack([template, fixed])
        regressor = labels.regressor(filters.noise.ridge.weights[:-1])[0]
        solved = filters.weights(self.shapes, rows, regressor.T)
        shapes = self.shapes.combine(rows)
        return mixed(solved, shapes, self.targets), shapes[:1]

    @property
    def _whole(self) -> Fold:
        residuals = self.residuals
        return Fold(residuals.rows, _NOBODY, lambda: self.recipe.noise(residuals))

    @cached_property
    def _metric(self) -> Array:
        space = self.recipe.layout.subspace(self.residuals)
        ones = np.ones((self.window.shape[1], space.rank))
        return self.shapes.gram(Whitening(space.reducer, self.window, ones))

    def _matched(
        self, fold: Fold, labellings: Labellings, shapes: Shapes
    ) -> tuple[MatchedFilters, Effects, Array]:
        noise = fold.noise()
        design = np.hstack(
            [indicators(labellings.fixed_classes), labellings.covariates]
        )
        filters = MatchedFilters.of(noise, shapes, design, fold.test)
        regressors, n_trials = labellings.regressor(noise.ridge.weights[:-1])
        return filters, filters.effects(regressors[..., None]), n_trials

    def _fit(
        self, fold: Fold, labellings: Labellings, common: Array | None
    ) -> tuple[MatchedFilters, Effects, Array]:
        filters, effects, n_trials = self._matched(fold, labellings, self.shapes)
        weights = filters.noise.ridge.weights[:-1] * labellings.is_inside
        templates = common
        if n_trials.any() or common is None:
            n_nominal = _BALANCED * weights.sum()
            posterior = Posterior.of(
                filters, effects, len(self.prior), n_trials, n_nominal
            )
            if common is None:
                templates = posterior.at_fitted_size(
                    self.prior.simplified(posterior.effect())
                )
            else:
                templates = posterior.template(common, self._metric)
        assert templates is not None
        unused = len(self.shapes) - templates.shape[1]
        return filters, effects, np.pad(templates, ((0, 0), (0, unused)))
