"""A contrast of trials under many labellings: its estimate and its standard error."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

import numpy as np

from .typing import Array


@dataclass(frozen=True)
class Labellings:
    """Labels as (labellings, trials) arrays; the first row holds the true ones.

    ``values`` is the weight of a trial's condition, or its continuous predictor.
    ``levels`` numbers the conditions, is 0 throughout for a predictor, and is -1
    outside the contrast. ``classes`` are the event types, for centring a covariance.
    The contrast is adjusted for the (trials, columns) ``covariates``, which stay with
    their trials under any labelling.
    """

    values: Array
    levels: Array
    classes: Array
    is_continuous: bool = False
    n_levels: int = 1
    covariates: Array = field(default_factory=lambda: np.zeros((0, 0)))

    def __post_init__(self) -> None:
        if not self.covariates.size:
            object.__setattr__(self, "covariates", np.zeros((self.values.shape[1], 0)))

    @classmethod
    def of_average(cls, n_trials: int) -> "Labellings":
        """Return the labels whose effect is the mean of all trials."""
        zeros = np.zeros((1, n_trials), int)
        return cls(zeros + 1.0, zeros, zeros)

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice) -> "Labellings":
        return self._with(lambda labels: labels[rows])

    def of_trials(self, trials: Array) -> "Labellings":
        """Return the labels of some trials."""
        some = self._with(lambda labels: labels[:, trials])
        return replace(some, covariates=self.covariates[trials])

    def shuffled(self, orders: Array) -> "Labellings":
        """Return the true labels in each of the (labellings, trials) orders."""
        return self._with(lambda labels: labels[0][orders])

    def flipped(self, signs: Array) -> "Labellings":
        """Return the true labels, with the contrast reversed where a sign is -1."""
        shape = (len(signs), self.values.shape[1])
        same = self._with(lambda labels: np.broadcast_to(labels[0], shape))
        return replace(same, values=signs[:, None] * same.values)

    def _with(self, change: Callable[[Array], Array]) -> "Labellings":
        values, levels, classes = map(change, (self.values, self.levels, self.classes))
        return replace(self, values=values, levels=levels, classes=classes)

    @property
    def is_inside(self) -> Array:
        """Which trials take part in the contrast. No labelling changes that."""
        return self.levels[0] >= 0

    @property
    def fixed_classes(self) -> Array:
        """Class 0 for the trials of the contrast, and the event types of the rest."""
        return np.where(self.is_inside, 0, self.classes[0] + 1)

    @property
    def balanced_variance(self) -> float:
        """The :meth:`regressor`'s variance, for conditions of equal size."""
        values, levels = self.values[0, self.is_inside], self.levels[0, self.is_inside]
        if self.is_continuous:
            return float(values.var())
        weights = values[np.unique(levels, return_index=True)[1]]
        return float(1 / (len(weights) * weights @ weights))

    def nominal_trials(self, weights: Array) -> float:
        """Return about what :meth:`regressor` does, but alike for all labellings."""
        is_used = (weights > 0) & self.is_inside
        plain = replace(self[:1], covariates=np.zeros((0, 0)))
        return float(plain.regressor(is_used * 1.0)[1][0] * weights[is_used].mean())

    def coefficients(self, weights: Array) -> Array:
        """Return the factors whose sum with the trials estimates the effect.

        That is a weighted sum of condition means, or a slope. The factors are zero if
        the trials that have weight cannot give it.
        """
        weights = weights * self.is_inside
        factors = self._unadjusted(weights)
        if not self.covariates.size:
            return factors
        # Frisch, Waugh and Lovell: subtract what the covariates' imbalance predicts.
        free, inverse = self._free_covariates(weights)
        imbalance = (factors @ self.covariates)[:, None]
        return factors - (imbalance @ inverse @ free)[:, 0] * weights

    def regressor(self, weights: Array) -> tuple[Array, Array]:
        """Return values on which a weighted slope is the effect, and a count of trials.

        The effect is as precise as a mean of so many trials.
        """
        coefficients = self.coefficients(weights)
        values = coefficients / np.where(weights > 0, weights, np.inf)
        variance = np.sum(coefficients * values, axis=1)
        n_trials = 1 / np.where(variance > 0, variance, np.inf)
        return values * n_trials[:, None], n_trials

    def estimate(self, amplitudes: Array, is_used: Array) -> tuple[Array, Array, int]:
        """Return each labelling's effect, its standard error, and the freedom left."""
        weights = (is_used & self.is_inside).astype(float)
        coefficients, amplitudes = self.coefficients(weights), amplitudes * weights
        effect = np.sum(coefficients * amplitudes, axis=1)
        residuals = self._residuals(np.atleast_2d(amplitudes), weights)
        if self.covariates.size:
            free, inverse = self._free_covariates(weights)
            slopes = np.vecdot(free, (residuals * weights)[:, None])[:, None] @ inverse
            residuals = residuals - (slopes @ free)[:, 0]
        n_fitted = 2 if self.is_continuous else self.n_levels
        freedom = max(int(weights.sum()) - n_fitted - self.covariates.shape[1], 1)
        variance = residuals**2 @ weights / freedom
        return effect, np.sqrt(variance * np.sum(coefficients**2, axis=1)), freedom

    def _unadjusted(self, weights: Array) -> Array:
        if self.is_continuous:
            centred = self._centred(self.values, weights)
            spread = (centred**2 @ weights)[:, None]
            is_varied = spread > 1e-20 * (self.values**2 @ weights)[:, None]
            return centred * weights / np.where(is_varied, spread, np.inf)
        totals = self._level_sums(weights[None])
        totals = np.where(totals.all(axis=1, keepdims=True), totals, np.inf)
        return self.values * weights / np.take_along_axis(totals, self.levels, axis=1)

    def _free_covariates(self, weights: Array) -> tuple[Array, Array]:
        """Return what labels leave of the covariates, and their inverse products."""
        each = [self._residuals(column[None], weights) for column in self.covariates.T]
        free = np.stack(each, axis=1)
        return free, np.linalg.pinv(free * weights @ free.mT, 1e-10, hermitian=True)

    def _residuals(self, values: Array, weights: Array) -> Array:
        """Take out the conditions' means, or a line through the predictor."""
        residuals = self._centred(values, weights)
        if not self.is_continuous:
            return residuals
        slopes = np.sum(self._unadjusted(weights) * values, axis=1, keepdims=True)
        return residuals - slopes * self._centred(self.values, weights)

    def _level_sums(self, values: Array) -> Array:
        levels = range(self.n_levels)
        return np.column_stack([np.vecdot(values, self.levels == k) for k in levels])

    def _centred(self, values: Array, weights: Array) -> Array:
        totals = self._level_sums(weights[None])
        means = self._level_sums(values * weights) / np.where(totals, totals, 1)
        levels = np.broadcast_to(self.levels, (len(means), len(weights)))
        return values - np.take_along_axis(means, levels, axis=1)


def t_values(effect: Array, error: Array) -> Array:
    """Return effects over their standard errors, or zero where nothing varies."""
    return np.divide(effect, error, out=np.zeros_like(effect), where=error > 0)
