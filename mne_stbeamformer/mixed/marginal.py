"""Estimated marginal means, and the differences between them."""

import itertools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._runtime.messages import check_option, listing
from ..core.typing import Array
from .estimates import CORRECTIONS, Estimates
from .reference import Reference
from .variables import level_codes

Names = str | Sequence[str]
_OF_MEANS = ["estimate", "std_error", "df", "ci_low", "ci_high"]


def means(
    reference: Reference,
    estimates: Estimates,
    by: Names,
    within: Names,
    at: Mapping[str, Any] | None,
) -> pd.DataFrame:
    """Return the mean of each combination of levels."""
    levels, rows = _averaged(reference, _listed(by), _listed(within), at or {})
    _check_estimable(reference, rows, _labels(levels))
    table = estimates.table(rows[:, : len(reference.kept)])
    return pd.concat([levels, table[_OF_MEANS]], axis=1)


def differences(
    reference: Reference,
    estimates: Estimates,
    by: Names,
    within: Names,
    at: Mapping[str, Any] | None,
    correction: str,
) -> pd.DataFrame:
    """Return each earlier mean minus each later one, in each level of ``within``."""
    check_option("correction", correction, CORRECTIONS)
    by, within = _listed(by), _listed(within)
    levels, rows = _averaged(reference, by, within, at or {})
    labels, tables = _labels(levels[by]), []
    n_means = len(levels[by].drop_duplicates())
    for family in np.arange(len(levels)).reshape(-1, n_means):
        first, second = np.transpose(list(itertools.combinations(family, 2)))
        names = [
            f"{labels[a]} - {labels[b]}" for a, b in zip(first, second, strict=True)
        ]
        pairs = rows[first] - rows[second]
        _check_estimable(reference, pairs, names)
        if not (is_free := pairs.any(axis=1)).all():
            raise ValueError(
                f"The formula makes {listing(np.array(names)[~is_free])} zero, so "
                "there is nothing to test. Add the main effect, or choose other values "
                "with at."
            )
        table = estimates.table(pairs[:, : len(reference.kept)], correction)
        table.insert(0, "contrast", names)
        tables.append(
            pd.concat(
                [levels[within].iloc[first].reset_index(drop=True), table], axis=1
            )
        )
    return pd.concat(tables, ignore_index=True)


def _listed(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names)


def _labels(levels: pd.DataFrame) -> list[str]:
    return [" ".join(map(str, row)) for row in levels.itertuples(index=False)]


def _averaged(
    reference: Reference, by: list[str], within: list[str], at: Mapping[str, Any]
) -> tuple[pd.DataFrame, Array]:
    """Return the levels, of which the first changes fastest, and their mean rows."""
    names = by + within
    if not by or len(set(names)) < len(names):
        raise ValueError(
            f"by must name a column, and by and within each one once; got {names}."
        )
    reference.check_names(by, "by")
    reference.check_names(within, "within")
    grid = reference.grid(at)
    if len(grid[by].drop_duplicates()) < 2:
        raise ValueError(
            f"{listing(by)} is held at one value, so there is only one mean. Give "
            f"values to compare, as in at={{{by[0]!r}: [low, high]}}."
        )
    grid = grid.iloc[np.lexsort([level_codes([grid[name]]) for name in names])]
    levels = grid[names].drop_duplicates(ignore_index=True)
    rows = reference.rows(grid.reset_index(drop=True))
    return levels, rows.reshape(len(levels), -1, rows.shape[1]).mean(axis=1)


def _check_estimable(reference: Reference, rows: Array, names: list[str]) -> None:
    if lacking := list(itertools.compress(names, ~reference.is_estimable(rows))):
        raise ValueError(
            f"{listing(lacking)} cannot be estimated: it needs a combination of levels "
            "that has no trials, or a predictor repeats another. Choose levels that "
            "have trials with at, or leave that interaction or predictor out."
        )
