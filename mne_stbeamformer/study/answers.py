"""What a report adds to a study's result: other choices, a plan, and reliability."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from .._runtime.messages import collect_warnings, warn
from ..core.typing import Seed
from .findings import Findings
from .fitting import Fit
from .planning.effects import usual_count
from .planning.pilot import Pilot, Target
from .quality.retest import retest_reliability
from .sensitivity import sensitivity
from .tables.readable import ReadableModel
from .tables.results import Result
from .tables.trials import TrialTable

_PEOPLE = (6, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 50, 60)
# As multiples of the pilot's.
_TRIALS = (0.25, 0.375, 0.5, 0.75, 1, 1.5, 2)


@dataclass(frozen=True)
class Answers:
    """Tables by name, for a component, and ``notes`` on any that could not be made."""

    label: str | None
    tables: dict[str, pd.DataFrame]
    notes: list[str]

    @classmethod
    def of(
        cls,
        fit: Fit,
        findings: Findings,
        wanted: dict[str, bool],
        count: int,
        rng: Seed,
    ) -> "Answers":
        """Make the ``wanted`` of "sensitivity" and "plan", and "retest" for visits."""
        measurement, random = fit.measurement, np.random.default_rng(rng)
        makers: dict[str, Callable[[], pd.DataFrame]] = {
            "sensitivity": lambda: _sensitivity(fit, findings, count, random),
            "plan": lambda: _plan(findings, random),
            "retest": lambda: retest_reliability(findings.table),
        }
        has_visits = len(measurement.subjects) > findings.n_people >= 3
        tables: dict[str, pd.DataFrame] = {}
        with collect_warnings() as notes:
            for name, is_wanted in (wanted | {"retest": has_visits}).items():
                try:
                    tables |= {name: makers[name]()} if is_wanted else {}
                # The main result must not be lost for one of these.
                except ValueError as error:
                    warn(f"There is no {name} table. {error}")
        for note in notes:
            warn(note)
        return cls(findings.label, tables, notes)


def reported_models(findings: Findings, formula: str) -> list[ReadableModel]:
    """Fit a formula to a study's components, with the tests that were reported."""
    results = [
        Result.of(findings.measurement, key, True) for key in findings.components
    ]
    tests = {own.name: partial(findings.reported_test, own.key) for own in results}
    return list(TrialTable.of(results).models(formula, results, tests))


def _component(findings: Findings) -> str:
    if len(findings.components) > 1:
        raise ValueError("It needs a study of one template, with the others as nulls.")
    return findings.components[0]


def _sensitivity(
    fit: Fit, findings: Findings, count: int, rng: np.random.Generator
) -> pd.DataFrame:
    if (key := _component(findings)) not in findings.tests:
        raise ValueError("It needs a contrast, and that contrast's permutation test.")
    test = findings.tests[key][0]
    return sensitivity(fit, key, lambda: test, None, None, count, findings.blocks, rng)


def _plan(findings: Findings, rng: np.random.Generator) -> pd.DataFrame:
    measurement = findings.measurement
    pilot = Pilot(
        measurement, _component(findings), lambda: findings.cohort, findings.table
    )
    trials = np.round(usual_count(measurement) * np.array(_TRIALS))
    people = _PEOPLE if findings.n_people > 1 else 1
    return pilot.plan(people, trials.clip(pilot.fewest_trials), Target(), rng)
