"""The numbers of a report: amplitudes, their tests, and a row of checks per person."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._io.people import subject_of
from .._io.runner import Runner
from .._mne.conditions import Contrast
from .._mne.contrasts import sides_of
from .._mne.exchangeable import Blocks
from .._mne.units import display_unit
from .._runtime.messages import collect_warnings, warn
from ..components.diagnostics import TemplateFit, template_fit
from ..components.math.trial_error import standard_errors
from ..core.roc import roc_area
from ..core.typing import Picks, Seed
from ..overlap.corrected import NOT_EXCHANGEABLE
from .cohort import Cohort
from .fitting import Fit
from .grand_average import people_effects
from .measurement import Measurement
from .quality.scores import without_outliers
from .relabelling import FEWEST_PEOPLE, check_test, possible_levels
from .scale import Estimate
from .significance import PermutationTest
from .table import Component, PersonResult, column_name

_FEW_TRIALS = 20
# Below these, an effect is no clear one, and a template is no longer the common one.
_CLEAR_T, _RESEMBLANCE = 2.0, 0.5
# A template that is this like the common one has not moved, whatever shift fits best.
_UNCHANGED = 0.95
# In seconds: a shift worth a flag, and how far to look for one.
_FAR, _MAX_SHIFT = 0.06, 0.15


@dataclass(frozen=True)
class WindowEffect:
    """An effect on the window mean and its 95% interval, in a unit such as µV."""

    effect: float
    low: float
    high: float
    unit: str
    level: str

    def __str__(self) -> str:
        return (
            f"{self.effect:.3g} {self.unit} (95% interval {self.low:.3g} to "
            f"{self.high:.3g}, over {self.level})"
        )


@dataclass(frozen=True)
class Findings:
    """A fit with all that is worth saying about it.

    ``tests`` holds each component's tests, the one to report first. ``notes`` are the
    doubts about the effect, and the tests' warnings. ``fits`` checks the timing of a
    first template that did not adapt. With ``in_volts``, ``table`` has
    ``window_amplitude``.
    """

    measurement: Measurement
    cohort: Cohort
    table: pd.DataFrame
    tests: dict[str, list[PermutationTest]]
    blocks: Blocks
    notes: list[str]
    fits: dict[Any, TemplateFit]
    in_volts: bool

    @classmethod
    def of(
        cls,
        fit: Fit,
        n_permutations: int,
        blocks: Blocks,
        rng: Seed,
        every_level: bool = False,
    ) -> "Findings":
        """Test the contrast, if there is one: over people where there are enough.

        With ``every_level``, a test over people is followed by one over trials.
        """
        measurement, cohort = fit.measurement, fit.scorer.cohort
        with collect_warnings() as notes:
            tests = _tests(fit, n_permutations, blocks, rng, every_level)
        for note in notes:
            warn(note)
        fit.warn_if_doubtful()
        table, fits = measurement.table(fit.in_volts), _timing(measurement, cohort)
        notes = list(dict.fromkeys(fit.said + notes))
        return cls(measurement, cohort, table, tests, blocks, notes, fits, fit.in_volts)

    @property
    def label(self) -> str | None:
        """The name of a single component, if it is a preset."""
        return self.measurement.analysis.preset

    @property
    def first(self) -> PersonResult:
        """The first person's result."""
        return next(iter(self.measurement.results.values()))

    @property
    def n_people(self) -> int:
        """The number of people, however many visits each has."""
        return len(set(map(subject_of, self.measurement.results)))

    @property
    def ordinary_trials(self) -> pd.DataFrame:
        """The table without its outliers."""
        return without_outliers(self.table)

    @property
    def components(self) -> list[str]:
        """The names of the components."""
        return list(self.first.components)

    @property
    def n_outliers(self) -> int:
        """How many trials hold huge artefacts."""
        results = self.measurement.results.values()
        return sum(int(result.trials.is_outlier.sum()) for result in results)

    def column(self, measure: str, component: str | None = None) -> str:
        """Return the table's column of a component; by default of the first."""
        return column_name(measure, component or self.components[0], self.components)

    def reported_test(self, component: str) -> PermutationTest | None:
        """Return the test to report first, if any was run."""
        return next(iter(self.tests.get(component, [])), None)

    def window_effect(self, component: str) -> WindowEffect:
        """Return the effect on the window mean, as any reported test has it."""
        measurement = self.measurement
        factor, unit = display_unit(measurement.first(component).window_kind)
        if isinstance(predictor := measurement.analysis.contrast, str):
            unit += f" per unit of {predictor}"
        if tests := self.tests.get(component):
            level = tests[0].level
            values = tests[0].window_effect, *tests[0].window_interval
        else:
            level = "people" if self.n_people >= FEWEST_PEOPLE else "trials"
            estimate = Estimate.of(
                measurement.results,
                lambda own: own.components[component].window_mean,
                level,
            )
            values = estimate.effect, *estimate.interval
        effect, low, high = (factor * value for value in values)
        return WindowEffect(effect, low, high, unit, level)

    def people(self, component: str | None = None) -> pd.DataFrame:
        """Return one row per recording, those that failed included."""
        component = component or self.components[0]
        measurement, results = self.measurement, self.measurement.results
        rows = {
            name: _row(own, own.components[component]) for name, own in results.items()
        }
        if measurement.analysis.contrast is not None:
            factor, unit = display_unit(measurement.first(component).window_kind)
            amplitude, window = people_effects(measurement, component)
            for name, own, usual in zip(results, amplitude, window, strict=True):
                rows[name] = {
                    f"window amplitude ({unit})": factor * own[0],
                    f"window mean ({unit})": factor * usual[0],
                } | rows[name]
        typical = np.median([row["noise"] for row in rows.values()])
        for name, row in rows.items():
            row["flags"] = [*measurement.warnings.get(name, []), *row["flags"]]
            fit = self.fits.get(name) if component == self.components[0] else None
            if fit is not None and fit.verdict == "mistimed":
                row["flags"].append(_mistimed(fit.best_shift))
            if row["noise"] > 2 * typical:
                row["flags"].append("twice as noisy as most")
        for name, why in measurement.failures.items():
            rows[name] = {"flags": [f"left out: {why}"]}
        table = pd.DataFrame(list(rows.values()))
        table["flags"] = table.pop("flags").map("; ".join)
        table.insert(0, "subject", [str(name) for name in rows])
        return table


