"""Design matrices, coded as R's model.matrix codes them."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._runtime.memory import check_memory
from .._runtime.messages import listing, warn
from ..core.typing import Array
from .formula import Formula, RandomTerm, Term, Terms, label
from .math.design import Block, independent_columns, unidentified
from .syntax import Node
from .variables import Variables, is_number, level_codes

INTERCEPT = "(Intercept)"
Predictors = dict[Node, Array | pd.Categorical]
# A column: the level of each factor that it multiplies, and 0 for each number.
Cell = dict[Node, int]


@dataclass(frozen=True)
class Matrix:
    """Independent columns, each with its name and term, and those left out.

    ``cells`` defines the columns, and then those that were left out.
    """

    values: Array
    names: list[str]
    terms: list[Term]
    dropped: list[str]
    cells: list[Cell]


@dataclass(frozen=True)
class RandomMatrix(Matrix):
    """The columns of a random term, and each row's level of its grouping."""

    group: str
    levels: Array

    @property
    def block(self) -> Block:
        """The same, without names."""
        return Block(self.values, self.levels)


@dataclass(frozen=True)
class Design:
    """A formula on a table; ``complete`` marks the table's rows that it uses."""

    response: pd.Series
    fixed: Matrix
    random: list[RandomMatrix]
    complete: Array
    predictors: Predictors

    @classmethod
    def of(cls, table: pd.DataFrame, formula: Formula) -> "Design":
        """Build the matrices, and refuse a model that cannot be estimated."""
        variables = Variables.of(table, formula)
        response = variables.values[formula.response].rename(formula.response.label)
        if not is_number(response) or not response.max() > response.min():
            raise ValueError(
                f"The response {response.name!r} must be numbers that vary."
            )
        predictors = {v: variables.predictor(v) for v in formula.predictors}
        design = cls(
            response,
            model_matrix(formula.fixed, predictors, len(response)),
            [_random_matrix(term, variables, predictors) for term in formula.random],
            variables.complete,
            {v: predictors[v] for term in formula.fixed.terms for v in term},
        )
        design._check_fixed()
        if design.random:
            design._check_random()
        return design

    @property
    def blocks(self) -> list[Block]:
        """The random terms, without names."""
        return [matrix.block for matrix in self.random]

    @property
    def n_parameters(self) -> int:
        """The coefficients, variances and correlations, as lme4 counts them."""
        widths = [len(matrix.names + matrix.dropped) for matrix in self.random]
        return len(self.fixed.names) + sum(k * (k + 1) // 2 for k in widths) + 1

    def groups(self, marked: Array) -> str:
        """List the groupings of the marked random terms, for a message."""
        chosen = itertools.compress(self.random, marked)
        return listing(dict.fromkeys(matrix.group for matrix in chosen))

    def _check_fixed(self) -> None:
        if len(self.fixed.names) >= len(self.response):
            raise ValueError(
                f"The model has a coefficient for each of its {len(self.response)} "
                "rows. Use fewer predictors, and check that numbers are not text."
            )
        if self.fixed.dropped:
            warn(
                "The fixed effects are rank deficient: the other columns determine "
                f"{listing(self.fixed.dropped)}, which is dropped, as in lme4. The "
                "remaining coefficients include its effect. Look for a predictor that "
                "repeats another or hardly varies, or a combination without trials."
            )

    def _check_random(self) -> None:
        sizes = sorted(block.width * block.n_levels for block in self.blocks)
        n_dense = sum(sizes[:-1]) + len(self.fixed.names)
        n_bytes = 48 * n_dense * (n_dense + sizes[-1])
        check_memory(n_bytes, "This mixed model", "Use fewer random effects")
        hidden, harmful = unidentified(self.fixed.values, self.blocks)
        if harmful.any():
            raise ValueError(
                f"The fixed effects leave no variation between the levels of "
                f"{self.groups(harmful)} from which to estimate its random effects, so "
                "standard errors would be arbitrary. Use a factor as a fixed effect or "
                "as a grouping, not as both, and have several levels in each group."
            )
        hidden |= [bool(matrix.dropped) for matrix in self.random]
        if hidden.any():
            warn(
                f"The random effects of {self.groups(hidden)} cannot be told apart, so "
                "their standard deviations are arbitrary; the coefficients are not "
                "affected. Look for a term that is given twice, a factor before ||, or "
                "a slope of a predictor that is constant within each level."
            )


def _random_matrix(
    term: RandomTerm, variables: Variables, predictors: Predictors
) -> RandomMatrix:
    levels = level_codes([variables.values[variable] for variable in term.grouping])
    if not levels.any():
        raise ValueError(
            f"{term.group!r} has one level only. Leave it out of the formula."
        )
    matrix = model_matrix(term.effects, predictors, len(levels))
    n_effects = (levels.max() + 1) * len(matrix.names + matrix.dropped)
    if n_effects >= len(levels):
        raise ValueError(
            f"{term.group!r} has {n_effects} random effects for {len(levels)} rows, so "
            "they cannot be told from the residual. Give single trials, not averages, "
            "or leave out a slope or this grouping."
        )
    if not matrix.names:
        raise ValueError(f"{listing(matrix.dropped)} is 0 in every row. Leave it out.")
    return RandomMatrix(**vars(matrix), group=term.group, levels=levels)


def model_matrix(terms: Terms, predictors: Predictors, n_rows: int) -> Matrix:
    """Choose the columns in R's order, but return them in the order of the formula."""
    places: list[tuple[int, ...]] = [(-1,)] * terms.intercept
    cells: list[Cell] = [{}] * terms.intercept
    for term, levels in _codings(terms, predictors).items():
        n_columns = len(cells) + math.prod(map(len, levels.values()))
        cure = "Check that its numbers are not text"
        check_memory(32 * n_rows * n_columns, f"The term {label(term)!r}", cure)
        # In R, the first variable of the formula changes fastest.
        order = sorted(term, key=terms.variables.index, reverse=True)
        for combination in itertools.product(*(levels[v] for v in order)):
            chosen = dict(zip(order, combination, strict=True))
            places.append((terms.terms.index(term), *(chosen[v] for v in term)))
            cells.append({v: chosen[v] for v in term})
    values = columns_of(cells, predictors, n_rows)
    is_kept = independent_columns(values)
    kept = sorted(np.flatnonzero(is_kept), key=lambda index: places[index])
    dropped = list(itertools.compress(cells, ~is_kept))
    return Matrix(
        values[:, kept],
        [cell_name(cells[i], predictors) for i in kept],
        [tuple(cells[i]) for i in kept],
        [cell_name(cell, predictors) for cell in dropped],
        [cells[i] for i in kept] + dropped,
    )


def _codings(terms: Terms, predictors: Predictors) -> dict[Term, dict[Node, range]]:
    """Return the levels of each term's variables that get a column.

    A factor loses its first level if an earlier term holds the rest of its term.
    Without an intercept, the first such factor keeps it.
    """
    codings: dict[Term, dict[Node, range]] = {}
    has_constant = terms.intercept
    for term in sorted(terms.terms, key=len):
        levels = dict.fromkeys(term, range(1))
        for variable in sorted(term, key=terms.variables.index):
            if isinstance(factor := predictors[variable], pd.Categorical):
                rest = set(term) - {variable}
                is_covered = any(rest <= set(earlier) for earlier in [(), *codings])
                levels[variable] = range(
                    is_covered and has_constant, len(factor.categories)
                )
                has_constant = True
        codings[term] = levels
    return codings


def columns_of(cells: list[Cell], predictors: Predictors, n_rows: int) -> Array:
    """Return (rows, cells): the products of numbers and of factors' indicators."""
    columns = np.ones((len(cells), n_rows))
    for column, cell in zip(columns, cells, strict=True):
        for variable, level in cell.items():
            own = predictors[variable]
            column *= own.codes == level if isinstance(own, pd.Categorical) else own
    return columns.T


def cell_name(cell: Cell, predictors: Predictors) -> str:
    """Name a column, such as ``cloze:group[patient]``."""
    parts = (
        f"{variable.label}[{own.categories[level]}]"
        if isinstance(own := predictors[variable], pd.Categorical)
        else variable.label
        for variable, level in cell.items()
    )
    return ":".join(parts) or INTERCEPT
