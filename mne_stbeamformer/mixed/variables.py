"""A formula's variables, read from a table as numbers or as factors."""

import operator
import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from .._runtime.messages import listing, warn
from ..core.typing import Array
from .formula import Formula
from .syntax import FormulaError, Node

_FUNCTIONS: dict[str, Callable[[pd.Series], pd.Series]] = {
    "I": operator.pos,
    **{
        name: getattr(np, name)
        for name in ("abs", "exp", "log", "log2", "log10", "sqrt")
    },
}
_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": operator.pow,
}
_NUMBER_OR_DATE = re.compile(r"\s*[-+]?[.,]?\d[-+\d.,:/ eET]*")


@dataclass(frozen=True)
class Variables:
    """The values of each variable, in the rows of the table that are ``complete``."""

    values: dict[Node, pd.Series]
    complete: Array

    @classmethod
    def of(cls, table: pd.DataFrame, formula: Formula) -> "Variables":
        """Evaluate the variables, and drop the rows in which one is missing."""
        _check_names(table, {n for v in formula.variables for n in v.names()})
        with np.errstate(all="ignore"):
            values = {v: evaluate(v, table, table) for v in formula.variables}
        gaps = {v: _gaps(column) for v, column in values.items()}
        complete = ~np.any(list(gaps.values()), axis=0)
        lacking = listing(v.label for v, gap in gaps.items() if gap.any())
        if not complete.any():
            raise ValueError(
                f"No row has all of the variables: check {lacking or 'the table'}."
            )
        if lacking:
            warn(
                f"Dropping {np.sum(~complete)} of {len(table)} rows, in which "
                f"{lacking} is missing or infinite."
            )
            values = {v: column[complete] for v, column in values.items()}
        return cls(values, complete)

    def predictor(self, variable: Node) -> Array | pd.Categorical:
        """Return numbers, or a factor whose first level is the reference."""
        column = self.values[variable]
        if is_number(column):
            return column.to_numpy(float)
        factor = pd.Categorical(column).remove_unused_categories()
        if len(factor.categories) < 2:
            raise ValueError(
                f"{variable.label!r} has one level only. Leave it out of the formula."
            )
        if _may_be_a_quantity(column, factor.categories):
            warn(
                f"{variable.label!r} holds dates, text or objects such as "
                f"{listing(factor.categories, 3)}, so it is a factor with "
                f"{len(factor.categories)} levels. For a slope, convert it to numbers. "
                f"If a factor is meant, write factor({variable.text})."
            )
        return factor


def is_number(column: pd.Series) -> bool:
    """Say whether a column gets a slope, and not a coefficient for each level."""
    return types.is_any_real_numeric_dtype(column)


def level_codes(columns: list[pd.Series]) -> Array:
    """Return a number for each combination of values that occurs."""
    codes = np.zeros(len(columns[0]), int)
    for column in columns:
        own, levels = pd.factorize(column, use_na_sentinel=False)
        codes = pd.factorize(codes * len(levels) + own)[0]
    return codes


def _check_names(table: pd.DataFrame, names: set[str]) -> None:
    if missing := sorted(names - set(table.columns)):
        raise ValueError(
            f"The formula names {listing(missing)}, but the table has "
            f"{listing(table.columns, 20)}. Put a name with a hyphen between backticks."
        )
    if twice := sorted(names & set(table.columns[table.columns.duplicated()])):
        raise ValueError(f"The table has several columns {listing(twice)}. Keep one.")


def evaluate(node: Node, table: pd.DataFrame, fitted: pd.DataFrame) -> pd.Series:
    """Compute a variable. ``scale`` takes its mean and spread from the fitted table."""
    if node.kind == "name":
        return table[node.value].infer_objects()
    if node.kind == "call" and node.value in ("factor", "as.factor"):
        column = evaluate(node.parts[0], table, fitted)
        return column.mask(_gaps(column)).astype("category")
    return _arithmetic(node, table, fitted)


def _arithmetic(node: Node, table: pd.DataFrame, fitted: pd.DataFrame) -> pd.Series:
    if node.kind == "number":
        return pd.Series(float(node.value), table.index)
    if node.kind == "name":
        column = evaluate(node, table, fitted)
        if not is_number(column) and not types.is_bool_dtype(column):
            raise ValueError(
                f"The formula computes with {node.value!r}, which is not numbers. "
                "Convert it with pandas.to_numeric."
            )
        return column.astype(float)
    if node.kind == "call" and node.value not in (*_FUNCTIONS, "scale"):
        known = listing([*_FUNCTIONS, "scale", "factor"], 20)
        raise FormulaError(f"the functions are {known}, without {node.value!r}")
    if node.kind not in ("call", "(", *_OPERATORS):
        raise FormulaError(f"{node.text!r} is not arithmetic")
    parts = [_arithmetic(part, table, fitted) for part in node.parts]
    if len(parts) == 2:
        return _OPERATORS[node.kind](*parts)
    if node.kind == "call" and node.value == "scale":
        known = _arithmetic(node.parts[0], fitted, fitted)
        return (parts[0] - known.mean()) / known.std()
    if node.kind == "call":
        return _FUNCTIONS[node.value](parts[0])
    return -parts[0] if node.kind == "-" else parts[0]


def _gaps(column: pd.Series) -> Array:
    if is_number(column):
        return ~np.isfinite(column.to_numpy(float, na_value=np.nan))
    return column.isna().to_numpy()


def _may_be_a_quantity(column: pd.Series, levels: pd.Index) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return False
    if levels.inferred_type != "string":
        return levels.inferred_type != "boolean"
    # Two numerals are most likely event codes, and give the same test either way.
    numerals = sum(bool(_NUMBER_OR_DATE.fullmatch(level)) for level in levels)
    return len(levels) > 2 and numerals > len(levels) / 2