def _tests(
    fit: Fit, count: int, blocks: Blocks, rng: Seed, every_level: bool
) -> dict[str, list[PermutationTest]]:
    measurement, random = fit.measurement, np.random.default_rng(rng)
    if measurement.analysis.contrast is None or not count or measurement.n_seen:
        return {}
    check_test(measurement.analysis, None, count)
    if not (levels := possible_levels(measurement, blocks)):
        why = "because no block holds both conditions of the contrast."
        warn(
            NOT_EXCHANGEABLE if measurement.is_corrected else f"No test was run, {why}"
        )
    tests: dict[str, list[PermutationTest]] = {}
    for level in levels if every_level else levels[:1]:
        for name, test in fit.tests(level, count, blocks, random).items():
            tests.setdefault(name, []).append(test)
    return tests


def _row(result: PersonResult, component: Component) -> dict[str, Any]:
    trials, is_used = result.trials, ~result.trials.is_outlier
    noise = standard_errors(
        component.amplitude, trials.labels.true.classes[0], trials.energy, is_used
    )
    row: dict[str, Any] = {
        "epochs": len(trials.rows),
        "outliers": int(trials.is_outlier.sum()),
        "channels": trials.n_channels,
        "rank": trials.rank,
        "noise": np.sqrt(np.mean(noise[is_used] ** 2)),
    }
    flags, sides = [], sides_of(trials.labels.true) * is_used
    counts = [np.sum(sides == side) for side in (1, -1)]
    if (min(counts) or len(sides)) < _FEW_TRIALS:
        flags.append("few trials")
    if min(counts) > 1:
        effect, error, _ = trials.estimate(component.amplitude)
        inside, is_first = sides != 0, sides[sides != 0] > 0
        window = component.window_mean * np.sign(component.height)
        row |= {
            "effect": effect,
            "sme": error,
            "auc": roc_area(is_first, component.amplitude[inside]),
            "window auc": roc_area(is_first, window[inside]),
        }
        t = effect / error if error > 0 else 0
        if t < -_CLEAR_T:
            flags.append("reversed effect")
        elif t < _CLEAR_T:
            flags.append("component not found: no clear effect")
    if component.resemblance < 1 - 1e-9:
        row |= {"shift": 1000 * component.shift, "resemblance": component.resemblance}
        if abs(component.shift) > _FAR and component.resemblance < _UNCHANGED:
            flags.append(_mistimed(component.shift))
        if component.resemblance < _RESEMBLANCE:
            flags.append("own template is unlike the common one")
    return {**row, "flags": flags}


def _mistimed(shift: float) -> str:
    return f"template fits better at {1000 * shift:+.0f} ms"


def _timing(measurement: Measurement, cohort: Cohort) -> dict[Any, TemplateFit]:
    """Check a template that was not fitted to each person against their effect."""
    analysis = measurement.analysis
    is_pair = isinstance(analysis.contrast, tuple | list)
    if (
        analysis.adapts
        or not is_pair
        or not cohort.is_group
        or not cohort.subjects.any()
    ):
        return {}
    people = {name: cohort.people[name] for name in measurement.results}
    shapes = (
        next(iter(r.components.values())).template for r in measurement.results.values()
    )
    runner = Runner(cohort.runner.n_jobs, cohort.runner.cache)
    arguments = ((shape, analysis.contrast, analysis.picks) for shape in shapes)
    return runner.run(_fit, people, arguments, "Checking the template")


def _fit(
    epochs: mne.BaseEpochs, template: mne.Evoked, contrast: Contrast, picks: Picks
) -> TemplateFit:
    reach = min(_MAX_SHIFT, np.ptp(epochs.times) / 4)
    return template_fit(epochs, template, contrast, max_shift=reach, picks=picks)
