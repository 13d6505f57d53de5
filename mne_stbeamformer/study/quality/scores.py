"""A person's mean and effect in a table of trials, and their errors."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._mne.tables import added_name, column, contrast_sides
from ...core.roc import roc_area
from ...core.typing import Array

# Fewer trials than this per value, and a predictor counts as continuous.
_LEAST_PER_VALUE = 5


@dataclass(frozen=True)
class TableContrast:
    """Each row's weight (NaN outside the contrast), side, condition and session.

    An effect is the slope on the weights within sessions. A pair has weights of ±0.5,
    which makes that the difference between the means.
    """

    weights: Array
    sides: Array
    conditions: Array
    sessions: Array
    is_pair: bool

    @classmethod
    def of(
        cls, table: pd.DataFrame, contrast: tuple[str, str] | None
    ) -> "TableContrast":
        """Read the table's own contrast, or that of two conditions."""
        if contrast is None and has_weights(table):
            weights = table[added_name(table, "contrast_weight")]
            weights = weights.to_numpy(float, na_value=np.nan)
            if (levels := added_name(table, "contrast_level")) in table:
                return cls._of_levels(table, weights, codes(table, levels))
        else:
            sides = contrast_sides(table, contrast)
            weights = np.where(sides != 0, sides, np.nan)
        is_pair = bool(np.isin(weights[~np.isnan(weights)], [-1, 1]).all())
        # Other weights lie on the side of the person's own mean weight.
        means = pd.Series(weights).groupby(codes(table, "subject")).transform("mean")
        offsets = np.nan_to_num(weights if is_pair else weights - means.to_numpy())
        sides = np.sign(offsets) * (np.abs(offsets) > 1e-9 * np.abs(offsets).max())
        conditions, sessions = codes(table, "condition"), codes(table, "session")
        return cls(weights / (1 + is_pair), sides, conditions, sessions, is_pair)

    @classmethod
    def _of_levels(
        cls, table: pd.DataFrame, weights: Array, levels: Array
    ) -> "TableContrast":
        """Rescale weights so that the slope is the weighted sum of the means.

        A plain slope would let main effects into an interaction of unequal conditions.
        """
        sessions = codes(table, "session")
        recording = [codes(table, "subject"), sessions]
        shares = weights / pd.Series(weights).groupby([*recording, levels]).transform(
            "size"
        )
        scaled = shares / (shares**2).groupby(recording).transform("sum")
        sides = np.sign(np.nan_to_num(weights))
        return cls(scaled.to_numpy(), sides, levels, sessions, False)

    def parts(self, rows: Array) -> list[Array]:
        """Return a person's rows in each session that has two trials on either side.

        If there is none, the contrast lies between sessions, and they are pooled.
        """
        rows = rows[~np.isnan(self.weights[rows])]
        for parts in ([rows[own] for own in members(self.sessions[rows])], [rows]):
            if usable := [part for part in parts if self._has_both_sides(part)]:
                return usable
        return []

    def effect(self, values: Array, parts: list[Array]) -> tuple[float, float, float]:
        """Return the effect, its error variance, and Cohen's d.

        Each trial brings its own residual to the variance, as in Welch's test.
        """
        centred = np.concatenate([_centred(self.weights[rows]) for rows in parts])
        factors = centred / (centred @ centred)
        effect = factors @ values[np.concatenate(parts)]
        fits = [self._residuals(values, rows) for rows in parts]
        residuals, freedom = np.concatenate(fits, axis=1)
        noise = np.sqrt(residuals @ residuals / freedom.sum())
        # Two equal conditions this far apart would have the same spread of weights.
        span = 1 if self.is_pair else 2 * centred.std()
        size = span * effect / noise if noise > 0 else np.nan
        return effect, factors**2 @ (residuals**2 / freedom), size

    def auc(self, values: Array, parts: list[Array]) -> float:
        """Return the share of pairs from one session that are in the sides' order."""
        parts = [rows[self.sides[rows] != 0] for rows in parts]
        areas = [roc_area(self.sides[rows] > 0, values[rows]) for rows in parts]
        n_pairs = [np.sum(self.sides[r] > 0) * np.sum(self.sides[r] < 0) for r in parts]
        return float(np.average(areas, weights=n_pairs))

    def half_effects(
        self, values: Array, parts: list[Array], n_splits: int, rng: np.random.Generator
    ) -> Array:
        """Return the effects of random halves of each side, as (2, n_splits)."""
        products, squares = np.zeros((2, 2, n_splits))
        for rows in parts:
            sides = [rows[self.sides[rows] == side] for side in (1, -1, 0)]
            drawn = [random_halves(side, n_splits, rng) for side in sides]
            for half, chosen in enumerate(map(np.hstack, zip(*drawn, strict=True))):
                centred = _centred(self.weights[chosen])
                products[half] += np.sum(centred * values[chosen], axis=1)
                squares[half] += np.sum(centred**2, axis=1)
        return products / squares

    def _has_both_sides(self, rows: Array) -> bool:
        return all(np.sum(self.sides[rows] == side) > 1 for side in (1, -1))

    def _residuals(self, values: Array, rows: Array) -> Array:
        weights = self.weights[rows]
        if self.is_pair:
            return about_means(values[rows], weights)
        # Conditions need not lie on a line, and where they do not, that is no noise.
        for kinds in (np.c_[weights, self.conditions[rows]], weights):
            _, classes, counts = np.unique(
                kinds, axis=0, return_inverse=True, return_counts=True
            )
            if counts.min() > 1 and counts.mean() >= _LEAST_PER_VALUE:
                return about_means(values[rows], classes)
        x, y = _centred(weights), _centred(values[rows])
        return np.array([y - x * (x @ y) / (x @ x), 1 - 1 / len(x) - x**2 / (x @ x)])


