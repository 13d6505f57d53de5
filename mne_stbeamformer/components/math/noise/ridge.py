"""The sample covariance of any subset of trials, inverted in the smaller space.

For whitened trials Z with weights W, the covariance is Σ = I + ZᵀWZ / λ. By Woodbury's
identity, Σ⁻¹a = a - ZᵀKZa with K = (ZZᵀ + λW⁻¹)⁻¹. That is a ridge regression, so
leaving trials out and removing means are both small corrections to K.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from ....core.typing import Array


@dataclass(frozen=True)
class Ridge(ABC):
    """Z, W and λ. A trial of weight zero is scored, and teaches nothing.

    ``products`` is the smaller of ZZᵀ and ZᵀWZ.
    """

    trials: Array
    weights: Array
    penalty: float
    products: Array

    @staticmethod
    def of(trials: Array, weights: Array, penalty: float) -> "Ridge":
        """Return the form that suits (trials, features)."""
        if len(trials) > trials.shape[1]:
            return FeatureRidge(trials, weights, penalty, _scatter(trials, weights))
        return TrialRidge(trials, weights, penalty, trials @ trials.T)

    @property
    @abstractmethod
    def scatter(self) -> Array:
        """A matrix with the non-zero eigenvalues of ZᵀWZ."""

    @property
    @abstractmethod
    def diagonal(self) -> Array:
        """The diagonal of K."""

    @abstractmethod
    def dual(self, values: Array) -> Array:
        """Return K times (trials, columns) values."""

    @abstractmethod
    def solve(self, shapes: Array) -> Array:
        """Return Σ⁻¹a for each row of (shapes, features)."""

    @abstractmethod
    def predict(self, rows: Array, coefficients: Array) -> Array:
        """Return some rows of ZZᵀ times (trials, columns) coefficients."""

    @abstractmethod
    def without(self, test: Array) -> "Ridge":
        """Return the same for all but the ``test`` trials."""

    def _weights_without(self, test: Array) -> Array:
        weights = self.weights.copy()
        weights[test] = 0
        return weights


class TrialRidge(Ridge):
    """The form for few trials, which inverts their Gram matrix."""

    @property
    def scatter(self) -> Array:
        """The weighted Gram matrix."""
        roots = np.sqrt(self.weights)
        return roots[:, None] * self.products * roots

    @cached_property
    def _inverse(self) -> Array:
        roots = np.sqrt(self.weights)
        return roots[:, None] * ridge_inverse(self.scatter, self.penalty) * roots

    @property
    def diagonal(self) -> Array:
        """The diagonal of K."""
        return np.diag(self._inverse)

    def dual(self, values: Array) -> Array:
        """Return K times the values."""
        return self._inverse @ values

    def solve(self, shapes: Array) -> Array:
        """Return Σ⁻¹a."""
        return shapes - self.dual(self.trials @ shapes.T).T @ self.trials

    def predict(self, rows: Array, coefficients: Array) -> Array:
        """Return some rows of ZZᵀ times the coefficients."""
        return self.products[rows] @ coefficients

    def without(self, test: Array) -> Ridge:
        """Leave a block out, by its Schur complement."""
        if not len(test := test[self.weights[test] > 0]):
            return self
        columns = self._inverse[:, test]
        inverse = self._inverse - columns @ np.linalg.solve(columns[test], columns.T)
        inverse[test] = inverse[:, test] = 0
        smaller = replace(self, weights=self._weights_without(test))
        vars(smaller)["_inverse"] = inverse
        return smaller


class FeatureRidge(Ridge):
    """The form for many trials, which inverts their scatter matrix."""

    @property
    def scatter(self) -> Array:
        """ZᵀWZ."""
        return self.products.copy()

    @cached_property
    def _inverse(self) -> Array:
        return ridge_inverse(self.scatter, self.penalty)

    @cached_property
    def diagonal(self) -> Array:
        """The diagonal of K."""
        hat = np.vecdot(self.trials @ self._inverse, self.trials)
        return self.weights * (1 - self.weights * hat) / self.penalty

    def dual(self, values: Array) -> Array:
        """Return K times the values."""
        weights = self.weights[:, None]
        fitted = self.trials @ (self._inverse @ (self.trials.T @ (weights * values)))
        return weights * (values - fitted) / self.penalty

    def solve(self, shapes: Array) -> Array:
        """Return Σ⁻¹a."""
        return self.penalty * shapes @ self._inverse

    def predict(self, rows: Array, coefficients: Array) -> Array:
        """Return some rows of ZZᵀ times the coefficients."""
        return self.trials[rows] @ (self.trials.T @ coefficients)

    def without(self, test: Array) -> Ridge:
        """Leave a block out, by subtracting its scatter."""
        products = self.products - _scatter(self.trials[test], self.weights[test])
        return replace(self, weights=self._weights_without(test), products=products)


def _scatter(trials: Array, weights: Array) -> Array:
    weighted = trials * np.sqrt(weights[:, None])
    return weighted.T @ weighted


def ridge_inverse(matrix: Array, penalty: float) -> Array:
    """Return (matrix + penalty I)⁻¹, overwriting the matrix."""
    matrix.flat[:: len(matrix) + 1] += penalty
    factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("The covariance of the trials is singular.")
    upper = lapack.dpotri(factor, overwrite_c=True)[0]
    return upper + np.triu(upper, 1).T
