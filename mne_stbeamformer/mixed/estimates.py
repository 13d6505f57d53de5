"""A model's tests and intervals, allowing for how its response was measured."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import optimize, special, stats

from ..core.typing import Array
from .math.inference import Inference
from .own_contrast import OwnContrast

CORRECTIONS = ("tukey", "holm", "bonferroni", "none")
_ALPHA = 0.05


@dataclass(frozen=True)
class Estimates:
    """A fit, and the ``unit`` in which to show it: a factor and a name.

    If the response's scale was itself measured, ``scale_error`` is its relative
    standard error, with ``scale_freedom``. ``notes`` are printed with the model.
    """

    inference: Inference
    unit: tuple[float, str] | None = None
    scale_error: float = 0.0
    scale_freedom: float = np.inf
    own_contrast: OwnContrast | None = None
    notes: tuple[str, ...] = ()

    def table(self, rows: Array, correction: str = "none") -> pd.DataFrame:
        """Test sums of coefficients. A correction is for all pairs of some means."""
        estimate, error, freedom = self.inference.estimate(rows)
        # The studentised range is not reliably computed with so little freedom.
        if correction == "tukey" and freedom.min() < 2:
            correction = "bonferroni"
        correction = correction if len(rows) > 1 else "none"
        t = estimate / error
        # Whether an effect is zero does not depend on the scale; its size does.
        # This is the variance of a product of two independent estimates.
        added = (estimate**2 + error**2) * self.scale_error**2
        variance = error**2 + added
        welch = variance**2 / (error**4 / freedom + added**2 / self.scale_freedom)
        reach = _critical(welch, correction) * np.sqrt(variance)
        pvalue, more = _pvalues(t, freedom, correction), {}
        if own := self.own_contrast:
            is_corrected = correction != "none"
            each = [
                own.settle(row[None], p, is_corrected)
                for row, p in zip(rows, pvalue, strict=True)
            ]
            pvalue, more["test"] = map(np.array, zip(*each, strict=True))
            reach = own.widened(rows, reach)
        columns = {"estimate": estimate, "std_error": error, "df": freedom, "t": t}
        limits = {"ci_low": estimate - reach, "ci_high": estimate + reach}
        return pd.DataFrame(columns | {"pvalue": pvalue} | limits | more)

    def readable(self, table: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
        """Return a table in the unit that people read, and sentences to go with it."""
        notes = list(self.notes)
        if self.unit is None:
            return table, notes
        (factor, name), sizes = (
            self.unit,
            ["estimate", "std_error", "ci_low", "ci_high"],
        )
        scaled = table.assign(**{size: factor * table[size] for size in sizes})
        return scaled, [f"Estimates are shown in {name}.", *notes]


def _n_means(n_pairs: int) -> int:
    return round((1 + np.sqrt(1 + 8 * n_pairs)) / 2)


def _pvalues(t: Array, freedom: Array, correction: str) -> Array:
    if correction == "tukey":
        return stats.studentized_range.sf(
            np.sqrt(2) * abs(t), _n_means(len(t)), freedom
        )
    plain = 2 * special.stdtr(freedom, -np.abs(t))
    if correction == "holm":
        order = np.argsort(plain)
        plain[order] = np.maximum.accumulate(plain[order] * np.arange(len(t), 0, -1))
    return np.minimum(plain * (len(t) if correction == "bonferroni" else 1), 1)


def _critical(freedom: Array, correction: str) -> Array:
    """Return the t at which the corrected p is 5%. Holm's is taken as Bonferroni's."""
    count = 1 if correction == "none" else len(freedom)
    bonferroni = special.stdtrit(freedom, 1 - _ALPHA / 2 / count)
    if correction != "tukey":
        return bonferroni
    # From so near a start, this is several times faster than SciPy's own quantile.
    return optimize.newton(
        lambda t: np.log(_pvalues(t, freedom, "tukey") / _ALPHA), bonferroni, tol=1e-6
    )
