"""Power over people and trials, for the amplitude and for the window mean."""

import itertools
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from ..._mne.units import display_unit
from ...core.contrast import Labellings
from ...core.typing import Array, Seed
from ...overlap.corrected import NOT_EXCHANGEABLE
from ..cohort import Cohort
from ..measurement import Measurement
from ..relabelling import FEWEST_PEOPLE
from .effects import Effect, group_numbers, slope_labels, usual_count
from .learning import Learning
from .power import Question, Truths

_N_DRAWS = 1000
# Each half of the pilot must have people to lend a template to each other.
_SMALLEST_PILOT = 4
_MOST_TRIALS = 100_000


@dataclass(frozen=True)
class Target:
    """The effect to be found, as :meth:`Study.plan` describes it."""

    effect: float | None = None
    slope: str | None = None
    group: str | bool | None = None
    alpha: float = 0.05

    def __post_init__(self) -> None:
        if not 0 < self.alpha < 1:
            raise ValueError(f"alpha must lie between 0 and 1; got {self.alpha!r}.")
        is_number = isinstance(self.effect, Real) and 0 < abs(self.effect) < np.inf
        if self.effect is not None and not is_number:
            raise ValueError(
                f"effect must be one number other than 0, such as 2e-6 for 2 µV; got "
                f"{self.effect!r}."
            )
        if self.group is True and self.effect is None:
            raise ValueError(
                "group=True needs effect: the difference between the groups."
            )

    @property
    def is_contrast(self) -> bool:
        """Whether the study's own contrast is tested."""
        return self.slope is None and not self.group


