"""One person's trials, and filters whose template is adapted to them."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ...core.contrast import Labellings
from ...core.residuals import Residuals
from ...core.typing import Array
from .crossfit import Fold, Mapper, Scores, cross_fit, in_turn
from .departure import Departure, Lent
from .hierarchy import Evidence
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
        filters, effects = self._matched(self._whole, labellings, self.prior)
        weights = filters.noise.ridge.weights[:-1]
        n_trials = labellings.nominal_trials(weights) * _BALANCED / self.unit
        return Evidence.of(filters, effects, len(self.prior), n_trials)

    def score(
        self, labellings: Labellings, lent: Array | None, mapper: Mapper = in_turn
    ) -> Scores:
        """Adapt (labellings or 1, shapes) templates in each fold, and score its trials.

        A person who is lent no template is alone.
        """
        start = self._compared(lent)

        def measure(fold: Fold) -> tuple[Array, Array]:
            filters, effects = self._matched(fold, labellings, self.shapes)
            templates, gains = self._templates(filters, effects, labellings, start)
            outputs = filters.amplitudes(
                templates[:, None], effects, self.targets, gains
            )
            return outputs, self.shapes.combine(templates[:1])

        return cross_fit(self.residuals, self.folds, self.recipe, measure, mapper)

    def effects(self, labels: Labellings, lent: Array) -> Array:
        """Return the contrast of the amplitudes for each lent template, as a column."""
        weights = np.bincount(self.residuals.rows, minlength=len(self.residuals)) * 1.0
        return labels.coefficients(weights)[0] @ self.score(labels, lent).amplitudes

    def filter(self, labels: Labellings, lent: Array | None) -> tuple[Array, Array]:
        """Return the weights and the template that all trials give."""
        filters, effects = self._matched(self._whole, labels, self.shapes)
        template = self._templates(filters, effects, labels, self._compared(lent))[0]
        count = len(self.shapes)
        template = np.pad(template, ((0, 0), (0, count - template.shape[1])))
        rows = np.vstack([template, np.eye(count)[count - len(self.targets.fixed) :]])
        regressor = labels.regressor(filters.noise.ridge.weights[:-1])[0]
        solved = filters.weights(self.shapes, rows, regressor.T)
        shapes = self.shapes.combine(rows)
        return mixed(solved, shapes, self.targets), shapes[:1]

    def best_fit(self, labels: Labellings, templates: Array) -> int:
        """Return which of (templates, channels, cosines) the effect is most like."""
        filters, effects = self._matched(self._whole, labels, Shapes.of(templates))
        matched, information = effects.matched[0, 0], effects.information[0, 0]
        gains = np.diag(filters.gains) + information * matched**2
        return int(np.argmax(matched**2 / np.where(gains > 0, gains, np.inf)))

    @cached_property
    def _whole(self) -> Fold:
        noise = cache(lambda: self.recipe.noise(self.residuals))
        return Fold(self.residuals.rows, _NOBODY, noise)

    def _compared(self, lent: Array | None) -> Lent | None:
        """Compare templates by their plain products within the window."""
        if lent is None:
            return None
        space = self.recipe.layout.subspace(self.residuals)
        ones = np.ones((self.window.shape[1], space.rank))
        return Lent.of(
            lent, self.shapes.gram(Whitening(space.reducer, self.window, ones))
        )

    def _matched(
        self, fold: Fold, labellings: Labellings, shapes: Shapes
    ) -> tuple[MatchedFilters, Effects]:
        noise = fold.noise()
        design = np.hstack(
            [indicators(labellings.fixed_classes), labellings.covariates]
        )
        filters = MatchedFilters.of(noise, shapes, design, fold.test)
        regressors = labellings.regressor(noise.ridge.weights[:-1])[0]
        return filters, filters.effects(regressors[..., None])

    def _templates(
        self,
        filters: MatchedFilters,
        effects: Effects,
        labellings: Labellings,
        start: Lent | None,
    ) -> tuple[Array, Array | None]:
        """Return a template for each labelling, and its gain if that is known."""
        if start is not None and not effects.spread.any():
            return start.templates, None
        n_nominal = _BALANCED * float(
            filters.noise.ridge.weights[:-1] @ labellings.is_inside
        )
        departure = Departure.of(filters, effects, len(self.prior), n_nominal)
        if start is None:
            return filters.at_fitted_size(
                self.prior.simplified(departure.alone()), effects
            ), None
        templates, gains = departure.near(start)
        return templates, gains[..., None]
