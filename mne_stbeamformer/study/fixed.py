"""Measure with templates that do not adapt: given ones, or the others' wave."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from .._mne.common_grid import mean_on_fullest
from .._mne.sensors import Sensors
from .._mne.templates import DEFAULT_NAME, check_max_shift, resampled
from .._runtime.workers import in_threads
from ..components.fit import check_templates
from ..components.math.alignment import shift_grid
from ..components.math.crossfit import Scores, cross_fit
from ..components.math.fixed_filters import FixedFilters
from ..components.math.fold_templates import (
    BestShift,
    Given,
    RefinedWave,
    TemplateSource,
)
from ..components.math.window_mean import main_maps, peak_within
from ..components.pooling import Contribution, Pool
from ..core.contrast import Labellings
from ..core.typing import Array
from .cohort import Cohort
from .person import Person
from .table import Component, PersonResult

# How many values of templates to hold at once, over labellings and people.
_BATCH_VALUES = 2**24
# The products of a batch's templates grow with the square of their number.
_MOST_TEMPLATES = 250


class FixedScorer:
    """Each person is read, filtered and scored in one go."""

    def __init__(self, cohort: Cohort, keep_details: bool) -> None:
        self.cohort, self.keep_details = cohort, keep_details
        self._true: dict[Any, Labellings] = {}
        self._amplitudes: dict[Any, Array] = {}
        self._contrasts: dict[Any, Array] = {}
        self._n_values = 0

    def measure(self) -> tuple[dict[Any, PersonResult], dict[str, Sensors], None]:
        """Return everyone's result, and each component's mean template."""
        shared, borrowed = self._borrow(None)
        arguments = ((own, self.keep_details, self._n_jobs) for own in borrowed)
        outcomes = self.cohort.run(_measure, "Measuring", arguments, shared)
        results = {name: result for name, (result, _) in outcomes.items()}
        shapes = [own for _, own in outcomes.values()]
        self._n_values = sum(own.data[0].size for own in shapes)
        for name, result in results.items():
            columns = [own.amplitude for own in result.components.values()]
            self._amplitudes[name] = np.column_stack(columns)[None]
            self._true[name] = true = result.trials.labels.true
            self._contrasts[name] = true.coefficients(~result.trials.is_outlier * 1.0)[
                0
            ]
        mean, keys = mean_on_fullest(shapes), self.cohort.analysis.components
        return (
            results,
            {k: replace(mean, data=mean.data[[i]]) for i, k in enumerate(keys)},
            None,
        )

    @property
    def _n_jobs(self) -> int | None:
        return 1 if self.cohort.is_group else self.cohort.runner.n_jobs

    def batch_size(self, level: str) -> int:
        """Return how many labellings to score at once."""
        analysis = self.cohort.analysis
        if analysis.center == "condition" and (analysis.method, analysis.cov) != (
            "full",
            "auto",
        ):
            # Nothing is shared between these, so batches only serve to show progress.
            return 20
        if analysis.shapes_by_labels:
            return int(np.clip(_BATCH_VALUES // self._n_values, 1, _MOST_TEMPLATES))
        labels = (own.values.size * own.n_levels for own in self._true.values())
        return int(np.clip(_BATCH_VALUES // sum(labels), 1, 1000))

    def reversed(self, signs: Mapping[Any, Array]) -> dict[Any, Array]:
        """Return (labellings, components) effects, with some people reversed."""
        flipped = {k: own.flipped(signs[k]) for k, own in self._true.items()}
        return {
            name: signs[name][:, None] * (self._contrasts[name] @ amplitudes)
            for name, amplitudes in self.shuffled(flipped).items()
        }

    def shuffled(self, labellings: Mapping[Any, Labellings]) -> dict[Any, Array]:
        """Return each person's (labellings or 1, trials, components) amplitudes."""
        analysis = self.cohort.analysis
        is_moved = any(np.ptp(own.classes, axis=0).any() for own in labellings.values())
        if not analysis.shapes_by_labels and not (
            analysis.center == "condition" and is_moved
        ):
            return self._amplitudes
        shared, borrowed = self._borrow(labellings)
        pairs = zip(borrowed, self.cohort.people, strict=False)
        arguments = ((own, labellings[name], self._n_jobs) for own, name in pairs)
        return self.cohort.run(_rescore, "Scoring", arguments, shared, cached=False)

    def _borrow(
        self, labellings: Mapping[Any, Labellings] | None
    ) -> tuple[Sensors | None, Iterator[Sensors | None]]:
        """Return the group's channels, and for each person the others' templates."""
        cohort = self.cohort
        if cohort.analysis.learns_template and cohort.subjects.any():
            each = ((labellings and labellings[name],) for name in cohort.people)
            parts = cohort.run(_contribute, "Averaging", each, cached=not labellings)
            if (subjects := cohort.subjects).any():
                pool = Pool.of(parts, cohort.analysis)
                shared = replace(pool, labellings=pool.labellings[:1]).templates()
                return shared, (pool.templates(subjects != own) for own in subjects)
        return None, repeat(None)


