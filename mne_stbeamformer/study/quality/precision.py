"""How precise a table's measures are, and how many trials they need."""

from typing import Protocol, runtime_checkable

import numpy as np
import pandas as pd
from scipy import optimize, stats

from ..._mne.tables import column
from ..._runtime.memory import check_draw_memory
from ...core.typing import Seed
from .scores import (
    TableContrast,
    codes,
    finite_values,
    measure_names,
    members,
    random_halves,
    without_outliers,
)

__all__ = ["measurement_quality", "split_half_reliability", "trials_for_power"]


@runtime_checkable
class _Study(Protocol):
    """A :class:`Study`, whose report imports this module."""

    def _trials_needed(self, power: float, alpha: float) -> dict[str, float]: ...


def measurement_quality(
    table: pd.DataFrame,
    contrast: tuple[str, str] | None = None,
    *,
    power: float = 0.8,
    alpha: float = 0.05,
    rng: Seed = 0,
) -> pd.DataFrame:
    """Compare the amplitude with the window mean, as measures of one contrast.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`mne_stbeamformer.compute_amplitudes`. Rows flagged as ``outlier``
        are left out.
    contrast : tuple of str | None
        Two values of the column ``condition``. By default, the table's own contrast.
    power, alpha : float
        What ``trials_for_power`` aims at.
    rng : int | numpy.random.Generator | None
        The seed of the random halves.

    Returns
    -------
    quality : pandas.DataFrame
        One row per measure, with these columns. People count equally.

        - ``effect``: the first condition's mean minus the second's, in its own unit.
        - ``sme``: the standardised measurement error of that difference, which is its
          standard error within a person (root mean square over people).
        - ``effect_size``: Cohen's d of single trials, which has no unit.
        - ``auc``: the chance that a trial of the first condition lies further in the
          effect's direction than one of the second. An amplitude's direction is up.
        - ``reliability``: see :func:`split_half_reliability`. It needs three people.
        - ``trials_for_power``: :func:`trials_for_power` of ``effect_size``. For an
          amplitude, that holds only with a filter as good as this one. One that is
          fitted to fewer trials is worse: to plan a study, give that function the study
          itself.

    Notes
    -----
    If the contrast has weights other than ±1, or is a continuous predictor, the effect
    is the slope on ``contrast_weight``. ``effect_size`` is then the d of two equal
    conditions that would give the same t, so twice ``trials_for_power`` is the total.
    A person with several sessions has one effect, from comparisons within them.

    See Also
    --------
    person_reliability : The error and reliability of each person.

    References
    ----------
    Luck, Stewart, Simmons and Rhemtulla (2021). Standardized measurement error: A
    universal metric of data quality for averaged event-related potentials.
    Psychophysiology, 58(6), e13793.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(100, rng=0)
    >>> table = stb.compute_amplitudes(
    ...     person.epochs, person.template, contrast=("present", "absent")
    ... )
    >>> auc = stb.stats.measurement_quality(table)["auc"]
    >>> bool(auc["amplitude"] > auc["window_mean"])
    True
    """
    table = without_outliers(table)
    design = TableContrast.of(table, contrast)
    people = [
        parts
        for rows in members(codes(table, "subject"))
        if (parts := design.parts(rows))
    ]
    if not people:
        raise ValueError("Nobody has two trials on each side of the contrast.")
    rows = {}
    for name in measure_names(table):
        values = finite_values(table, name)
        each = [(*design.effect(values, p), design.auc(values, p)) for p in people]
        effect, variance, size, auc = np.mean(each, axis=0)
        is_negative = name.startswith("window_mean") and effect < 0
        reliability = np.nan
        if len(people) >= 3:
            reliability = split_half_reliability(
                table, name, contrast=contrast, rng=rng
            )
        rows[name] = {
            "effect": effect,
            "sme": np.sqrt(variance),
            "effect_size": size,
            "auc": 1 - auc if is_negative else auc,
            "reliability": reliability,
            "trials_for_power": trials_for_power(size, power=power, alpha=alpha),
        }
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("measure")


