"""An experimental design, from an array or metadata, checked against the data."""

import json
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._mne.sensors import Instance, check_kind, load_epochs
from ..._mne.times import time_window
from ..._runtime.messages import listing
from ...core.typing import Array

Levels = dict[str, list[Any]]
DesignLike: TypeAlias = ArrayLike | str | list[str] | pd.Series | pd.DataFrame


@dataclass(frozen=True)
class Design:
    """Finite ``values`` of shape (trials, outputs, times), which may be broadcast.

    ``levels`` holds the categories of the columns that were turned into indicators.
    """

    values: Array
    names: list[str]
    labelled: bool = False
    levels: Levels = field(default_factory=dict)

    def to_text(self) -> str:
        """Return all but the values as JSON; a category such as a date becomes text."""
        levels = {
            name: [_plain(level) for level in found]
            for name, found in self.levels.items()
        }
        return json.dumps(
            {"names": self.names, "labelled": self.labelled, "levels": levels}
        )

    @classmethod
    def from_text(cls, text: str) -> "Design":
        """Return the outputs that :meth:`to_text` wrote."""
        return cls(np.empty(0), **json.loads(text))


def _plain(level: Any) -> bool | int | float | str:
    value = level.item() if isinstance(level, np.number | np.bool_) else level
    return value if isinstance(value, bool | int | float | str) else str(value)


def loaded(inst: Instance) -> Instance:
    """Finish any rejection of epochs, since the design has a row for each good one."""
    kind = check_kind(inst, "The data", "Epochs", "Evoked", "Raw")
    return load_epochs(inst) if kind == "Epochs" else inst


def cropped(
    values: Array, inst: Instance, tmin: float | None, tmax: float | None
) -> Array:
    """Return a design's values between two of the data's times."""
    return values[..., time_window(inst.times, inst.info["sfreq"], tmin, tmax)]


def read_design(inst: Instance, design: Any, like: Design | None = None) -> Design:
    """Return the design of loaded data; for new data, with the outputs of ``like``."""
    is_epochs = isinstance(inst, mne.BaseEpochs)
    if isinstance(design, str):
        design = [design]
    if isinstance(design, list | tuple) and any(isinstance(d, str) for d in design):
        design = _metadata_columns(inst, list(design))
    if isinstance(design, pd.Series):
        design = design.to_frame()
    names: list[str] = []
    levels: Levels = {}
    if isinstance(design, pd.DataFrame):
        table, names, levels = _encode(design, {} if like is None else like.levels)
        design = table if is_epochs else table.T
    values = _as_numbers(design)
    n_times = len(inst.times)
    values = (
        _per_epoch(values, len(inst), n_times)
        if is_epochs
        else _per_time(values, n_times)
    )
    labelled = bool(names)
    names = names or [f"output {index}" for index in range(values.shape[1])]
    _check_finite(values, names, is_epochs)
    if like is not None:
        values, names = (
            _in_order_of(like, values, names if labelled else None),
            like.names,
        )
    shape = (len(inst) if is_epochs else 1, len(names), n_times)
    return Design(np.broadcast_to(values, shape), names, labelled, levels)


def _metadata_columns(inst: Instance, columns: list[Any]) -> pd.DataFrame:
    metadata = getattr(inst, "metadata", None)
    if metadata is None:
        raise ValueError(
            f"design names the columns {listing(columns)}, but these data have no "
            "metadata. Set epochs.metadata, or give the design as an array."
        )
    if missing := [name for name in columns if name not in metadata.columns]:
        raise ValueError(
            f"The metadata have no column {listing(missing)}. "
            f"Choose among {listing(metadata.columns, 30)}."
        )
    return metadata[columns]


