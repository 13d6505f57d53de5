"""Fit a study, and keep what its tests need."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from .._io.joins import Table
from .._mne.exchangeable import Blocks
from .._runtime.messages import collect_warnings, warn
from ..core.typing import Seed
from . import checks
from .cohort import Cohort
from .measurement import Measurement, Scorer, measure
from .neighbours import with_neighbours
from .overlap import doubt_about_timing
from .relabelling import check_test, relabelled
from .significance import PermutationTest, summarised


@dataclass(frozen=True)
class Fit:
    """A measurement, the scorer that can repeat it, and the doubts about its meaning.

    ``said`` holds the doubts that the user has been warned of. With ``in_volts``, the
    user is shown ``window_amplitude``.
    """

    measurement: Measurement
    scorer: Scorer
    in_volts: bool = False
    said: list[str] = field(default_factory=list)
    _checked: set[str] = field(default_factory=set)

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        participants: Table | None = None,
        keep_details: bool = True,
        in_volts: bool = False,
    ) -> "Fit":
        """Measure people, and warn if a clear effect is not the named component."""
        measurement, scorer = measure(cohort, participants, keep_details)
        fit = cls(with_neighbours(measurement, cohort), scorer, in_volts)
        fit.say(doubt_about_timing(measurement))
        fit.warn_if_doubtful()
        return fit

    def warn_if_doubtful(self, significant: Sequence[str] = ()) -> None:
        """Give all doubts about the effects that are clear, or ``significant``."""
        measurement = self.measurement
        in_window: Callable[[], Measurement] = cache(self._in_window)
        for key, scale in measurement.scales.items():
            is_clear = scale.t > checks.CLEAR
            if (is_clear or key in significant) and key not in self._checked:
                self._checked.add(key)
                # The released calls do not place a weak effect: its map is too noisy.
                of_place = is_clear or self.in_volts
                for doubt in checks.doubts(measurement, key, in_window, of_place):
                    self.say(doubt)
            self.say(checks.poor_template(measurement, key))
            self.say(checks.missing_scale(measurement, key) if self.in_volts else None)

    def say(self, doubt: str | None) -> None:
        """Warn of a doubt, once."""
        if doubt and doubt not in self.said:
            self.said.append(doubt)
            warn(doubt)

    def _in_window(self) -> Measurement:
        cohort = self.scorer.cohort
        analysis = replace(cohort.analysis, span="window")
        with collect_warnings():
            return measure(cohort.under(analysis), keep_details=False)[0]

    def tests(
        self, level: str, count: int, blocks: Blocks, rng: Seed
    ) -> dict[str, PermutationTest]:
        """Test each component, fitting again all that uses the labels."""
        measurement = self.measurement
        check_test(measurement.analysis, level, count)
        if measurement.n_seen:
            raise ValueError(
                f"The template has seen the labels of {measurement.n_seen} of these "
                "trials, so shuffling cannot make the test fair. Leave the template "
                "out, and the test learns one for each shuffle."
            )
        random = np.random.default_rng(rng)
        outcomes = relabelled(measurement, self.scorer, level, count, blocks, random)
        within = measurement.analysis.groups if blocks is None else blocks
        is_blocked = level == "trials" and within is not None and within is not False
        tests = {
            key: summarised(outcome, measurement, key, level, is_blocked)
            for key, outcome in outcomes.items()
        }
        self.warn_if_doubtful([key for key, own in tests.items() if own.pvalue <= 0.05])
        return tests
