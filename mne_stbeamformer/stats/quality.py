"""How precise a table's measures are, and how many trials they need."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from scipy import optimize, stats

from .._containers.tables import column, contrast_sides
from ..core.typing import Array, Seed

__all__ = ["measurement_quality", "split_half_reliability", "trials_for_power"]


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
        From :func:`mne_stbeamformer.compute_amplitudes`.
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

        - ``effect``: the first side's mean minus the second's, in the measure's unit.
        - ``sme``: the standardised measurement error of that difference, which is its
          standard error within a person (root mean square over people).
        - ``effect_size``: Cohen's d of single trials, which has no unit.
        - ``auc``: the chance that a trial of the first side lies further in the
          effect's direction than one of the second. An amplitude's direction is up.
        - ``reliability``: see :func:`split_half_reliability`. It needs three people.
        - ``trials_for_power``: see :func:`trials_for_power`.
    """
    sides = contrast_sides(table, contrast)
    people = _units(table, "subject") if "subject" in table else [np.arange(len(table))]
    people = [
        rows for rows in people if min(np.sum(sides[rows] == s) for s in (1, -1)) > 1
    ]
    if not people:
        raise ValueError("Nobody has two trials on each side of the contrast.")
    rows = {}
    for name in _measures(table):
        values = _values(table, name)
        each = np.array([_person_quality(values[r], sides[r]) for r in people])
        effect, variance, size, auc = each.mean(axis=0)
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
        From :func:`mne_stbeamformer.compute_amplitudes`.
    measure : str
        The column to judge.
    by : str
        The column of the units that are ranked. A person's score is the difference
        between the sides of the contrast. Any other unit's score is its mean.
    contrast : tuple of str | None
        Two values of the column ``condition``. By default, the table's own contrast.
        With it, every kind of unit is scored by the difference.
    n_splits : int
        The number of random splits.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    reliability : float
        1 if the units' differences are all real, and about 0 if they are all noise.
    """
    values = _values(table, measure)
    is_difference = by == "subject" or contrast is not None
    sides = contrast_sides(table, contrast) if is_difference else np.ones(len(table))
    signs = (1, -1) if is_difference else (1,)
    random = np.random.default_rng(rng)
    scores = []
    for rows in _units(table, by):
        parts = [sign * values[rows][sides[rows] == sign] for sign in signs]
        if min(map(len, parts)) >= 2:
            scores.append(sum(_half_means(part, n_splits, random) for part in parts))
    if len(scores) < 3:
        raise ValueError(
            f"Reliability needs three values of {by!r} with two trials or more on each "
            f"side; there are {len(scores)}."
        )
    halves = np.array(scores)
    correlation = stats.pearsonr(halves[:, 0], halves[:, 1], axis=0).statistic.mean()
    return float(2 * correlation / (1 + correlation))


def trials_for_power(
    effect_size: float, *, power: float = 0.8, alpha: float = 0.05
) -> float:
    """Return the trials per condition that a two-sided t-test in one person needs.

    Parameters
    ----------
    effect_size : float
        Cohen's d of single trials. One that was estimated from few trials is uncertain,
        and so is the answer.
    power : float
        The chance of finding the effect.
    alpha : float
        The level of the test.

    Returns
    -------
    n_trials : float
        A whole number, at least 2, or infinity if there is no effect.
    """
    if not 0 < alpha < power < 1:
        raise ValueError(f"Give 0 < alpha < power < 1; got {alpha} and {power}.")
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


def _person_quality(values: Array, sides: Array) -> tuple[float, float, float, float]:
    first, second = values[sides > 0], values[sides < 0]
    effect = first.mean() - second.mean()
    squares = len(first) * first.var() + len(second) * second.var()
    pooled = np.sqrt(squares / (len(first) + len(second) - 2))
    auc = stats.mannwhitneyu(first, second, method="asymptotic").statistic
    variance = stats.sem(first) ** 2 + stats.sem(second) ** 2
    size = effect / pooled if pooled > 0 else np.nan
    return effect, variance, size, auc / len(first) / len(second)


def _half_means(values: Array, n_splits: int, random: np.random.Generator) -> Array:
    shuffled = random.permuted(np.tile(values, (n_splits, 1)), axis=1)
    return np.array([half.mean(axis=1) for half in np.array_split(shuffled, 2, axis=1)])


def _measures(table: pd.DataFrame) -> Sequence[str]:
    """Return the measures: they are the columns that have a standard error."""
    names = [
        name
        for name in map(str, table.columns)
        for kind in ("amplitude", "window_mean")
        if name.startswith(kind) and name.replace(kind, f"{kind}_se", 1) in table
    ]
    return names or ["amplitude", "window_mean"]


def _values(table: pd.DataFrame, name: str) -> Array:
    values = column(table, name).to_numpy(float)
    if not np.isfinite(values).all():
        raise ValueError(f"The column {name!r} has missing values. Drop those rows.")
    return values


def _units(table: pd.DataFrame, by: str) -> list[Array]:
    codes, levels = pd.factorize(column(table, by))
    return [np.flatnonzero(codes == code) for code in range(len(levels))]
