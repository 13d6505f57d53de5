"""Tables with one row per epoch."""

from collections.abc import Iterable, Mapping
from typing import Any

import mne
import pandas as pd

from .._runtime.files import PathLike, atomic_write
from .._runtime.messages import listing
from ..core.typing import Array
from .conditions import condition_names

# Columns that version 0.1 lacked carry this prefix where the user's have their name.
ADDED = "stb_"


def named_freely(table: pd.DataFrame, own: Iterable[str]) -> pd.DataFrame:
    """Drop the prefix of those of our ``own`` columns whose plain name is free."""
    plain = {name: name.removeprefix(ADDED) for name in own}
    return table.rename(columns={k: v for k, v in plain.items() if v not in table})


def added_name(table: pd.DataFrame, name: str) -> str:
    """Return the name that one of those columns has in this table."""
    return ADDED + name if ADDED + name in table else name


def trial_table(epochs: mne.BaseEpochs, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Return the metadata, each epoch's number and condition, and ``columns``."""
    ours = {"epoch": epochs.selection, "condition": condition_names(epochs), **columns}
    table = pd.DataFrame(index=range(len(epochs)))
    if epochs.metadata is not None:
        table = epochs.metadata.reset_index(drop=True)
    # These two would be taken for a contrast and a group.
    if (
        "side" in table
        and "side" not in ours
        and table[["side"]].isin([-1, 0, 1]).all(axis=None)
    ):
        table = set_aside(table, "side")
    if "subject" in table and table[["subject"]].astype(str).nunique().max() > 1:
        table = set_aside(table, "subject")
    return with_columns(table, ours)


def with_columns(table: pd.DataFrame, columns: Mapping[str, Any]) -> pd.DataFrame:
    """Add columns. A user's other column of such a name gets the ending _metadata."""
    ours = pd.DataFrame(columns, index=table.index)
    for name in [name for name in ours if name in table]:
        if table[[name]].astype(object).equals(ours[[name]].astype(object)):
            table = table.assign(**{name: ours.pop(name)})
        else:
            table = set_aside(table, name)
    return pd.concat([table, ours], axis=1)


def with_column(table: pd.DataFrame, name: str, values: Any) -> pd.DataFrame:
    """Add one column, as :func:`with_columns` does."""
    return with_columns(table, {name: values})


def set_aside(table: pd.DataFrame, name: str) -> pd.DataFrame:
    """Rename a user's column, if there is one, so that it is not taken for ours."""
    other = f"{name}_metadata"
    while other in table:
        other += "_"
    return table.rename(columns={name: other})


def write_csv(table: pd.DataFrame, fname: PathLike, overwrite: bool) -> None:
    """Write a table; text that a spreadsheet would run gets a leading apostrophe."""
    safe = table.rename(columns=_as_text)
    for position, dtype in enumerate(safe.dtypes):
        if not pd.api.types.is_numeric_dtype(dtype):
            safe.isetitem(position, safe.iloc[:, position].astype(object).map(_as_text))
    with atomic_write(fname, overwrite) as draft:
        safe.to_csv(draft, index=False)


def _as_text(value: Any) -> Any:
    if not isinstance(value, str) or not value.startswith(
        ("=", "+", "-", "@", "\t", "\r")
    ):
        return value
    try:
        float(value)
    except ValueError:
        return f"'{value}"
    return value


def column(table: pd.DataFrame, name: str) -> pd.Series:
    """Return a column, or say which ones there are."""
    if name not in table:
        raise ValueError(
            f"The table has no column {name!r}, only {listing(table.columns, 20)}. "
            "Give a table from compute_amplitudes."
        )
    return table[name]


def contrast_sides(table: pd.DataFrame, contrast: Any) -> Array:
    """Return +1, -1 or 0 per row, for two conditions or the table's own contrast."""
    if contrast is None and "side" in table and table["side"].isin([-1, 0, 1]).all():
        return table["side"].to_numpy()
    conditions = column(table, "condition")
    known = list(conditions.unique())
    if contrast is None or len(set(contrast)) != 2 or not set(contrast) <= set(known):
        raise ValueError(
            f"contrast must be two of the conditions {listing(known, 20)}; "
            f"got {contrast!r}."
        )
    return (conditions == contrast[0]).to_numpy(int) - (
        conditions == contrast[1]
    ).to_numpy(int)