@dataclass(frozen=True)
class Pilot:
    """A study's measurement of the component ``key``, its epochs and its table."""

    measurement: Measurement
    key: str
    cohort: Callable[[], Cohort]
    table: pd.DataFrame

    def plan(
        self, n_people: Any, n_trials: Any, target: Target, rng: Seed
    ) -> pd.DataFrame:
        """Return the power of each design and measure, with its 95% interval."""
        people, trials = (
            _counts(n_people, "n_people", 1),
            [int(usual_count(self.measurement))],
        )
        if n_trials is not None:
            trials = _counts(n_trials, "n_trials", self.fewest_trials)
        self._check_people(people, target)
        questions, rows = self._questions(min(trials), target, _N_DRAWS, rng), []
        for size, count, measure in itertools.product(people, trials, questions):
            power = questions[measure].power(size, count)
            limits = np.quantile(power[1:], [0.025, 0.975])
            rows.append((size, count, measure, power[0], *limits))
        columns = ["n_people", "n_trials", "measure", "power", "ci_low", "ci_high"]
        return pd.DataFrame(rows, columns=columns)

    def trials_needed(self, power: float, alpha: float) -> dict[str, float]:
        """Return each measure's fewest trials that give as many people this power."""
        target, counts = Target(alpha=alpha), range(self.fewest_trials, _MOST_TRIALS)
        self._check_people([self._n_people], target)

        def needed(question: Question) -> float:
            curve = partial(question.power, self._n_people)
            place = bisect_left(counts, power, key=lambda count: curve(count)[0])
            return float(counts[place]) if place < len(counts) else np.inf

        questions = self._questions(counts[0], target, 0, 0)
        return {measure: needed(question) for measure, question in questions.items()}

    @property
    def _n_people(self) -> int:
        return int(self.measurement.subjects.max()) + 1

    @property
    def _labels(self) -> list[Labellings]:
        return [own.trials.labels.true for own in self.measurement.results.values()]

    @property
    def fewest_trials(self) -> int:
        """The fewest trials per condition that can be cross-fitted."""
        first = next(iter(self.measurement.results.values()))
        return max(int(first.trials.labels.folds.max()) + 1, 3)

    def _questions(
        self, least_trials: int, target: Target, n_draws: int, rng: Seed
    ) -> dict[str, Question]:
        measurement, random = self.measurement, np.random.default_rng(rng)
        self._check(target)
        labels, groups = self._labels, None
        if target.slope is not None:
            labels = slope_labels(measurement, self.table, target.slope)
        if target.group and target.group is not True:
            groups = group_numbers(measurement, self.table, target.group)
        components = [own.components[self.key] for own in measurement.results.values()]
        amplitudes = [own.in_common_unit for own in components]
        ours, window = (
            Truths.of(
                Effect.of(measurement, values, labels, groups),
                self._n_people == 1,
                n_draws,
                random,
            )
            for values in (amplitudes, [own.window_mean for own in components])
        )
        if target.effect is not None:
            self._check_unit(target.effect, window)
            window = replace(window, size=np.full(n_draws + 1, abs(target.effect)))
            ours = replace(
                ours, size=window.size / self._volts_per_unit(n_draws, random)
            )
        n_groups, n_conditions = 2 if target.group else 1, self._labels[0].n_levels
        plain = Question(window, self._n_people, n_groups, n_conditions, target.alpha)
        learning = Learning.of(measurement, self.cohort(), least_trials / ours.n_trials)
        filtered = replace(
            plain, truths=ours, learning=learning, is_permuted=target.is_contrast
        )
        if measurement.analysis.learns_template:
            contrast = Effect.of(measurement, amplitudes, self._labels)
            filtered = replace(filtered, contrast=contrast)
        return {"amplitude": filtered, "window_mean": plain}

    def _volts_per_unit(self, n_draws: int, rng: np.random.Generator) -> Array:
        """Return the scale of the amplitudes, and then draws of it."""
        scale = self.measurement.scales[self.key]
        if not abs(scale.factor) > scale.error:
            raise ValueError(
                "The pilot's window mean shows too little of the component to say how "
                "many volts an amplitude is. Leave effect out to plan for the pilot's "
                "own effect, or choose a window and sites that show it."
            )
        errors = rng.standard_t(min(scale.freedom, 1e6), n_draws) * scale.error
        return (abs(scale.factor) + np.r_[0, errors]).clip(1e-3 * abs(scale.factor))

    def _check_unit(self, effect: float, window: Truths) -> None:
        factor, unit = display_unit(self.measurement.first(self.key).window_kind)
        if abs(effect) > 1e3 * np.sqrt(window.noise[0]):
            raise ValueError(
                f"effect={effect:g} is {factor * effect:g} {unit}, far beyond these "
                f"data. Give it in SI units: {effect / factor:g} for {effect:g} {unit}."
            )

    def _check_people(self, planned: list[int], target: Target) -> None:
        if self._n_people == 1 and planned == [1] and not target.group:
            return
        if self._n_people < _SMALLEST_PILOT:
            raise ValueError(
                f"A plan for a group needs a pilot of {_SMALLEST_PILOT} people or "
                f"more, to show how people differ; this one has {self._n_people}. A "
                "study of one person can plan that person's trials, with n_people=1."
            )
        least = max(FEWEST_PEOPLE, int(np.ceil(1 - np.log2(target.alpha))))
        if min(planned) < least:
            raise ValueError(
                f"A test over people needs {least} or more to reach p < "
                f"{target.alpha:g}, not {min(planned)}. Use Study.plan with more, or "
                "fit a study to one person to plan their trials."
            )

    def _check(self, target: Target) -> None:
        measurement, analysis = self.measurement, self.measurement.analysis
        if analysis.contrast is None and target.slope is None:
            raise ValueError(
                "This study has no contrast to plan for. Fit it with one, or name a "
                "slope."
            )
        if self._n_people == 1 and measurement.is_corrected:
            raise ValueError(NOT_EXCHANGEABLE)
        if measurement.n_seen:
            raise ValueError(
                "The template has seen the labels of the pilot, so its effect is too "
                "large. Fit the pilot without that template."
            )
        if analysis.learns_template and not measurement.scales[self.key].is_measured:
            raise ValueError(
                f"The pilot is too small: it does not show {analysis.name} clearly, so "
                "its template is mostly noise. Add people or trials. Or fit it with a "
                "template, such as draw_template gives, and plan for an effect of your "
                "choice."
            )


def _counts(given: Any, name: str, least: int) -> list[int]:
    counts = list(given) if np.iterable(given) else [given]
    if not counts or not all(
        isinstance(n, Real) and float(n) >= least and n % 1 == 0 for n in counts
    ):
        raise ValueError(
            f"{name} must be a whole number of {least} or more, or a list of such; got "
            f"{given!r}."
        )
    return list(dict.fromkeys(map(int, counts)))
