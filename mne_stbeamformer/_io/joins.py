"""Add what is known of each person or trial to a table of trials, matched by keys."""

import copy
import os
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd

from .._mne.sensors import event_rate
from .._mne.tables import trial_table, with_column
from .._runtime.files import PathLike
from .._runtime.messages import listing, logger, warn
from ..core.typing import Array
from .cells import plain, with_one_spelling
from .keys import shared_keys
from .logs import (
    RUN_STARTS,
    check_own_count,
    epochs_as_logged,
    history,
    onsets_as_logged,
)
from .people import Visit, subject_of
from .spreadsheets import read_table

Table: TypeAlias = pd.DataFrame | PathLike
Behavior: TypeAlias = Table | Mapping[Any, Table]
Keys: TypeAlias = str | Sequence[str] | Mapping[str, str] | None

# The usual names of these columns, the most telling first.
_SUBJECT = ["participant_id", "subject", "subject_id", "participant", "subject_nr"]
_SUBJECT += ["subj", "sub", "subj_id", "sub_id"]
_SESSION = ("session", "session_id", "ses", "visit")
_NAMES = ("subject", "session", "run")
_COUNTERS = ("trial", "epoch")


def load_table(table: Behavior | None, on: Keys = None) -> pd.DataFrame | None:
    """Return a table, a file's table, or those of several people as one."""
    return None if table is None else _loaded(table, on)


def _loaded(table: Behavior, on: Keys) -> pd.DataFrame:
    if isinstance(table, Mapping):
        parts = [_named(_loaded(own, on), name) for name, own in table.items()]
        return pd.concat(parts, ignore_index=True)
    if isinstance(table, str | os.PathLike):
        read = read_table(table, [*_SUBJECT, *_pairs(on).values()])
        person = _find(read, (*_SUBJECT, "id"))
        is_per_person = not on and person is not None and read[person].is_unique
        return with_one_spelling(read, merge=is_per_person)
    if not isinstance(table, pd.DataFrame):
        raise TypeError(
            "A table must be a DataFrame, or the path of a CSV or TSV file; got "
            f"{type(table).__name__}."
        )
    if table.columns.has_duplicates:
        repeated = table.columns[table.columns.duplicated()]
        raise ValueError(f"The table has two columns {listing(repeated)}. Rename one.")
    keys = [n for n in table.index.names if n not in (None, "line", *table.columns)]
    return table.reset_index(keys) if keys else table


def _named(table: pd.DataFrame, name: Any) -> pd.DataFrame:
    """Say whose rows these are, in place of what the table itself says."""
    own = {"subject": subject_of(name)}
    stale = list(_SUBJECT)
    if isinstance(name, Visit):
        own["session"] = name.session
        stale += _SESSION
    kept = [column for column in table if plain(column) not in map(plain, stale)]
    return table[kept].assign(**{key: [v] * len(table) for key, v in own.items()})


def _pairs(on: Keys) -> dict[str, str]:
    if isinstance(on, Mapping):
        return dict(on)
    return {key: key for key in ([on] if isinstance(on, str) else on or ())}


def _find(table: pd.DataFrame, names: Iterable[str]) -> Any:
    """Return the column that has the first of these names, in any case."""
    for name in names:
        if name in table:
            return name
        if found := [column for column in table if plain(column) == plain(name)]:
            return found[0]
    return None


def _require(table: pd.DataFrame, names: Sequence[str], whose: str) -> Any:
    if (found := _find(table, names)) is None:
        raise ValueError(
            f"{whose} no column {names[0]!r}, only {listing(table.columns, 20)}. Give "
            "the column to match by that name."
        )
    return found


def check_people(names: Iterable[Any], table: pd.DataFrame | None) -> None:
    """Raise, before any work is done, if a table is not about this group."""
    if table is not None and (column := _find(table, _SUBJECT)) is not None:
        subjects = pd.DataFrame({"subject": [subject_of(name) for name in names]})
        people = table[[column]].drop_duplicates()
        _matching_rows(subjects, people, {"subject": column}, "The table")