def split_half_reliability(
    table: pd.DataFrame,
    measure: str = "amplitude",
    *,
    by: str = "subject",
    contrast: tuple[str, str] | None = None,
    n_splits: int = 200,
    rng: Seed = 0,
) -> float:
    """Return how well a score ranks people, or items, the same way in each half.

    The halves' correlation is averaged over random splits, and then corrected to the
    full length by the Spearman-Brown formula.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`mne_stbeamformer.compute_amplitudes`. Rows flagged as ``outlier``
        are left out.
    measure : str
        The column to judge.
    by : str
        The column of the units that are ranked. A person's score is their effect,
        as in :func:`measurement_quality`. Any other unit's score is its mean.
    contrast : tuple of str | None
        Two values of the column ``condition``. By default, the table's own contrast.
        With it, every kind of unit is scored by their difference.
    n_splits : int
        The number of random splits.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    reliability : float
        1 if the units' differences are all real, and about 0 if they are all noise.

    See Also
    --------
    person_reliability : For each person, and for means as well as effects.

    References
    ----------
    Spearman (1910). Correlation calculated from faulty data. British Journal of
    Psychology, 3(3), 271-295.

    Examples
    --------
    Effects with a variance of 0.25, and errors with one of 0.1:

    >>> import numpy as np
    >>> import pandas as pd
    >>> import mne_stbeamformer as stb
    >>> rng = np.random.default_rng(0)
    >>> subject, side = np.repeat(np.arange(200), 40), np.tile([1, -1], 4000)
    >>> y = rng.normal(1, 0.5, 200)[subject] * (side > 0) + rng.normal(size=8000)
    >>> table = pd.DataFrame({"subject": subject, "side": side, "y": y})
    >>> round(stb.stats.split_half_reliability(table, "y"), 1)
    0.7
    """
    table = without_outliers(table)
    values, units = finite_values(table, measure), members(column(table, by))
    largest = max(map(len, units), default=0)
    check_draw_memory(n_splits, 3 * largest + 4 * len(units), "n_splits")
    random = np.random.default_rng(rng)
    if by == "subject" or contrast is not None:
        # Only a person's trials are compared within sessions; an item's span people.
        pooled = table.drop(columns="session", errors="ignore")
        design = TableContrast.of(table if by == "subject" else pooled, contrast)
        scores = [
            design.half_effects(values, parts, n_splits, random)
            for parts in map(design.parts, units)
            if parts
        ]
    else:
        scores = [
            np.array(
                [values[h].mean(axis=1) for h in random_halves(rows, n_splits, random)]
            )
            for rows in units
            if len(rows) > 1
        ]
    if len(scores) < 3:
        raise ValueError(
            f"Reliability needs three values of {by!r} with two trials or more on each "
            f"side; there are {len(scores)}."
        )
    halves = np.array(scores)
    correlation = stats.pearsonr(halves[:, 0], halves[:, 1], axis=0).statistic.mean()
    return float(2 * correlation / (1 + correlation))


def trials_for_power(
    effect_size: float | _Study, *, power: float = 0.8, alpha: float = 0.05
) -> float:
    """Return the trials per condition that a t-test, or a whole study, needs.

    Parameters
    ----------
    effect_size : float | Study
        Cohen's d of single trials, for a two-sided t-test in one person. Or a study,
        for its own test with as many people. That allows for the filter and the
        template getting worse with fewer trials, which an amplitude's d does not.
        :meth:`mne_stbeamformer.Study.plan` shows how uncertain the answer is.
    power : float
        The chance of finding the effect.
    alpha : float
        The level of the test.

    Returns
    -------
    n_trials : float
        A whole number, at least 2, or as many as a study has folds. It is infinite if
        no number of trials is enough.

    See Also
    --------
    measurement_quality, mne_stbeamformer.Study.plan

    References
    ----------
    Cohen (1988). Statistical power analysis for the behavioral sciences, 2nd edition.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> stb.stats.trials_for_power(0.5)
    64.0
    """
    if not 0 < alpha < power < 1:
        raise ValueError(f"Give 0 < alpha < power < 1; got {alpha} and {power}.")
    if isinstance(effect_size, _Study):
        return effect_size._trials_needed(power, alpha)["amplitude"]
    size = abs(effect_size)
    if not size > 1e-4:
        return float("inf")

    def shortfall(n: float) -> float:
        freedom = 2 * n - 2
        critical = stats.t.isf(alpha / 2, freedom)
        return power - stats.nct.sf(critical, freedom, size * np.sqrt(n / 2))

    if size > 1e3 or shortfall(2) <= 0:
        return 2.0
    normal = 2 * ((stats.norm.isf(alpha / 2) + stats.norm.ppf(power)) / size) ** 2
    return float(np.ceil(optimize.brentq(shortfall, 2, 2 * normal + 30)))
