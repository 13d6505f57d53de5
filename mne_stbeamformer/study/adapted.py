"""Measure with a template that is adapted to each person."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import repeat
from typing import Any

import numpy as np

from .._io.people import subject_of
from .._mne.common_grid import common_grid, on_channels
from .._mne.sensors import Sensors
from .._mne.templates import check_max_shift, resampled
from .._runtime.messages import collect_warnings
from ..components.math.adaptation import Adaptation
from ..components.math.alignment import best_shift
from ..components.math.crossfit import Scores, in_turn
from ..components.math.hierarchy import Evidence
from ..components.math.noise.cosines import to_cosines
from ..components.math.window_mean import main_maps, peak_within
from ..core.batches import blocks
from ..core.contrast import Labellings
from ..core.typing import Array
from .analysis import Analysis
from .cohort import Cohort
from .person import Person, search_among
from .population import Population
from .reduced import Reduced
from .table import Component, PersonResult

# How many coefficients and labels to hold at once, over all labellings.
_BATCH_VALUES = 2**25
# So many people's evidence is held at once, before it is summed.
_PEOPLE_AT_ONCE = 16


@dataclass(frozen=True)
class Learned:
    """All that a study has learned, and that new people are measured with.

    ``common`` holds the coefficients of everyone's template, or None for a given one.
    ``lent`` holds what each person was lent by the others; None for a person alone.
    ``temporals`` has one factor of each one's background, by which it is recognised.
    """

    population: Population
    common: Array | None
    lent: dict[Any, Array | None]
    temporals: dict[Any, Array]


class AdaptedScorer:
    """People are read once, and reduced to a few cosines of each channel.

    All that uses labels then works on those small arrays, so no test reads them again.
    """

    def __init__(self, cohort: Cohort, keep_details: bool) -> None:
        self.cohort, self.keep_details = cohort, keep_details
        self.people, grid = _reduced_alike(cohort, keep_details)
        analysis = cohort.analysis
        if analysis.max_shift is not None:
            check_max_shift(analysis.max_shift, grid.times)
        self.population = Population.of(
            self.people, grid, given_on(grid, analysis), analysis
        )
        self.is_alone = not cohort.subjects.any()
        self._total: Evidence | None = None
        self._sums: dict[Any, Array] = {}

    def measure(self) -> tuple[dict[Any, PersonResult], dict[str, Sensors], Learned]:
        """Return everyone's result, the common template, and all that was learned."""
        true = {name: own.trials.labels.true for name, own in self.people.items()}
        common = None
        if self._shares_template:
            self._total, self._sums = self._evidence(true)
            common = self._total.common()[0]

        def score(name: Any) -> tuple[Scores, Array | None]:
            model = self._model(name)
            lent = self._lent(name, model, self._total, true)
            return model.score(true[name], lent, self._over_folds), lent

        fits = dict(zip(true, self._over_people(score), strict=True))
        lent = {name: own for name, (_, own) in fits.items()}
        if self.is_alone and self.cohort.analysis.learns_template:
            common = np.mean([self._model(n).effect(true[n]) for n in true], axis=0)
        temporals = {name: own.background.temporal for name, own in self.people.items()}
        learned = Learned(self.population, common, lent, temporals)
        results, template = results_of(
            self.cohort, learned, self.people, fits, self.keep_details
        )
        return results, {self.cohort.analysis.components[0]: template}, learned

    @property
    def batch_size(self) -> int:
        """How many labellings to score at once."""
        counts = [len(own.residuals) for own in self.people.values()]
        size = 4 * sum(counts) + 8 * max(counts) + 24 * len(self.population.prior)
        return max(_BATCH_VALUES // size, 1)

    def shuffled(self, labellings: Mapping[Any, Labellings]) -> dict[Any, Array]:
        """Return each person's (labellings, trials, 1) amplitudes under other labels."""
        total = self._evidence(labellings)[0] if self._shares_template else None

        def score(name: Any) -> Array:
            model = self._model(name)
            lent = self._lent(name, model, total, labellings)
            return model.score(labellings[name], lent, self._over_folds).amplitudes

        return dict(zip(self.people, self._over_people(score), strict=True))

    def reversed(self, signs: Mapping[Any, Array]) -> dict[Any, Array]:
        """Return the amplitudes with the contrast reversed in some people.

        The others' template is a signed sum of one vector each. And to reverse a person is
        to reverse that template, and then their amplitudes.
        """
        true = {name: own.trials.labels.true for name, own in self.people.items()}
        signed = np.column_stack([signs[name] for name in self.people])

        def score(name: Any) -> Array:
            model, own = self._model(name), signs[name][:, None]
            if self._total is None:
                both = np.array([[1], [-1]]) * model.given_template()
                return (
                    own[..., None]
                    * model.score(true[name], both).amplitudes[(own[:, 0] < 0) * 1]
                )
            is_other = [subject_of(other) != subject_of(name) for other in self.people]
            sums = (
                own * signed[:, is_other] @ np.array([*self._sums.values()])[is_other]
            )
            others = replace(self._total - self._own_evidence(name, true), sums=sums)
            return own[..., None] * model.score(true[name], others.common()).amplitudes

        return dict(zip(self.people, self._over_people(score), strict=True))

    @property
    def _shares_template(self) -> bool:
        return self.cohort.analysis.learns_template and not self.is_alone

    def _model(self, name: Any) -> Adaptation:
        return self.population.adaptation(self.people[name], is_member=True)

    def _over_people(self, function: Callable[[Any], Any]) -> list[Any]:
        return self.cohort.mapper(function, list(self.people))

    def _over_folds(self, function: Callable[[Any], Any], folds: Any) -> list[Any]:
        mapper = self.cohort.mapper if len(self.people) == 1 else in_turn
        return mapper(function, folds)

    def _evidence(
        self, labellings: Mapping[Any, Labellings]
    ) -> tuple[Evidence, dict[Any, Array]]:
        """Return everyone's evidence, and each recording's sum under its true labels."""
        names, sums, total = list(self.people), {}, None
        for some in blocks(len(names), 1, _PEOPLE_AT_ONCE):
            each = self.cohort.mapper(
                lambda name: self._model(name).evidence(labellings[name]), names[some]
            )
            for name, own in zip(names[some], each, strict=True):
                total, sums[name] = (
                    own if total is None else total + own,
                    own.sums[0].copy(),
                )
        assert total is not None
        return total, sums

    def _own_evidence(
        self, name: Any, labellings: Mapping[Any, Labellings]
    ) -> Evidence:
        """Return the evidence of all of a person's visits."""
        visits = [own for own in self.people if subject_of(own) == subject_of(name)]
        first, *rest = (self._model(own).evidence(labellings[own]) for own in visits)
        return sum(rest, first)

    def _lent(
        self,
        name: Any,
        model: Adaptation,
        total: Evidence | None,
        labellings: Mapping[Any, Labellings],
    ) -> Array | None:
        """Return the template that a person starts from. It has seen none of their labels."""
        if total is not None:
            return (total - self._own_evidence(name, labellings)).common()
        return model.given_template() if len(model.given) else None


def given_on(grid: Sensors, analysis: Analysis) -> Array:
    """Return the given template on the group's channels and times, or none."""
    if analysis.learns_template:
        return grid.data[:0]
    # Each person has been warned of what does not agree.
    with collect_warnings():
        return analysis.templates.select([0]).on(grid, must_fit=False)


def _reduced_alike(
    cohort: Cohort, keep_details: bool
) -> tuple[dict[Any, Reduced], Sensors]:
    """Reduce people, and once more if their channels or times turn out to differ."""
    is_alone = not cohort.subjects.any()
    people = cohort.run(_reduce, "Reading", repeat((is_alone, keep_details)))
    info, times = common_grid({name: own.sample for name, own in people.items()})
    fullest = max(
        people.values(), key=lambda own: len(on_channels(info, own.sample.info)[0])
    )
    grid = Sensors(np.zeros((1, info["nchan"], len(times))), info, times, None)
    if len(fullest.rows_in(grid)) == info["nchan"]:
        grid = replace(
            grid, data=resampled(fullest.sample, grid.names, times, grid.sfreq)
        )
    count = min(len(times), *(own.residuals.n_times for own in people.values()))
    if not all(own.lies_on(grid, count) for own in people.values()):
        arguments = repeat((is_alone, keep_details, (times[0], times[-1]), count))
        people = cohort.run(_reduce, "Reading again", arguments, grid)
    return people, grid


def _reduce(person: Person, is_alone: bool, *arguments: Any) -> Reduced:
    if is_alone and person.analysis.learns_template:
        person.labels.check_learnable(person.screening.weights)
    return Reduced.of(person, *arguments)


def results_of(
    cohort: Cohort,
    learned: Learned,
    people: Mapping[Any, Reduced],
    fits: Mapping[Any, tuple[Scores, Array | None]],
    keep_details: bool,
) -> tuple[dict[Any, PersonResult], Sensors]:
    """Return each person's result, and the common template."""
    analysis, population = cohort.analysis, learned.population
    grid, scale = population.grid, population.scale[:, None]
    given = to_cosines(given_on(grid, analysis), population.n_cosines)
    shapes = population.prior.followed_by(given)
    shared = population.on_grid(
        given if learned.common is None else shapes.combine(learned.common[None])
    )
    if not shared.data.any():
        raise ValueError(
            "The template is zero: the conditions of the contrast do not differ "
            "between tmin and tmax. Check the contrast and the window."
        )
    search = search_among(analysis, grid.info, grid.times)
    channel, sample = peak_within(shared.data[0], search)

    def templates(name: Any) -> tuple[Sensors, Sensors]:
        """Return the person's template in each fold, and what it started from."""
        scores, lent = fits[name]
        own = population.on_grid(scores.templates[:, 0], people[name].sample)
        if lent is None:
            return own, replace(own, data=own.data.mean(axis=0, keepdims=True))
        return own, population.on_grid(shapes.combine(lent))

    means = {name: own.window_mean for name, own in people.items()}
    if None in means.values():
        # A template that sets an open window must not have seen the trial.
        guides = ((templates(name)[fits[name][1] is not None],) for name in people)
        means = cohort.run(_window_mean, "Averaging", guides, grid)
    results = {}
    for name, window_mean in means.items():
        assert window_mean is not None
        (folds, start), (scores, lent) = templates(name), fits[name]
        rows = people[name].rows_in(grid)
        own, common = folds.data.mean(axis=0), start.data[0]
        a, b = (own / scale)[rows], (common / scale)[rows]
        norms = [
            np.linalg.norm((x / scale)[:, search.window])
            for x in (common, shared.data[0])
        ]
        component = Component(
            scores.amplitudes[0, :, 0],
            scores.absolute[:, 0],
            *window_mean,
            float(common[channel, sample]),
            grid.names[channel],
            str(grid.types[channel]),
            replace(grid, data=own[None]) if keep_details else None,
            main_maps(folds.data, scale) if keep_details else None,
            start if keep_details else None,
            1.0 if lent is None else float(norms[0] / norms[1]),
            0.0 if lent is None else best_shift(a, b) / grid.sfreq,
            float(np.vdot(a, b) / (np.linalg.norm(a) * np.linalg.norm(b) or 1)),
        )
        results[name] = PersonResult(
            people[name].trials, {analysis.components[0]: component}
        )
    return results, shared


def _window_mean(person: Person, guides: Sensors) -> tuple[Array, str]:
    sensors = person.sensors
    shapes = resampled(guides, sensors.names, sensors.times, sensors.sfreq)
    n_folds = len(np.unique(person.labels.folds))
    return person.window_mean(np.broadcast_to(shapes, (n_folds, *shapes.shape[1:])))