def group_table(tables: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """Stack people's tables, led by ``subject``, and by ``session`` for visits."""
    has_visits = any(isinstance(name, Visit) for name in tables)
    keys, named = ["subject", "session"] if has_visits else ["subject"], []
    for name, table in tables.items():
        values = subject_of(name), name.session if isinstance(name, Visit) else None
        for key, value in zip(keys, values, strict=False):
            table = with_column(table, key, [value] * len(table))
        named.append(table)
    if any(not own.columns.equals(named[0].columns) for own in named):
        named = [*map(_with_unique_columns, named)]
    table = pd.concat(named, ignore_index=True)
    for position, key in enumerate(keys):
        table.insert(position, key, table.pop(key))
    return table


def _with_unique_columns(table: pd.DataFrame) -> pd.DataFrame:
    """Set repeated names apart, since pandas cannot match them between tables."""
    names: list[Any] = []
    for name in table.columns:
        while name in names:
            name = f"{name}_"
        names.append(name)
    return table.set_axis(names, axis=1)


def join_participants(
    table: pd.DataFrame, participants: Table | None, name: Any = None
) -> pd.DataFrame:
    """Add each person's columns. ``name`` is the person, if the table names none."""
    if participants is None:
        return table
    other = _loaded(participants, None)
    keys = {"subject": _require(other, (*_SUBJECT, "id"), "participants has")}
    return _join(table, other, keys, "participants", name)


def join_behavior(
    table: pd.DataFrame,
    behavior: Behavior | None,
    on: Keys = None,
    name: Any = None,
    epochs: mne.BaseEpochs | None = None,
) -> pd.DataFrame:
    """Add the columns of the row with each trial's person, session and keys ``on``.

    With the ``epochs`` of these rows, counts are checked and onsets need not be exact.
    """
    if behavior is None:
        return table
    other = _loaded(behavior, on)
    if not _pairs(on):
        shared = [column for column in table if _find(other, [column]) is not None]
        raise ValueError(
            "Name the columns that say which row of behavior belongs to which trial. "
            f"Both tables have: {listing(shared, 20) or 'none'}."
        )
    keys = {}
    for ours, theirs in _pairs(on).items():
        if ours not in ("subject", "session"):
            ours = _require(table, [ours], "The trials have")
        elif theirs == ours:
            continue  # These two are found under any of their usual names.
        keys[ours] = _require(other, [theirs], "behavior has")
    if "subject" not in keys and (person := _find(other, _SUBJECT)) is not None:
        keys = {"subject": person} | keys
    is_group = name is not None or "subject" in table and table["subject"].nunique() > 1
    counters = [key for key in keys if plain(key).startswith((*_COUNTERS, "onset"))]
    if is_group and "subject" not in keys and (counters or "subject" in _pairs(on)):
        warn(
            "behavior has no column 'subject', so everyone gets the same rows. If they "
            "are one person's, add that column."
        )
    if epochs is not None and "onset" in keys and history(epochs, RUN_STARTS):
        keys |= {"run": run} if (run := _find(other, ["run"])) is not None else {}
    return _join(table, other, keys, "behavior", name, epochs)


def with_behavior(
    epochs: mne.BaseEpochs, behavior: Behavior | None, on: Keys = None, name: Any = None
) -> mne.BaseEpochs:
    """Return one person's loaded epochs with those columns as further metadata."""
    if behavior is None:
        return epochs
    trials = trial_table(epochs, {})
    if "onset" in _pairs(on) and "onset" not in trials:
        trials["onset"] = epochs.events[:, 0] / event_rate(epochs)
    added = join_behavior(trials, behavior, on, name, epochs).drop(
        columns=trials.columns
    )
    if epochs.metadata is not None:
        own = epochs.metadata.reset_index(drop=True)
        added = pd.concat([own, added.rename(columns=_renamed(added, own))], axis=1)
    # The samples are shared, and only the metadata replaced.
    joined = copy.copy(epochs)
    with mne.use_log_level("error"):
        joined.metadata = added
    return joined


def _renamed(added: pd.DataFrame, own: pd.DataFrame) -> dict[Any, str]:
    return {column: f"{column}_behavior" for column in added if column in own}


def _join(
    table: pd.DataFrame,
    other: pd.DataFrame,
    keys: dict[Any, Any],
    what: str,
    name: Any,
    epochs: mne.BaseEpochs | None = None,
) -> pd.DataFrame:
    ours = table if name is None else _with_name(table, name)
    if "session" in ours and (session := _find(other, _SESSION)) is not None:
        keys = {"session": session} | keys
    if "session" not in ours:
        keys = {key: column for key, column in keys.items() if key != "session"}
    if "subject" in keys and "subject" not in ours:
        if other[keys["subject"]].nunique() > 1:
            raise ValueError(
                f"{what} is about several people, and these epochs have no name. Give "
                "them as {name: epochs}."
            )
        ours = ours.assign(subject=other[keys["subject"]].dropna().iloc[0])
    if epochs is not None:
        ours = _as_logged(ours, other, keys, epochs)
    rows = _matching_rows(ours, other, keys, what)
    if (lost := rows < 0).any():
        warn(
            f"{what} has no row for {_described(ours.loc[lost, list(keys)])}. Its "
            f"columns are missing for these {lost.sum()} of {len(rows)} trials."
            + " Check that the other rows are not shifted."
            * (what == "behavior")
        )
    unused = other.iloc[np.setdiff1d(np.arange(len(other)), rows)]
    if len(unused) and name is None:
        logger.info(
            f"No trial has the {what} of {_described(unused[[*keys.values()]])}."
        )
    added = other.drop(columns=list(keys.values())).reset_index(drop=True).reindex(rows)
    joined = table.copy()
    for column, values in added.set_axis(table.index).infer_objects().items():
        if (free := _free_name(joined, column, values, what)) is not None:
            joined[free] = values
        elif joined[column].isna().any():
            own = joined[column].to_numpy(object)
            filled = np.where(pd.isna(own), values.to_numpy(object), own)
            joined[column] = pd.Series(filled, table.index).infer_objects()
    return joined


def _as_logged(
    ours: pd.DataFrame,
    other: pd.DataFrame,
    keys: dict[Any, Any],
    epochs: mne.BaseEpochs,
) -> pd.DataFrame:
    """Return one recording's trials with their count or onset as its log has it."""
    own = [key for key in keys if key not in _NAMES]
    if "onset" in own:
        own = ["onset"]
    if len(own) != 1 or not pd.api.types.is_numeric_dtype(ours[key := own[0]]):
        return ours
    logged = pd.to_numeric(other[keys[key]], errors="coerce").to_numpy(
        float, na_value=np.nan
    )
    # Each run meets only the rows of its own person, session and run.
    scopes = [
        shared_keys(ours[name], other[keys[name]], True)
        for name in _NAMES
        if name in keys
    ]

    runs = pd.factorize(ours["run"])[0] if "run" in keys else np.zeros(len(ours), int)
    parts = []
    for first in np.unique(runs, return_index=True)[1]:
        is_own = np.ones(len(other), bool)
        for mine, theirs in scopes:
            is_own &= np.array(theirs, object) == mine[first]
        parts.append((runs == runs[first], logged[is_own & np.isfinite(logged)]))
    if key == "onset":
        onsets = ours[key].to_numpy(float, na_value=np.nan, copy=True)
        if "run" in keys and "onset" not in getattr(epochs.metadata, "columns", ()):
            onsets -= (
                ours["run"].map(history(epochs, RUN_STARTS) or {}).fillna(0).values
            )
        for is_in_run, rows in parts:
            onsets[is_in_run] = onsets_as_logged(epochs, onsets[is_in_run], rows)
        return ours.assign(onset=onsets)
    if plain(key).startswith(_COUNTERS):
        _check_counting(ours[key], other[keys[key]], "behavior")
        if key == "epoch":
            rows = np.concatenate([rows for _, rows in parts])
            return ours.assign(epoch=epochs_as_logged(epochs, rows))
        for is_in_run, rows in parts:
            check_own_count(epochs, is_in_run, ours[key], rows)
    return ours


def _with_name(table: pd.DataFrame, name: Any) -> pd.DataFrame:
    table = table.assign(subject=[subject_of(name)] * len(table))
    return table.assign(session=name.session) if isinstance(name, Visit) else table


def _matching_rows(
    ours: pd.DataFrame, other: pd.DataFrame, keys: dict[Any, Any], what: str
) -> Array:
    """Return the position of each trial's row in the other table, or -1."""
    columns = []
    for key, column in keys.items():
        _check_counting(ours[key], other[column], what)
        own, theirs = shared_keys(ours[key], other[column], key in _NAMES)
        if key == "session":  # Someone with one visit may have no name for it.
            own, theirs = [k or "" for k in own], [k or "" for k in theirs]
        columns.append((own, theirs))
    wanted = list(zip(*(own for own, _ in columns), strict=True))
    needed = set(wanted)
    positions: dict[tuple[str | None, ...], int] = {}
    for row, key in enumerate(zip(*(theirs for _, theirs in columns), strict=True)):
        is_used = key in needed and None not in key
        if is_used and (first := positions.setdefault(key, row)) != row:
            _check_same(other.iloc[[first, row]], list(keys.values()), what)
    if not positions:
        raise ValueError(
            f"{what} matches no trial. It has {_described(other[[*keys.values()]])}, "
            f"and the trials have {_described(ours[list(keys)])}. Make these agree."
        )
    return np.array([positions.get(key, -1) for key in wanted])


def _check_counting(ours: pd.Series, theirs: pd.Series, what: str) -> None:
    """Refuse to match numbers that count from 0 with numbers that count from 1."""
    if not pd.api.types.is_numeric_dtype(ours):
        return
    digits = theirs.dropna().drop_duplicates().astype(str).str.extract(r"(\d+)")[0]
    numbers = pd.to_numeric(digits)
    # Epochs count from 0, even if that one was dropped.
    is_early = numbers.min() == 1 and (
        ours.min() == 0 or ours.name == "epoch" and set(ours) != set(numbers)
    )
    is_late = numbers.min() == 0 < ours.min() and ours.max() == numbers.max() + 1
    if is_early or is_late:
        cure = (
            "People in a list are numbered by position: give {name: epochs}."
            if ours.name == "subject" and is_early
            else "Make them count alike, and keep a row for every number."
        )
        raise ValueError(
            f"The trials' {ours.name!r} counts from {int(is_late)}, and "
            f"{theirs.name!r} in {what} from {int(is_early)}, so each row might go to "
            f"its neighbour. {cure}"
        )


def _check_same(pair: pd.DataFrame, keys: list[Any], what: str) -> None:
    differ = pair.drop(columns=keys).astype(str).nunique(dropna=False) > 1
    if differ.any():
        place = (
            " (lines {} and {})".format(*pair.index)
            if pair.index.name == "line"
            else ""
        )
        raise ValueError(
            f"{what} has several rows for {_described(pair[keys])}{place}, which "
            f"differ in {listing(differ.index[differ])}. Keep one, or match by more "
            "columns."
        )


def _described(keys: pd.DataFrame) -> str:
    rows = keys.drop_duplicates().itertuples(index=False, name=None)
    values = [row[0] if len(row) == 1 else row for row in rows]
    return f"{', '.join(map(str, keys.columns))} {listing(values)}"


def _free_name(table: pd.DataFrame, name: Any, values: pd.Series, what: str) -> Any:
    """Return a new column's name, or None if the table has that column already."""
    # A column of this name and these values would be taken for a contrast.
    if name not in table and not (name == "side" and values.isin([-1, 0, 1]).all()):
        return name
    free = f"{name}_{what}"
    while free in table:
        free += "_"
    if name in table:
        ours, theirs = shared_keys(table[name], values, is_name=False)
        pairs = zip(ours, theirs, strict=True)
        n_differ = sum(a != b and None not in (a, b) for a, b in pairs)
        if not n_differ:
            return None
        warn(
            f"{name!r} in {what} differs from the trials' own {name!r} in {n_differ} "
            f"of {len(table)} trials, and is added as {free!r}. If the two should "
            "agree, the rows may be shifted: check that the right ones are matched."
        )
    return free
