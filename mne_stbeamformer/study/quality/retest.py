"""How well people's scores agree from one visit to the next."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ..._runtime.messages import listing, warn
from ...core.typing import Array
from .reliability import visit_scores
from .scores import measure_names, without_outliers

__all__ = ["retest_reliability"]


def retest_reliability(
    table: pd.DataFrame,
    measures: str | Sequence[str] | None = None,
    *,
    contrast: tuple[str, str] | None = None,
) -> pd.DataFrame:
    """Return the test-retest reliability of people's means and effects.

    It is the intraclass correlation (ICC) of one visit's score, in a two-way model of
    people and visits. See :doc:`/methods/reliability`.

    Parameters
    ----------
    table : pandas.DataFrame
        A study's table, with the columns ``subject`` and ``session``. People who lack a
        session, and rows flagged as ``outlier``, are left out.
    measures : str | list of str | None
        The columns to judge. By default, the amplitude and the window mean. The mean of
        ``amplitude`` is 0 in everyone, so that of ``absolute_amplitude`` is taken.
    contrast : tuple of str | None
        Two values of the column ``condition``. By default, the table's own contrast;
        if it has none, there are only means.

    Returns
    -------
    reliability : pandas.DataFrame
        One row per ``measure``, ``score`` (``"mean"`` or ``"effect"``) and ``kind``,
        with the ``icc``, its 95% interval ``ci_low`` to ``ci_high``, ``n_people`` and
        ``n_sessions``. The kind ``"agreement"`` is ICC(2,1), and counts a change that
        everyone shares as error. ``"consistency"`` is ICC(3,1), and does not.

    See Also
    --------
    person_reliability : Reliability within one visit.

    References
    ----------
    McGraw and Wong (1996). Forming inferences about some intraclass correlation
    coefficients. Psychological Methods, 1(1), 30-46.

    Examples
    --------
    Lasting effects with a variance of 0.25, and errors with one of 0.1 in each visit:

    >>> import numpy as np
    >>> import pandas as pd
    >>> import mne_stbeamformer as stb
    >>> rng = np.random.default_rng(0)
    >>> subject, session, trial = (axis.ravel() for axis in np.mgrid[:300, :2, :40])
    >>> side = 2 * (trial % 2) - 1
    >>> y = rng.normal(1, 0.5, 300)[subject] * (side > 0) + rng.normal(size=24000)
    >>> table = pd.DataFrame(dict(subject=subject, session=session, side=side, y=y))
    >>> effects = stb.stats.retest_reliability(table, "y").query("score == 'effect'")
    >>> print(f"{effects['icc'].iloc[0]:.1f}")
    0.7
    """
    if (
        "subject" not in table
        or "session" not in table
        or table["session"].nunique() < 2
    ):
        raise ValueError(
            "Test-retest reliability needs a group with two sessions or more. Fit the "
            "study to {subject: {session: epochs}}, or to files with ses- in their "
            "names."
        )
    table = without_outliers(table)
    names = (
        [measures] if isinstance(measures, str) else measures or measure_names(table)
    )
    rows, lacking = [], set[Any]()
    for name in names:
        for score, own in visit_scores(table, name, contrast).groupby(
            "score", sort=False
        ):
            wide = own.pivot(
                index="subject", columns="session", values="value"
            ).dropna()
            _check_enough(wide)
            lacking |= set(table["subject"]) - set(wide.index)
            for kind, values in _intraclass(wide.to_numpy()).items():
                rows.append((name, score, kind, *values, *wide.shape))
    if lacking:
        warn(
            f"Leaving out {listing(sorted(lacking, key=str))}, who lack a session's "
            "score."
        )
    columns = "measure score kind icc ci_low ci_high n_people n_sessions"
    return pd.DataFrame(rows, columns=columns.split())


def _check_enough(wide: pd.DataFrame) -> None:
    if len(wide) < 3 or wide.shape[1] < 2:
        raise ValueError(
            "Test-retest reliability needs three people with a score in each of two "
            f"sessions or more; {len(wide)} have one in {listing(wide.columns)}. Keep "
            "the rows of the sessions to compare, and name each visit alike in "
            "everyone."
        )


def _intraclass(scores: Array) -> dict[str, Array]:
    """Return the ICCs of (people, visits), each with its limits."""
    (n, k), centred = scores.shape, scores - scores.mean()
    of_people, of_visits = centred.mean(axis=1, keepdims=True), centred.mean(axis=0)
    people, visits = k * of_people.var(ddof=1), n * of_visits.var(ddof=1)
    freedom = (n - 1) * (k - 1)
    error = np.sum((centred - of_people - of_visits) ** 2) / freedom
    # Identical visits have an ICC of 1, and must not divide by zero.
    error = max(error, 1e-12 * people)

    def with_limits(others: float, freedom: float) -> Array:
        between = people / np.r_[1, stats.f.ppf([0.975, 0.025], n - 1, freedom)]
        return (between - error) / (between + others)

    others = (k - 1) * error + k * (visits - error) / n
    icc = with_limits(others, freedom)[0]
    # Satterthwaite's freedom for the mix of two mean squares.
    parts = np.array([k * icc * visits, (n * (1 - icc) + k * icc * (n - 1)) * error])
    mixed = parts.sum() ** 2 / np.sum(parts**2 / [k - 1, freedom])
    return {
        "agreement": with_limits(others, mixed),
        "consistency": with_limits((k - 1) * error, freedom),
    }
