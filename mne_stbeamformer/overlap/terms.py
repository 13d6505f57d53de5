"""The predictors of one type of event, from a formula and a table."""

import re

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline

from .._runtime.messages import collect_warnings, listing, warn
from ..core.typing import Array
from ..mixed.design import INTERCEPT, model_matrix
from ..mixed.formula import parse
from ..mixed.syntax import FormulaError
from ..mixed.variables import Variables, is_number

_SPLINE = re.compile(r"\bspline\(\s*`?([^`,()]+?)`?\s*(?:,\s*(\d+)\s*)?\)")
_SPLINE_COLUMNS = 3
# The parser of mixed models wants a response.
_RESPONSE = "(samples)"


def predictors(formula: str, table: pd.DataFrame, event: str) -> pd.DataFrame:
    """Return a column for each term; the intercept's has an empty name."""
    if not isinstance(formula, str):
        raise TypeError(f"formula must be text such as '1 + cloze'; got {formula!r}.")
    table = table.assign(**{_RESPONSE: 0.0})

    def with_spline(match: re.Match[str]) -> str:
        basis = _spline(table, match[1], int(match[2] or _SPLINE_COLUMNS), event)
        names = [f"spline({match[1]})[{i + 1}]" for i in range(basis.shape[1])]
        table[names] = basis
        return "(" + " + ".join(f"`{name}`" for name in names) + ")"

    try:
        text = _SPLINE.sub(with_spline, formula.split("~", 1)[-1])
        parsed = parse(f"`{_RESPONSE}` ~ {text}")
        if parsed.random:
            raise FormulaError("one person's responses have no random effects")
        if not parsed.fixed.intercept and not parsed.fixed.terms:
            raise FormulaError("it has no term")
        names = {name for variable in parsed.predictors for name in variable.names()}
        _check_columns(table, names, event)
        if count := table[sorted(names)].isna().any(axis=1).sum():
            raise _incomplete(event, names, count)
        with collect_warnings():
            variables = Variables.of(table, parsed)
    except FormulaError as error:
        raise ValueError(
            f"Cannot read the formula {formula!r} of {event!r}: {error}. Write it like "
            "'1 + condition * cloze + spline(frequency, 3)'."
        ) from None
    if not variables.complete.all():
        raise _incomplete(event, names, int(np.sum(~variables.complete)))
    values = {own: variables.predictor(own) for own in parsed.predictors}
    matrix = model_matrix(parsed.fixed, values, len(table))
    if matrix.dropped:
        warn(
            f"The other terms of {event!r} determine {listing(matrix.dropped)}, which "
            "is dropped. Look for a predictor that repeats another or does not vary."
        )
    labels = ["" if name == INTERCEPT else name for name in matrix.names]
    return pd.DataFrame(matrix.values, columns=labels)


def _check_columns(table: pd.DataFrame, names: set[str], event: str) -> None:
    if missing := sorted(names - set(table.columns)):
        known = listing(table.columns.drop(_RESPONSE), 20) or "no columns"
        raise ValueError(
            f"The formula of {event!r} names {listing(missing)}, but the metadata have "
            f"{known}. Give metadata with one row per event."
        )


def _incomplete(event: str, names: set[str], count: int) -> ValueError:
    return ValueError(
        f"{count} events of {event!r} lack a value of {listing(sorted(names))}. They "
        "cannot be dropped, since their responses stay in the data. Fill the values "
        "in, give those events a type of their own, or give formula as a dict by event."
    )


def _spline(table: pd.DataFrame, name: str, count: int, event: str) -> Array:
    """Return natural cubic splines with knots at quantiles, each of mean zero."""
    _check_columns(table, {name}, event)
    if not is_number(table[name]):
        raise FormulaError(f"spline() needs numbers, and {name!r} holds none")
    values = table[name].to_numpy(float, na_value=np.nan)
    if not np.isfinite(values).all():
        raise _incomplete(event, {name}, int(np.sum(~np.isfinite(values))))
    if not 0 < count < len(levels := np.unique(values)):
        raise FormulaError(
            f"a spline of {name!r} can have from 1 to {len(levels) - 1} columns"
        )
    knots = np.quantile(levels, np.linspace(0, 1, count + 1))
    basis = CubicSpline(knots, np.eye(count + 1)[:, 1:], bc_type="natural")(values)
    return basis - basis.mean(axis=0)
