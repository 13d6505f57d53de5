"""How reliable each person's score is, and how many trials it needs."""

import numpy as np
import pandas as pd
from scipy import optimize, stats

from ..._mne.tables import column
from ..._runtime.messages import warn
from ...core.typing import Array
from ...mixed.math.diagnostics import is_centred
from .scores import (
    TableContrast,
    codes,
    finite_values,
    has_weights,
    mean_and_variance,
    members,
    without_outliers,
)

__all__ = ["person_reliability"]


def person_reliability(
    table: pd.DataFrame,
    measure: str = "amplitude",
    *,
    contrast: tuple[str, str] | None = None,
    target: float = 0.8,
) -> pd.DataFrame:
    """Return the reliability of each person's mean and effect, and the trials needed.

    A score is reliable if its error is small beside the true differences between
    people. Those are estimated from the group, in each session. See
    :doc:`/methods/reliability`.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`mne_stbeamformer.compute_amplitudes`, with three people or more. For
        the mean of one condition, give only its rows. Rows flagged as ``outlier`` are
        left out.
    measure : str
        The column to judge. The mean of ``amplitude`` is 0 in everyone, so that of
        ``absolute_amplitude`` is taken.
    contrast : tuple of str | None
        Two values of the column ``condition``. By default, the table's own contrast;
        if it has none, there are only means.
    target : float
        The reliability that ``trials_needed`` aims at.

    Returns
    -------
    reliability : pandas.DataFrame
        One row per ``subject``, ``session`` if there is one, and ``score``, which is
        ``"mean"`` or ``"effect"``, with these columns.

        - ``n_trials``: the trials behind the score, over all its conditions.
        - ``value`` and ``sme``: the score and its standard error.
        - ``true_std``: the standard deviation of people's scores, without their errors.
        - ``reliability``: ``true_std**2 / (true_std**2 + sme**2)``.
        - ``ci_low`` and ``ci_high``: its 95% interval, from that of ``true_std``.
        - ``trials_needed``: the ``n_trials`` that would reach ``target``, with the same
          mix of conditions. It is infinite if people seem not to differ.

    See Also
    --------
    split_half_reliability : One figure for the whole group.
    retest_reliability : From one visit to the next.
    measurement_quality

    References
    ----------
    Luck, Stewart, Simmons and Rhemtulla (2021). Standardized measurement error: A
    universal metric of data quality for averaged event-related potentials.
    Psychophysiology, 58(6), e13793.

    Examples
    --------
    People whose effects have a standard deviation of 0.5, in noise of 1:

    >>> import numpy as np
    >>> import pandas as pd
    >>> import mne_stbeamformer as stb
    >>> rng = np.random.default_rng(0)
    >>> subject, side = np.repeat(np.arange(200), 40), np.tile([1, -1], 4000)
    >>> y = rng.normal(1, 0.5, 200)[subject] * (side > 0) + rng.normal(size=8000)
    >>> table = pd.DataFrame({"subject": subject, "side": side, "y": y})
    >>> effects = stb.stats.person_reliability(table, "y").query("score == 'effect'")
    >>> print(f"{effects['reliability'].median():.1f}")
    0.7
    """
    if not 0 < target < 1:
        raise ValueError(f"target is a reliability between 0 and 1; got {target}.")
    table = without_outliers(table)
    if (n_people := column(table, "subject").nunique()) < 3:
        raise ValueError(
            f"Reliability compares people, and needs three; there are {n_people}. For "
            "one person's standard error, use measurement_quality."
        )
    return _with_reliability(visit_scores(table, measure, contrast), target)


