"""The result of a permutation test."""

from dataclasses import dataclass

import numpy as np
from scipy.stats import t as student

from .._io.people import subject_numbers
from .._mne.units import display_unit
from .._runtime.summaries import Summary
from ..core.nulls import null_pvalues
from ..core.typing import Array
from .measurement import Measurement
from .relabelling import Outcome
from .scale import CONFIDENCE, Estimate

__all__ = ["PermutationTest"]


@dataclass(frozen=True, eq=False, repr=False)
class PermutationTest(Summary):
    """The result of :func:`permutation_test`.

    Attributes
    ----------
    pvalue : float
        The share of labellings, the true one included, whose statistic is as extreme.
    statistic : float
        Over trials, Student's t of the cross-fitted amplitudes; for a group, the sum of
        the people's t divided by the root of their number. Over people, the one-sample
        t of their effects.
    null_distribution : ndarray, shape (n_permutations,)
        The statistic under other labels. It is shorter if there are fewer ways to
        reverse people, and then holds them all.
    effect : float
        The contrast of the amplitudes, in templates, averaged over people: a difference
        of means, a weighted sum of means, or a slope.
    alternative : "greater" | "two-sided"
        A template that was learned, adapted or shifted points toward the effect, so
        only a positive statistic counts. With a fixed template, both signs do.
    n_subjects : int
        The number of people who were tested.
    level : "trials" | "people"
        What was exchanged.
    interval : tuple of float
        The effect's 95% confidence interval. Over people it is for the population, and
        over trials for these people. With a learned template or blocks, the
        permutations may widen it, so it varies from run to run if they are few.
    peak_effect, peak_interval : float, tuple of float
        The same for ``peak_amplitude``, in volts or tesla. A learned template's peak is
        itself an estimate, and too low in weak data, so it gets no interval (NaN).
    window_effect, window_interval : float, tuple of float
        The effect in volts or tesla on the scale of the window mean, and its 95%
        interval. These are the window mean's own, and hold for any template.

    See Also
    --------
    permutation_test

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(100, rng=0)
    >>> test = stb.stats.permutation_test(
    ...     person.epochs, person.template, contrast=("present", "absent"), rng=0
    ... )
    >>> test.interval[0] < 1 < test.interval[1]
    True
    """

    pvalue: float
    statistic: float
    null_distribution: Array
    effect: float
    alternative: str
    n_subjects: int
    level: str = "trials"
    interval: tuple[float, float] = (np.nan, np.nan)
    peak_effect: float = np.nan
    peak_interval: tuple[float, float] = (np.nan, np.nan)
    window_effect: float = np.nan
    window_interval: tuple[float, float] = (np.nan, np.nan)
    _window_kind: str = "misc"

    def _summary(self) -> dict[str, str]:
        low, high = self.interval
        factor, unit = display_unit(self._window_kind)
        size, *ends = (factor * x for x in (self.window_effect, *self.window_interval))
        in_volts = f"{size:.3g} {unit} (95% interval {ends[0]:.3g} to {ends[1]:.3g})"
        is_signed, null = self.alternative == "greater", self.null_distribution
        tail = "one-sided toward the template" if is_signed else self.alternative
        found = self.statistic if is_signed else abs(self.statistic)
        others = null if is_signed else np.abs(null)
        # Reversing everyone gives the same statistic, but for rounding.
        is_least = not np.any(others > found + 1e-6 * abs(found))
        whom = "these people only" if self.n_subjects > 1 else "this person only"
        return {
            "p": f"{self.pvalue:.3g} ({tail}, over {self.level})"
            + ", the least that this test can give" * is_least,
            "Holds for": "the population" if self.level == "people" else whom,
            "Statistic": f"{self.statistic:.3g}",
            "Effect": f"{self.effect:.3g} templates",
            "95% interval": f"{low:.3g} to {high:.3g}",
            **({} if np.isnan(size) else {"In the window mean": in_volts}),
            "Permutations": str(len(self.null_distribution)),
            "People": str(self.n_subjects),
        }


def summarised(
    outcome: Outcome, measurement: Measurement, key: str, level: str, is_blocked: bool
) -> PermutationTest:
    """Return the p-value and the intervals of one component."""
    analysis, statistics = measurement.analysis, outcome.statistics
    is_signed = analysis.shapes_by_labels
    extremity = statistics if is_signed else np.abs(statistics)
    critical = student.ppf((1 + CONFIDENCE) / 2, outcome.freedom)
    # Folds that depend on each other, or blocks that differ, widen the null beyond t's.
    if is_signed or is_blocked:
        share = (1 + CONFIDENCE) / 2 if is_signed else CONFIDENCE
        critical = max(critical, np.quantile(extremity[1:], share, method="lower"))
    (effect, peak), (reach, peak_reach) = outcome.effects, critical * outcome.errors
    if analysis.learns_template:
        peak_reach = np.nan
    tested = {name: measurement.results[name] for name in outcome.names}
    window = Estimate.of(tested, lambda own: own.components[key].window_mean, level)
    return PermutationTest(
        float(null_pvalues(extremity[1:], extremity[0])),
        float(statistics[0]),
        statistics[1:],
        float(effect),
        "greater" if is_signed else "two-sided",
        int(subject_numbers(tested).max()) + 1,
        level,
        (float(effect - reach), float(effect + reach)),
        float(peak),
        (float(peak - peak_reach), float(peak + peak_reach)),
        window.effect,
        window.interval,
        measurement.first(key).window_kind,
    )