def has_weights(table: pd.DataFrame) -> bool:
    """Say whether the table holds the weights of a contrast."""
    name = added_name(table, "contrast_weight")
    return name in table and bool(table[name].notna().any())


def measure_names(table: pd.DataFrame) -> list[str]:
    """Return the measures: they are the columns that have a standard error."""
    names = [
        name
        for name in map(str, table.columns)
        for kind in ("amplitude", "window_mean")
        if name.startswith(kind) and name.replace(kind, f"{kind}_se", 1) in table
    ]
    return names or ["amplitude", "window_mean"]


def without_outliers(table: pd.DataFrame) -> pd.DataFrame:
    """Return the rows that the column ``outlier`` does not flag."""
    name = added_name(table, "outlier")
    return table[~table[name].isin([True])] if name in table else table


def mean_and_variance(values: Array, conditions: Array) -> tuple[float, float]:
    """Return the mean and its error variance, to which conditions add nothing."""
    counts = np.unique(conditions, return_counts=True)[1]
    if counts.mean() < _LEAST_PER_VALUE:
        conditions = np.zeros(len(values))
    residuals, freedom = about_means(values, conditions)
    return values.mean(), residuals @ residuals / freedom.sum() / len(values)


def about_means(values: Array, classes: Array) -> Array:
    """Return the residuals from each class's mean, and their degrees of freedom."""
    _, index, counts = np.unique(classes, return_inverse=True, return_counts=True)
    means = np.bincount(index, values) / counts
    return np.array([values - means[index], 1 - 1 / counts[index]])


def random_halves(rows: Array, n_splits: int, rng: np.random.Generator) -> list[Array]:
    """Return the rows of two halves, each as (n_splits, rows)."""
    return np.array_split(rng.permuted(np.tile(rows, (n_splits, 1)), axis=1), 2, axis=1)


def finite_values(table: pd.DataFrame, name: str) -> Array:
    """Return a column of numbers that has no gaps."""
    values = column(table, name).to_numpy(float)
    if not np.isfinite(values).all():
        raise ValueError(f"The column {name!r} has missing values. Drop those rows.")
    return values


def codes(table: pd.DataFrame, name: str) -> Array:
    """Return a column as integers, which are all 0 if the table lacks it."""
    if name not in table:
        return np.zeros(len(table), int)
    return pd.factorize(table[name], use_na_sentinel=False)[0]


def members(labels: Array | pd.Series) -> list[Array]:
    """Return the positions of each label, in order of first appearance."""
    index, levels = pd.factorize(labels)
    return [np.flatnonzero(index == code) for code in range(len(levels))]


def _centred(values: Array) -> Array:
    return values - values.mean(axis=-1, keepdims=True)
