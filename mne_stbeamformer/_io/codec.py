"""Results as JSON and plain arrays, which can be read back without running any code.

A value becomes a tree of ``[tag, *parts]`` lists, in which arrays stand as numbers into
a list. Of classes, only this package's dataclasses and named tuples are ever rebuilt.
"""

import dataclasses
import datetime
import importlib
import json
from collections.abc import Callable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import IO, Any

import mne
import numpy as np
import pandas as pd

from .._mne.info_text import info_from_text, info_to_text
from .._mne.results import as_evoked
from ..core.typing import Array

_PACKAGE = __name__.partition(".")[0]
_SINGLETONS = {"NA": pd.NA, "NaT": pd.NaT}


def _frame(columns: pd.Index, index: pd.Index, arrays: list, attrs: dict) -> Any:
    # Without its dtype, pandas would guess a column of objects anew.
    series = {i: pd.Series(a, dtype=a.dtype) for i, a in enumerate(arrays)}
    frame = pd.DataFrame(series, index=range(len(index)))
    frame.columns, frame.index, frame.attrs = columns, index, attrs
    return frame


def _values(column: pd.Series | pd.Index) -> Any:
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _objects(shape: tuple[int, ...], items: list) -> Array:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _evoked(data: Array, info: mne.Info, tmin: float, *rest: Any) -> mne.Evoked:
    evoked = as_evoked(data, info, tmin)
    evoked.comment, evoked.nave, evoked.baseline = rest
    return evoked


def _timestamp(moment: np.datetime64, zone: str | None) -> pd.Timestamp:
    stamp = pd.Timestamp(moment)
    return stamp if zone is None else stamp.tz_localize("UTC").tz_convert(zone)


def _as_text(kind: Any) -> tuple[Any, Callable, Callable]:
    return kind, lambda value: [value.isoformat()], kind.fromisoformat


def _as_items(kind: Any) -> tuple[Any, Callable, Callable]:
    return kind, list, lambda *items: kind(items)


# Each tag's type, its parts, and how they are put together. Subclasses come first.
_KINDS: dict[str, tuple[Any, Callable, Callable]] = {
    "info": (mne.Info, lambda v: [info_to_text(v)], info_from_text),
    "evoked": (
        mne.Evoked,
        lambda v: [v.data, v.info, float(v.times[0]), v.comment, v.nave, v.baseline],
        _evoked,
    ),
    "frame": (
        pd.DataFrame,
        lambda v: [v.columns, v.index, [_values(c) for _, c in v.items()], v.attrs],
        _frame,
    ),
    "series": (
        pd.Series,
        lambda v: [_values(v), v.index, v.name],
        lambda values, index, name: pd.Series(values, index, values.dtype, name),
    ),
    "levels": (
        pd.MultiIndex,
        lambda v: [list(v), list(v.names)],
        lambda rows, names: pd.MultiIndex.from_tuples(rows, names=names),
    ),
    "rows": (
        pd.RangeIndex,
        lambda v: [v.start, v.stop, v.step, v.name],
        lambda *v: pd.RangeIndex(*v[:3], name=v[3]),
    ),
    "index": (
        pd.Index,
        lambda v: [_values(v), v.name],
        lambda values, name: pd.Index(
            values, values.dtype, name=name, tupleize_cols=False
        ),
    ),
    "categories": (
        pd.Categorical,
        lambda v: [v.codes, v.categories, v.ordered],
        pd.Categorical.from_codes,
    ),
    "column": (
        pd.api.extensions.ExtensionArray,
        lambda v: [list(v), str(v.dtype)],
        pd.array,
    ),
    "objects": (np.ndarray, lambda v: [v.shape, list(v.flat)], _objects),
    "scalar": (np.generic, lambda v: [np.asarray(v)], lambda array: array[()]),
    "timestamp": (
        pd.Timestamp,
        lambda v: [v.to_datetime64(), v.tz and str(v.tz)],
        _timestamp,
    ),
    "duration": (pd.Timedelta, lambda v: [v.to_timedelta64()], pd.Timedelta),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], pd.Interval),
    "period": (pd.Period, lambda v: [str(v), v.freqstr], pd.Period),
    "datetime": _as_text(datetime.datetime),
    "date": _as_text(datetime.date),
    "time": _as_text(datetime.time),
    "timedelta": (
        datetime.timedelta,
        lambda v: [v.days, v.seconds, v.microseconds],
        datetime.timedelta,
    ),
    "bytes": (bytes, lambda v: [v.hex()], bytes.fromhex),
    "complex": (complex, lambda v: [v.real, v.imag], complex),
    "decimal": (Decimal, lambda v: [str(v)], Decimal),
    "path": (Path, lambda v: [str(v)], Path),
    "slice": (slice, lambda v: [v.start, v.stop, v.step], slice),
    "range": (range, lambda v: [v.start, v.stop, v.step], range),
    "dict": (dict, lambda v: list(v.items()), lambda *pairs: dict(pairs)),
    "set": (set, lambda v: sorted(v, key=repr), lambda *items: set(items)),
    "list": _as_items(list),
    "tuple": _as_items(tuple),
}


