"""Tests of linear combinations of coefficients, by Satterthwaite's approximation."""

from dataclasses import dataclass

import numpy as np

from ...core.typing import Array


@dataclass(frozen=True)
class Inference:
    """Coefficients of standardised columns, and how well their covariance is known.

    ``to_fixed`` turns them into those of the design. ``covariance_slopes`` and
    ``inverse_hessian`` are by the parameters of the random effects, if there are any.
    """

    coefficients: Array
    covariance: Array
    to_fixed: Array
    covariance_slopes: Array
    inverse_hessian: Array
    residual_freedom: int

    def estimate(self, rows: Array) -> tuple[Array, Array, Array]:
        """Return each row's sum of coefficients, its standard error and freedom."""
        rows = rows @ self.to_fixed
        variances = np.vecdot(rows @ self.covariance, rows)
        slopes = np.vecdot(rows @ self.covariance_slopes, rows) / variances
        # Half the variance of each log variance: from the roots, and from σ² given
        # them.
        doubt = np.sum(slopes * (self.inverse_hessian @ slopes), axis=0)
        freedom = 1 / (doubt + 1 / self.residual_freedom)
        return rows @ self.coefficients, np.sqrt(variances), freedom

    def f_test(self, rows: Array) -> tuple[float, float]:
        """Return F for the claim that all rows are zero, and its denominator's freedom.

        F is a mean of independent t², and gets the freedom that gives it their
        expectation (Fai and Cornelius, 1996).
        """
        standard = rows @ self.to_fixed
        axes = np.linalg.eigh(standard @ self.covariance @ standard.T)[1]
        estimates, errors, freedom = self.estimate(axes.T @ rows)
        f = float(np.mean((estimates / errors) ** 2))
        if np.ptp(freedom) < 1e-8:
            return f, float(freedom.mean())
        if freedom.min() <= 2:
            return f, 2.0
        expected = np.sum(freedom / (freedom - 2))
        return f, float(2 * expected / (expected - len(rows)))
