"""Tables with one row per epoch."""

import csv
import re
from collections.abc import Iterable, Mapping
from typing import Any

import mne
import pandas as pd

from .._runtime.files import PathLike, atomic_write
from .._runtime.messages import listing, warn
from ..core.typing import Array
from .conditions import as_tag, condition_names

# Columns that version 0.1 lacked carry this prefix where the user's have their name.
ADDED = "stb_"
_CONTROL = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u2028\u2029]")
_EARLIER = re.compile(r"amplitude_se.*_metadata_*")


def named_freely(table: pd.DataFrame, own: Iterable[str]) -> pd.DataFrame:
    """Drop the prefix of those of our ``own`` columns whose plain name is free.

    An earlier result of ours in the metadata makes room, as it does for ``amplitude``.
    """
    is_earlier = any(_EARLIER.fullmatch(str(name)) for name in table)
    for name in own:
        plain = name.removeprefix(ADDED)
        is_users = plain == "onset" or f"{name}_metadata" in table
        if plain in table and is_earlier and not is_users:
            table = set_aside(table, plain)
        if plain not in table:
            table = table.rename(columns={name: plain})
        elif "amplitude" in plain and not table[plain].equals(table[name]):
            warn(
                f"The column {plain!r} comes from your metadata or tables. The new "
                f"result is in {name!r}."
            )
    return table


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
    # Python quotes a cell for a line feed, but not for what else ends a line elsewhere.
    texts = [*safe.columns, *safe.select_dtypes(exclude="number").to_numpy().flat]
    has_controls = any(isinstance(t, str) and _CONTROL.search(t) for t in texts)
    quoting = csv.QUOTE_NONNUMERIC if has_controls else csv.QUOTE_MINIMAL
    with atomic_write(fname, overwrite) as draft:
        safe.to_csv(draft, index=False, quoting=quoting)


def _as_text(value: Any) -> Any:
    if not isinstance(value, str) or not value.startswith(
        ("=", "+", "-", "@", "\t", "\r", "\n")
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
            "Give a study's table, or one from compute_amplitudes."
        )
    return table[name]


def contrast_sides(table: pd.DataFrame, contrast: Any) -> Array:
    """Return +1, -1 or 0 per row, for two conditions or the table's own contrast."""
    if contrast is None and "side" in table and table["side"].isin([-1, 0, 1]).all():
        return table["side"].to_numpy()
    conditions = column(table, "condition")
    known = list(conditions.unique())
    sides = [_named_by(side, known) for side in (() if contrast is None else contrast)]
    if len(sides) != 2 or not all(sides) or set(sides[0]) & set(sides[1]):
        raise ValueError(
            f"contrast must be two of the conditions {listing(known, 20)}; "
            f"got {contrast!r}."
        )
    first, second = (conditions.isin(names).to_numpy(int) for names in sides)
    return first - second


def _named_by(side: Any, known: list[Any]) -> list[Any]:
    """Return the condition of this name, or else all with this tag, as a bin's are."""
    if side in known or not isinstance(side, str):
        return [side] if side in known else []
    names = [name for name in known if isinstance(name, str)]
    return mne.event.match_event_names(
        names, [as_tag(side, names)], on_missing="ignore"
    )