def visit_scores(
    table: pd.DataFrame, measure: str, contrast: tuple[str, str] | None
) -> pd.DataFrame:
    """Return each person's mean and effect in each session, with their errors."""
    keys = [name for name in ("subject", "session") if name in table]
    visits = codes(table, "subject") * len(table) + codes(table, "session")
    visits = pd.factorize(visits)[0]
    found = _means(table, measure, visits) + _effects(table, measure, visits, contrast)
    if not found:
        raise ValueError(
            f"Nobody has a mean or an effect of {measure!r}. Give single trials, and a "
            "contrast or a measure that is not centred."
        )
    scores = pd.DataFrame(found, columns=["row", "score", "n_trials", "value", "sme"])
    return table[keys].iloc[scores.pop("row")].reset_index(drop=True).join(scores)


# A row of the visit, the kind of score, the number of trials, the score and its error.
_Score = tuple[int, str, int, float, float]


def _means(table: pd.DataFrame, measure: str, visits: Array) -> list[_Score]:
    name = f"absolute_{measure}" if f"absolute_{measure}" in table else measure
    values, conditions = finite_values(table, name), codes(table, "condition")
    has_twin = name.startswith("peak_") and name.replace("peak", "absolute", 1) in table
    if has_twin or is_centred(values, visits):
        warn(
            f"{name!r} is centred within each person, so its mean has no reliability "
            "and is left out. Use 'absolute_amplitude' for means."
        )
        return []
    scores = []
    for rows in members(visits):
        if len(rows) > 1:
            mean, variance = mean_and_variance(values[rows], conditions[rows])
            scores.append((rows[0], "mean", len(rows), mean, np.sqrt(variance)))
    return scores


def _effects(
    table: pd.DataFrame, measure: str, visits: Array, contrast: tuple[str, str] | None
) -> list[_Score]:
    has_sides = "side" in table and table["side"].isin([-1, 1]).any()
    if contrast is None and not has_sides and not has_weights(table):
        return []
    design, values = TableContrast.of(table, contrast), finite_values(table, measure)
    scores = []
    for rows in members(visits):
        if parts := design.parts(rows):
            effect, variance, _ = design.effect(values, parts)
            scores.append((rows[0], "effect", len(parts[0]), effect, np.sqrt(variance)))
    if scores and (n_lacking := visits.max() + 1 - len(scores)):
        warn(
            f"{n_lacking} people or sessions lack two trials on each side of the "
            "contrast, and have no row for the effect."
        )
    return scores


def _with_reliability(scores: pd.DataFrame, target: float) -> pd.DataFrame:
    values, errors = scores["value"].to_numpy(), scores["sme"].to_numpy() ** 2
    true = np.full((3, len(scores)), np.nan)
    for rows in members(2 * codes(scores, "session") + codes(scores, "score")):
        if len(rows) >= 3:
            true[:, rows] = _true_variance(values[rows], errors[rows])[:, None]
    if np.isnan(true).any():
        warn(
            "Some sessions have fewer than three people with a score, and get no "
            "reliability. Give the same visit the same name in everyone."
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        reliability, low, high = true / (true + errors)
        needed = scores["n_trials"] * errors / true[0] * target / (1 - target)
    return scores.assign(
        true_std=np.sqrt(true[0]),
        reliability=reliability,
        ci_low=low,
        ci_high=high,
        trials_needed=np.ceil(needed),
    )


def _true_variance(values: Array, errors: Array) -> Array:
    """Return the variance between people and its 95% limits, as in a meta-analysis.

    At the true variance, the weighted squares about the mean follow a chi-squared
    distribution. People with large errors thus have little say.
    """
    if not (unit := values.var()) > 0:
        return np.zeros(3)

    def excess(share: float, expected: float) -> float:
        weights = 1 / (errors + max(share, 1e-12) * unit)
        return weights @ (values - np.average(values, weights=weights)) ** 2 - expected

    freedom = len(values) - 1
    shares = [
        optimize.brentq(excess, 0, 2 * len(values) / expected, (expected,))
        if excess(0, expected) > 0
        else 0.0
        for expected in (freedom, *stats.chi2.ppf([0.975, 0.025], freedom))
    ]
    return unit * np.array(shares)
