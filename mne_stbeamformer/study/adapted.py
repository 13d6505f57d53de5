"""Measure with a template that is adapted to each person."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import repeat
from typing import Any

import numpy as np

from .._mne.common_grid import common_grid, on_channels
from .._mne.sensors import Sensors
from .._mne.templates import check_max_shift, resampled
from ..components.math.group import Adapted, Member, common_template
from ..components.math.hierarchy import Evidence
from ..core.contrast import Labellings
from ..core.typing import Array
from .cohort import Cohort
from .learned import Learned, given_on, results_of
from .person import Person
from .population import Population
from .reduced import Reduced
from .table import PersonResult

# How many coefficients and labels to hold at once, over all labellings.
_BATCH_VALUES = 2**25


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
        given = given_on(grid, analysis)
        self.population = Population.of(self.people, grid, given, analysis)
        self._true = {name: own.trials.labels.true for name, own in self.people.items()}
        self._visits: list[list[Any]] = [[] for _ in range(cohort.subjects.max() + 1)]
        for name, subject in zip(self.people, cohort.subjects, strict=True):
            self._visits[subject].append(name)
        self._total, self._sums = self._evidence(self._true)

    def measure(self) -> tuple[dict[Any, PersonResult], dict[str, Sensors], Learned]:
        """Return everyone's result, the common template, and all that was learned."""
        cohort, population = self.cohort, self.population
        moves = population.moves() if self.keep_details else None
        fits = self._score(self._true, self._total, moves)
        common = None
        if self._total is not None:
            common = common_template(self._total, population.prior)[0]
        elif cohort.analysis.learns_template:
            common = np.mean([*map(self._coefficients, fits, fits.values())], axis=0)
        lent = {name: fit.lent for name, fit in fits.items()}
        temporals = {name: own.background.temporal for name, own in self.people.items()}
        learned = Learned(population, common, lent, temporals)
        results, template = results_of(
            cohort, learned, self.people, fits, self.keep_details
        )
        return results, {cohort.analysis.components[0]: template}, learned

    def batch_size(self, level: str) -> int:
        """Return how many labellings to score at once."""
        counts = [len(own.residuals) for own in self.people.values()]
        size = 8 * max(counts) + 8 * len(self.population.prior)
        # Reversed people give only their effects; shuffled ones hold labels.
        size += 4 * (sum(counts) if level == "trials" else len(counts))
        return max(_BATCH_VALUES // size, 1)

    def shuffled(self, labellings: Mapping[Any, Labellings]) -> dict[Any, Array]:
        """Return people's (labellings, trials, 1) amplitudes under other labels."""
        fits = self._score(labellings, self._evidence(labellings)[0])
        return {name: fit.scores.amplitudes for name, fit in fits.items()}

    def reversed(self, signs: Mapping[Any, Array]) -> dict[Any, Array]:
        """Return people's (labellings, 1) effects, with some people reversed."""
        signed = np.column_stack([signs[visits[0]] for visits in self._visits])
        sums = None if self._total is None else signed @ self._sums

        def jobs() -> Iterator[tuple[Member, Evidence | None, Array]]:
            for subject, member in enumerate(self._members(self._true)):
                own, total = signed[:, subject], self._total
                if total is not None:
                    total = replace(
                        total, sums=sums - np.outer(own, self._sums[subject])
                    )
                yield member, total, own

        return self._by_name(
            self.cohort.map(Member.reversed, jobs(), len(self._visits))
        )

    def _coefficients(self, name: Any, fit: Adapted) -> Array:
        """Return the mean of the folds' templates, for a person alone."""
        prior = self.population.prior.on_channels(
            self.people[name].rows_in(self.population.grid)
        )
        return prior.coefficients(fit.scores.templates.mean(axis=0))[0]

    def _members(self, labellings: Mapping[Any, Labellings]) -> Iterator[Member]:
        """Make each person's model only when it is needed, as it keeps large arrays."""
        for visits in self._visits:
            models = (
                self.population.adaptation(self.people[name], is_member=True)
                for name in visits
            )
            pairs = zip(models, map(labellings.__getitem__, visits), strict=True)
            yield Member(self.population.prior, [*pairs])

    def _by_name(self, each: Iterator[list[Any]]) -> dict[Any, Any]:
        found: dict[Any, Any] = {}
        for visits, own in zip(self._visits, each, strict=True):
            found |= dict(zip(visits, own, strict=True))
        return {name: found[name] for name in self.people}

    def _evidence(
        self, labellings: Mapping[Any, Labellings]
    ) -> tuple[Evidence | None, Array]:
        """Return the total evidence, and each person's sums under the first labels."""
        total, sums = None, []
        if self.cohort.analysis.learns_template and len(self._visits) > 1:
            jobs = zip(self._members(labellings))
            for own in self.cohort.map(Member.evidence, jobs, len(self._visits)):
                total = own if total is None else total + own
                sums.append(own.sums[0].copy())
        return total, np.array(sums)

    def _score(
        self,
        labellings: Mapping[Any, Labellings],
        total: Evidence | None,
        moves: Array | None = None,
    ) -> dict[Any, Adapted]:
        members, count = self._members(labellings), len(self._visits)
        if count == 1:
            return self._by_name(
                own.score(total, moves, self.cohort.over_folds) for own in members
            )
        jobs = ((own, total, moves) for own in members)
        return self._by_name(self.cohort.map(Member.score, jobs, count))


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
    return Reduced.of(person, is_alone, *arguments)
