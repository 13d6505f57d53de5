"""Tests of the contrast that a response was fitted to, which a model cannot make."""

from dataclasses import dataclass, replace

import numpy as np

from ..core.typing import Array
from .math.design import standardize

MODEL, PERMUTATION, BOTH = "model", "permutation", "larger of both"
# Cross-fitting at most doubles the contrast's variance under the null. So an estimate
# that shares less than this with it has under 5.6% of false positives.
_NEGLIGIBLE = 0.05
# People's numbers of trials differ a little, so even the contrast itself falls short of
# 1.
_SAME = 0.98


@dataclass(frozen=True)
class OwnContrast:
    """The contrast's regressor, as ``slopes`` on the standardised columns of a design.

    ``pvalue`` is the permutation test's, and ``reach`` is half of the contrast's
    interval. That test ``is_as_general`` as the model if it samples all that the model
    does.
    """

    slopes: Array
    to_fixed: Array
    mean_square: float
    pvalue: float = np.nan
    reach: float = np.nan
    is_as_general: bool = False

    @classmethod
    def of(cls, design: Array, regressor: Array) -> "OwnContrast":
        """Express the values on which the contrast is a slope by a design."""
        basis, to_fixed = standardize(design)
        slopes = basis.T @ regressor / len(basis)
        return cls(slopes, to_fixed, float(np.mean(regressor**2)))

    def tested(self, pvalue: float, reach: float, is_as_general: bool) -> "OwnContrast":
        """Add the result of the permutation test."""
        return replace(self, pvalue=pvalue, reach=reach, is_as_general=is_as_general)

    @property
    def is_in_model(self) -> bool:
        """Whether any test of the model could involve the contrast."""
        return bool(self.slopes @ self.slopes > _NEGLIGIBLE * self.mean_square)

    def settle(
        self, rows: Array, pvalue: float, is_corrected: bool = False
    ) -> tuple[float, str]:
        """Return a valid p for the claim that some rows are zero, and its source.

        A claim that holds part of the contrast must pass both tests. Without an effect,
        the permutation test guards it. With one, the template is no longer mere noise.
        """
        share = self._share(rows)
        if share <= _NEGLIGIBLE:
            return pvalue, MODEL
        if (
            share >= _SAME
            and len(rows) == 1
            and self.is_as_general
            and not is_corrected
        ):
            return self.pvalue, PERMUTATION
        return float(np.maximum(pvalue, self.pvalue)), BOTH

    def widened(self, rows: Array, reach: Array) -> Array:
        """Give the contrast itself an interval that is no narrower than its test's."""
        is_same = np.array([self._share(row[None]) >= _SAME for row in rows], bool)
        tested = np.abs(rows @ self.to_fixed @ self.slopes) * self.reach
        return np.where(is_same, np.fmax(reach, tested), reach)

    def _share(self, rows: Array) -> float:
        """Return the squared correlation of these estimates with the contrast's."""
        axes = np.linalg.qr((rows @ self.to_fixed).T)[0]
        return float(np.sum((self.slopes @ axes) ** 2) / self.mean_square)
