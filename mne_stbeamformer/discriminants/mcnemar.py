"""Compare two classifiers on the same trials."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from .._runtime.messages import check_option, listing
from .._runtime.summaries import Summary

__all__ = ["McNemarTest", "mcnemar_test"]


@dataclass(frozen=True, repr=False)
class McNemarTest(Summary):
    """The result of :func:`mcnemar_test`.

    Attributes
    ----------
    only_first : int
        The trials that only the first classifier got right.
    only_second : int
        The trials that only the second got right.
    pvalue : float
        The exact probability of so uneven a split between equally good classifiers.

    See Also
    --------
    mcnemar_test
    """

    only_first: int
    only_second: int
    pvalue: float

    def _summary(self) -> dict[str, str]:
        return {
            "Only first right": str(self.only_first),
            "Only second right": str(self.only_second),
            "p": f"{self.pvalue:.3g}",
        }


def mcnemar_test(
    true: ArrayLike,
    first: ArrayLike,
    second: ArrayLike,
    *,
    alternative: str = "two-sided",
) -> McNemarTest:
    """Test whether two classifiers differ in accuracy, by McNemar's exact test.

    The trials must be independent, which overlapping windows are not.

    Parameters
    ----------
    true : array-like, shape (n_trials,)
        The true classes.
    first, second : array-like, shape (n_trials,)
        Each classifier's held-out predictions. To test against guessing, let
        ``second`` name the largest class throughout.
    alternative : "two-sided" | "greater" | "less"
        ``"greater"`` asks whether the first classifier is the better.

    Returns
    -------
    result : McNemarTest
        The two counts of disagreements, and the p-value.

    See Also
    --------
    decode_direction

    References
    ----------
    McNemar (1947). Note on the sampling error of the difference between correlated
    proportions or percentages. Psychometrika, 12, 153-157.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> true = [0, 1] * 6
    >>> stb.stats.mcnemar_test(true, true, [0] * 12).pvalue
    0.03125
    """
    check_option("alternative", alternative, ("two-sided", "greater", "less"))
    true, first, second = arrays = [
        np.asarray(a, object) for a in (true, first, second)
    ]
    if true.ndim != 1 or not true.size or not true.shape == first.shape == second.shape:
        raise ValueError(
            "true, first and second must each have one class per trial; got shapes "
            f"{true.shape}, {first.shape} and {second.shape}."
        )
    if any(pd.isna(array).any() for array in arrays):
        raise ValueError(
            "Some classes are missing. Leave those trials out of all three."
        )
    for name, guesses in [("first", first), ("second", second)]:
        if not set(guesses) & set(true):
            raise ValueError(
                f"{name} holds {listing(pd.unique(guesses))}, and true holds "
                f"{listing(pd.unique(true))}. Give predicted classes, named alike."
            )
    wins = int(np.sum((first == true) & (second != true)))
    losses = int(np.sum((second == true) & (first != true)))
    if not wins + losses:
        return McNemarTest(0, 0, 1.0)
    test = stats.binomtest(wins, wins + losses, alternative=alternative)
    return McNemarTest(wins, losses, float(test.pvalue))
