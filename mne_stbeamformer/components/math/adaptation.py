"""One person's trials, and filters whose template is adapted to them."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.contrast import Labellings
from ...core.residuals import Residuals
from ...core.typing import Array
from .crossfit import Fold, Mapper, Scores, cross_fit, in_turn
from .departure import LOG_PRIOR_IF_GIVEN, Departure, Lent
from .hierarchy import LOG_PRIOR, Evidence
from .lcmv import Recipe, mixed
from .matched import Effects, MatchedFilters, indicators
from .noise.background import Background
from .noise.covariance import around_background
from .noise.model import NoiseModel
from .noise.whitening import Whitening
from .shapes import Shapes
from .spectrum import Spectrum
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
    ``background`` is that of all trials, if it has been fitted already.
    """

    residuals: Residuals
    folds: Array
    recipe: Recipe
    prior: Shapes
    given: Array
    targets: Targets
    window: Array
    unit: float
    background: Background | None = None

    @cached_property
    def shapes(self) -> Shapes:
        """The prior's shapes, any given template, and then what is cancelled."""
        return self.prior.followed_by(self.given, self.targets.fixed)

    def given_template(self) -> Array:
        """Return the given template as one row of coefficients."""
        return np.eye(1, len(self.prior) + 1, len(self.prior))

    def evidence(self, labellings: Labellings) -> Evidence:
        """Return what all of this person's trials say of the common template."""
        filters = _filters(self._noise, self.prior, labellings)
        effects = _effects(filters, labellings)
        n_trials = labellings.nominal_trials(filters.trial_weights) * _BALANCED
        return Evidence.of(filters, effects, len(self.prior), n_trials / self.unit)

    def score(
        self, labellings: Labellings, lent: Array | None, mapper: Mapper = in_turn
    ) -> Scores:
        """Adapt (labellings or 1, shapes) templates in each fold, and score its trials.

        A person who is lent no template is alone.
        """
        start = self._compared(lent)
        may_share = self.recipe.may_share(self.residuals, restores=True)
        shared = self._noise if may_share else None
        n_rows = max(len(labellings), 0 if lent is None else len(lent))
        fit = self._fold_fitter(labellings, shared, n_rows)

        def measure(fold: Fold) -> tuple[Array, Array]:
            filters, spectrum = fit(fold)
            effects = _effects(filters, labellings)
            templates, gains = self._templates(
                filters, effects, spectrum, labellings, start
            )
            outputs = filters.amplitudes(
                templates[:, None], effects, self.targets, gains
            )
            if shared:
                # That whitening has seen these trials, and cancels a little of them.
                outputs[:, :-1] /= 1 - shared.leverage
            return outputs, self.shapes.combine(templates[:1])

        return cross_fit(
            self.residuals, self.folds, self.recipe, measure, mapper, shared
        )

    def effects(self, labels: Labellings, lent: Array) -> Array:
        """Return the contrast of the amplitudes for each lent template, as a column."""
        weights = np.bincount(self.residuals.rows, minlength=len(self.residuals)) * 1.0
        return labels.coefficients(weights)[0] @ self.score(labels, lent).amplitudes

    def filter(self, labels: Labellings, lent: Array | None) -> tuple[Array, Array]:
        """Return the weights and the template that all trials give."""
        filters = _filters(self._noise, self.shapes, labels)
        effects, spectrum = _effects(filters, labels), self._spectrum(filters)
        start = self._compared(lent)
        template = self._templates(filters, effects, spectrum, labels, start)[0]
        count = len(self.shapes)
        template = np.pad(template, ((0, 0), (0, count - template.shape[1])))
        rows = np.vstack([template, np.eye(count)[count - len(self.targets.fixed) :]])
        regressor = labels.regressor(filters.trial_weights)[0]
        solved = filters.weights(self.shapes, rows, regressor.T)
        shapes = self.shapes.combine(rows)
        return mixed(solved, shapes, self.targets), shapes[:1]

    def best_fit(self, labels: Labellings, templates: Array) -> int:
        """Return which of (templates, channels, cosines) the effect is most like."""
        filters = _filters(self._noise, Shapes.of(templates), labels)
        effects = _effects(filters, labels)
        matched, information = effects.matched[0, 0], effects.information[0, 0]
        gains = np.diag(filters.gains) + information * matched**2
        return int(np.argmax(matched**2 / np.where(gains > 0, gains, np.inf)))

    @cached_property
    def _noise(self) -> NoiseModel:
        """The noise model of all trials."""
        if self.background is None or not self.recipe.is_default:
            return self.recipe.noise(self.residuals)
        return around_background(self.residuals, self.background)

    def _fold_fitter(
        self, labellings: Labellings, shared: NoiseModel | None, n_rows: int
    ) -> Callable[[Fold], tuple[MatchedFilters, Spectrum]]:
        """Return the faster of two ways to the same filters and gains of a fold."""

        def anew(fold: Fold) -> tuple[MatchedFilters, Spectrum]:
            filters = _filters(fold.noise(), self.shapes, labellings, fold.test)
            return filters, self._spectrum(filters)

        # A correction costs each of the templates as many ranks as a fold has trials.
        n_ranks = n_rows * np.bincount(self.folds).max()
        if shared is None or 3 * n_ranks >= len(self.prior):
            return anew
        whole = _filters(shared, self.shapes, labellings)
        spectrum = self._spectrum(whole)

        def corrected(fold: Fold) -> tuple[MatchedFilters, Spectrum]:
            filters = whole.without(fold.test)
            return filters, spectrum.plus(filters.added)

        return corrected

    def _spectrum(self, filters: MatchedFilters) -> Spectrum:
        return Spectrum.of(filters.gains[: len(self.prior), : len(self.prior)])

    def _compared(self, lent: Array | None) -> Lent | None:
        """Compare templates by their plain products within the window."""
        if lent is None:
            return None
        space = self.recipe.layout.subspace(self.residuals)
        ones = np.ones((self.window.shape[1], space.rank))
        return Lent.of(
            lent, self.shapes.gram(Whitening(space.reducer, self.window, ones))
        )

    def _templates(
        self,
        filters: MatchedFilters,
        effects: Effects,
        spectrum: Spectrum,
        labellings: Labellings,
        start: Lent | None,
    ) -> tuple[Array, Array | None]:
        """Return a template for each labelling, and its gain if that is known."""
        if start is not None and not effects.spread.any():
            return start.templates, None
        n_nominal = _BALANCED * float(filters.trial_weights @ labellings.is_inside)
        log_prior = LOG_PRIOR_IF_GIVEN if len(self.given) else LOG_PRIOR
        departure = Departure.of(filters, effects, spectrum, n_nominal, log_prior)
        if start is None:
            return filters.at_fitted_size(
                self.prior.simplified(departure.alone()), effects
            ), None
        templates, gains = departure.near(start)
        return templates, gains[..., None]


def _filters(
    noise: NoiseModel, shapes: Shapes, labellings: Labellings, test: Array = _NOBODY
) -> MatchedFilters:
    """Fit the shapes' filters around all that relabelling leaves as it is."""
    design = np.hstack([indicators(labellings.fixed_classes), labellings.covariates])
    return MatchedFilters.of(noise, shapes, design, test)


def _effects(filters: MatchedFilters, labellings: Labellings) -> Effects:
    return filters.effects(labellings.regressor(filters.trial_weights)[0][..., None])