def _contribute(person: Person, labellings: Labellings | None) -> Contribution:
    weights = person.analysis.trial_weights(person.screening)
    labels = labellings or person.labels.true
    return Contribution.of(person.sensors, person.analysis, labels, weights)


def _source(person: Person, borrowed: Sensors | None) -> TemplateSource:
    sensors, analysis = person.sensors, person.analysis
    if borrowed is not None:
        each = resampled(borrowed, sensors.names, sensors.times, sensors.sfreq)
        shapes = np.concatenate([each[:1], person.shapes])
        names = [DEFAULT_NAME, *analysis.templates.names]
        check_templates(shapes, names, sensors, person.recipe, person.residuals)
        return Given(each[:, None])
    if not analysis.shapes_by_labels:
        return Given(person.measured[None])
    weights = analysis.trial_weights(person.screening)
    person.labels.check_learnable(weights)
    if analysis.max_shift is None:
        search = person.search if analysis.refine else None
        return RefinedWave(sensors.types, weights, search, analysis.is_denoised)
    check_max_shift(analysis.max_shift, sensors.times)
    shifts = shift_grid(analysis.max_shift, sensors.sfreq)
    return BestShift(person.measured[0], shifts, person.recipe)


def _score(
    person: Person, borrowed: Sensors | None, labellings: Labellings, n_jobs: int | None
) -> Scores:
    measure = FixedFilters(
        person.residuals,
        labellings,
        _source(person, borrowed),
        person.targets(),
        person.recipe,
        person.analysis.center == "condition",
    )
    mapper = partial(in_threads, n_jobs=n_jobs, label="Folds")
    return cross_fit(
        person.residuals, person.labels.folds, person.recipe, measure, mapper
    )


def _rescore(
    person: Person, borrowed: Sensors | None, labellings: Labellings, n_jobs: int | None
) -> Array:
    return _score(person, borrowed, labellings, n_jobs).amplitudes


def _measure(
    person: Person, borrowed: Sensors | None, keep_details: bool, n_jobs: int | None
) -> tuple[PersonResult, Sensors]:
    """Return a person's result, and their templates as means over the folds."""
    trials, sensors = person.trials(keep_details), person.sensors
    scores = _score(person, borrowed, person.labels.true, n_jobs)
    means = replace(sensors, data=scores.templates.mean(axis=0), inst=None)
    components = {}
    for index, name in enumerate(person.analysis.components):
        shape, folds = means.data[index], scores.templates[:, index]
        channel, sample = peak_within(shape, person.search)
        components[name] = Component(
            scores.amplitudes[0, :, index],
            scores.absolute[:, index],
            *person.window_mean(folds),
            float(shape[channel, sample]),
            sensors.names[channel],
            str(sensors.types[channel]),
            replace(means, data=shape[None]) if keep_details else None,
            main_maps(folds, person.space.scale[:, None]) if keep_details else None,
        )
    return PersonResult(trials, components), means