def _refuse(value: Any) -> list[Any]:
    raise TypeError(f"it holds a {type(value).__name__}")


def encode(
    value: Any,
    arrays: list[Array],
    other: Callable[[Any], list[Any]] = _refuse,
    records: Mapping[str, Any] | None = None,
) -> Any:
    """Return a value's tree. ``other`` gives the parts of what cannot be rebuilt.

    Classes go by their module and name, unless ``records`` has lasting names for them.
    """
    if value is None or type(value) in (bool, int, float, str):
        return value
    if isinstance(value, np.ndarray) and not value.dtype.hasobject:
        arrays.append(value)
        return ["array", len(arrays) - 1]
    tag, parts = _take_apart(value, other)
    if tag == "record" and records is not None:
        tag, parts = (
            "named",
            [{v: k for k, v in records.items()}[type(value)], parts[2]],
        )
    return [tag, *(encode(part, arrays, other, records) for part in parts)]


def _take_apart(value: Any, other: Callable[[Any], list[Any]]) -> tuple[str, list[Any]]:
    kind = type(value)
    if (fields := _own_fields(kind)) is not None:
        values = {name: getattr(value, name) for name in fields}
        return "record", [kind.__module__, kind.__qualname__, values]
    for tag, singleton in _SINGLETONS.items():
        if value is singleton:
            return tag, []
    for tag, (known, parts, _) in _KINDS.items():
        if isinstance(value, known):
            return tag, parts(value)
    return "other", other(value)


def decode(
    tree: Any, arrays: list[Array], records: Mapping[str, Any] | None = None
) -> Any:
    """Return the value that :func:`encode` took apart."""
    if not isinstance(tree, list):
        return tree
    tag, *parts = tree
    if tag == "array":
        return arrays[parts[0]]
    if tag in _SINGLETONS:
        return _SINGLETONS[tag]
    parts = [decode(part, arrays, records) for part in parts]
    if records is not None and tag == "named":
        return records[parts[0]](**parts[1])
    return (_record if tag == "record" and records is None else _KINDS[tag][2])(*parts)


def _is_ours(module: str) -> bool:
    return module.partition(".")[0] == _PACKAGE and "__main__" not in module


def _own_fields(kind: Any) -> list[str] | None:
    """Return the fields of one of this package's dataclasses or named tuples."""
    if not isinstance(kind, type) or not _is_ours(kind.__module__):
        return None
    if dataclasses.is_dataclass(kind):
        return [field.name for field in dataclasses.fields(kind)]
    return list(kind._fields) if hasattr(kind, "_fields") else None


def _record(module: str, name: str, values: dict[str, Any]) -> Any:
    kind = vars(importlib.import_module(module)).get(name) if _is_ours(module) else None
    if kind is None or _own_fields(kind) != list(values):
        raise ValueError(f"{module}.{name} is not a record of this package")
    if issubclass(kind, tuple):
        return tuple.__new__(kind, values.values())
    record = object.__new__(kind)
    for field, value in values.items():
        object.__setattr__(record, field, value)
    return record


def dump(value: Any, file: IO[bytes]) -> None:
    """Write a value as a NumPy archive."""
    arrays: list[Array] = []
    text = json.dumps(encode(value, arrays)).encode()
    np.savez(file, np.frombuffer(text, np.uint8), *arrays)


def load(file: IO[bytes]) -> Any:
    """Read what :func:`dump` wrote."""
    with np.load(file, allow_pickle=False) as archive:
        text, *arrays = (archive[f"arr_{i}"] for i in range(len(archive.files)))
    return decode(json.loads(text.tobytes()), arrays)