def _encode(table: pd.DataFrame, known: Levels) -> tuple[Array, list[str], Levels]:
    """Return numeric columns; categories become indicators of all but the first."""
    columns, names, levels = [], [], {}
    for label, column in table.infer_objects().items():
        name = str(label)
        if name not in known and pd.api.types.is_numeric_dtype(column):
            columns.append(column.to_numpy(float, na_value=np.nan))
            names.append(name)
            continue
        found = list(pd.Categorical(column).remove_unused_categories().categories)
        # A file holds dates and intervals as text.
        own = {_plain(level): level for level in found}
        levels[name] = [own.get(_plain(one), one) for one in known.get(name, found)]
        if new := [level for level in found if level not in levels[name]]:
            raise ValueError(
                f"Column {name!r} holds {listing(new)}, and the model knows only "
                f"{listing(levels[name])}. Leave those epochs out, or fit it again."
            )
        # A single category stays, to be reported as constant.
        for level in levels[name][1:] or levels[name] or [None]:
            columns.append(np.where(column.isna(), np.nan, column.isin([level])))
            names.append(f"{name}={level}")
    return np.array(columns, float).reshape(len(names), len(table)).T, names, levels


def _as_numbers(design: Any) -> Array:
    try:
        values = np.asarray(design)
    except ValueError as error:
        raise ValueError(
            "The rows of design differ in length. Give a rectangular array."
        ) from error
    if values.dtype.kind not in "biuf" or not values.size:
        raise TypeError(
            "design must be real numbers, a DataFrame or the names of metadata "
            f"columns; got {type(design).__name__} with {values.size} values of type "
            f"{values.dtype}."
        )
    return values.astype(float)


def _per_time(values: Array, n_times: int) -> Array:
    if values.ndim not in (1, 2) or values.shape[-1] != n_times:
        cure = (
            "Transpose it" if values.shape[:1] == (n_times,) else "Resample or cut it"
        )
        raise ValueError(
            f"design has shape {values.shape}, and the data have {n_times} samples. "
            f"{cure} to (n_outputs, {n_times}), whatever tmin and tmax are."
        )
    return values.reshape(1, -1, n_times)


def _per_epoch(values: Array, n_epochs: int, n_times: int) -> Array:
    if values.ndim in (1, 2) and len(values) == n_epochs:
        return values.reshape(n_epochs, -1, 1)
    if values.ndim == 3 and values.shape[2] == n_times and len(values) in (1, n_epochs):
        return values
    raise ValueError(
        f"design has shape {values.shape}, and there are {n_epochs} epochs of "
        f"{n_times} samples. Give ({n_epochs}, n_outputs), or ({n_epochs} or 1, "
        f"n_outputs, {n_times}) if it changes within epochs. If epochs were dropped, "
        "index it with epochs.selection, or put it in the metadata."
    )


def _check_finite(values: Array, names: list[str], is_epochs: bool) -> None:
    if not np.isfinite(values).all():
        trial, output, sample = np.argwhere(~np.isfinite(values))[0]
        place = f"in epoch {trial}" if is_epochs else f"at sample {sample}"
        raise ValueError(
            f"The design's {names[output]!r} is missing, NaN or infinite {place}. "
            "Fill in the value, or leave out that part of the data."
        )


def _in_order_of(like: Design, values: Array, names: list[str] | None) -> Array:
    by_name = names is not None and like.labelled
    if values.shape[1] != len(like.names) or (
        by_name and set(names or []) != set(like.names)
    ):
        raise ValueError(
            f"The model was fitted on {listing(like.names)}, and this design has "
            f"{listing(names) if names else f'{values.shape[1]} outputs'}. "
            "Give the same outputs."
        )
    if names is None or not by_name:
        return values
    return values[:, [names.index(name) for name in like.names]]


def check_varies(samples: Array, names: list[str], where: str = "") -> None:
    """Raise if an output of the (outputs, samples) design is constant."""
    constant = np.ptp(samples, axis=1) <= 1e-12 * np.abs(samples).max(axis=1)
    if constant.any():
        raise ValueError(
            f"The design's {listing(np.array(names)[constant])} is constant{where}, so "
            "no source can follow it. Leave it out (no intercept is needed), or use "
            "data over which it varies."
        )


def check_independent(samples: Array, names: list[str], where: str = "") -> None:
    """Raise unless the (outputs, samples) design has full rank once it is centred."""
    check_varies(samples, names, where)
    values, axes = np.linalg.eigh(np.atleast_2d(np.corrcoef(samples)))
    if values[0] < 1e-10:
        involved = np.array(names)[np.abs(axes[:, 0]) > 1e-3]
        raise ValueError(
            f"The design's {listing(involved)} are collinear{where}: one follows from "
            "the others and a constant. Leave one out."
        )
