"""What a model keeps of its fixed effects, to ask it about other values of them."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from .._runtime.memory import check_memory
from .._runtime.messages import listing
from ..core.typing import Array
from .design import Cell, Design, Predictors, columns_of
from .math.design import standardize
from .variables import evaluate


@dataclass(frozen=True)
class Reference:
    """The table's ``columns`` that the fixed effects read, and their ``predictors``.

    ``cells`` defines the columns of the design that were kept, and then those that were
    dropped. Each of the latter is a sum of the former, with the factors in ``aliases``.
    """

    columns: pd.DataFrame
    complete: Array
    predictors: Predictors
    cells: list[Cell]
    aliases: Array

    @classmethod
    def of(cls, table: pd.DataFrame, design: Design) -> "Reference":
        """Keep a copy of what is needed."""
        names = dict.fromkeys(name for v in design.predictors for name in v.names())
        fixed, n_rows = design.fixed, len(design.response)
        dropped = columns_of(fixed.cells[len(fixed.names) :], design.predictors, n_rows)
        return cls(
            table[list(names)].infer_objects().copy(),
            design.complete,
            {variable: own.copy() for variable, own in design.predictors.items()},
            fixed.cells,
            least_squares(fixed.values, dropped),
        )

    @property
    def kept(self) -> list[Cell]:
        """The columns that have a coefficient."""
        return self.cells[: len(self.aliases)]

    @property
    def factors(self) -> dict[Any, pd.Index]:
        """The levels of each variable that is a factor."""
        each = self.predictors.items()
        return {v: own.categories for v, own in each if isinstance(own, pd.Categorical)}

    @property
    def reference_levels(self) -> dict[str, Any]:
        """The level with which a factor's other levels are compared."""
        return {
            variable.label: levels[0]
            for variable, levels in self.factors.items()
            if {variable: 0} not in self.kept
        }

    def matrix(self, cells: list[Cell]) -> Array:
        """Return these columns in the rows that were fitted."""
        return columns_of(cells, self.predictors, int(self.complete.sum()))

    def grid(self, at: Mapping[str, Any]) -> pd.DataFrame:
        """Return every combination of the columns' values: the reference grid."""
        self.check_names(at, "at")
        values = {name: self._values(name, at) for name in self.columns}
        n_bytes = 32 * len(self.cells) * math.prod(map(len, values.values()))
        check_memory(n_bytes, "The grid of all levels", "Choose some levels with at")
        return pd.DataFrame(itertools.product(*values.values()), columns=list(values))

    def rows(self, grid: pd.DataFrame) -> Array:
        """Return the design at a grid's points, with the columns that were dropped."""
        factors, found = self.factors, {}
        for variable in self.predictors:
            with np.errstate(all="ignore"):
                values = evaluate(variable, grid, self.columns)
            if variable in factors:
                codes = factors[variable].get_indexer(values.astype(object))
                found[variable] = pd.Categorical.from_codes(codes, factors[variable])
                is_known = codes >= 0
            else:
                found[variable] = values.to_numpy(float)
                is_known = np.isfinite(found[variable])
            if not is_known.all():
                raise ValueError(
                    f"{variable.label!r} has no value at "
                    f"{listing(set(values[~is_known]))}. With at, give levels that it "
                    "has, or numbers in its range."
                )
        return columns_of(self.cells, found, len(grid))

    def is_estimable(self, rows: Array) -> Array:
        """Mark the :meth:`rows` that do not depend on which columns were dropped."""
        kept, dropped = np.split(rows, [len(self.aliases)], axis=1)
        # Rounding errors in the aliases grow with the size of their columns.
        sizes = np.abs(self.matrix(self.cells[len(self.aliases) :])).max(axis=0)
        tolerance = 1e-6 * (sizes + np.abs(kept) @ np.abs(self.aliases))
        return np.all(np.abs(kept @ self.aliases - dropped) <= tolerance, axis=1)

    def check_names(self, names: Any, argument: str) -> None:
        """Raise unless the fixed effects read these columns."""
        if unknown := [name for name in names if name not in self.columns]:
            raise ValueError(
                f"{argument} names {listing(unknown)}, but the fixed effects read "
                f"{listing(self.columns) or 'no column'}. Add it to the formula."
            )

    def _values(self, name: str, at: Mapping[str, Any]) -> list[Any]:
        if name in at:
            given = list(at[name]) if np.ndim(at[name]) else [at[name]]
            if not given:
                raise ValueError(f"at gives no value for {name!r}. Give one or more.")
            return list(dict.fromkeys(given))
        column = self.columns[name][self.complete]
        if column.nunique() <= 2 or any(name in v.names() for v in self.factors):
            return list(pd.Categorical(column).remove_unused_categories().categories)
        return [column.mean()]


def least_squares(columns: Array, targets: Array) -> Array:
    """Return the coefficients of independent columns of any scale."""
    basis, to_columns = standardize(columns)
    return to_columns @ (basis.T @ targets) / len(columns)
