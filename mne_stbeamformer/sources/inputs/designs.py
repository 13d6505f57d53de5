"""An experimental design, from an array or metadata, checked against the data."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ..._mne.conditions import condition_counts
from ..._mne.contrasts import AnyContrast, contrast_name, read_contrast
from ..._mne.sensors import Instance, check_kind, load_epochs
from ..._mne.times import time_window
from ..._runtime.messages import listing
from ...core.typing import Array

Levels = dict[str, list[Any]]
DesignLike: TypeAlias = ArrayLike | AnyContrast | list[Any] | pd.Series | pd.DataFrame


@dataclass(frozen=True)
class Design:
    """``values`` of shape (trials, outputs, times), which may be broadcast.

    They are NaN in the trials outside a contrast, and finite in all others. ``levels``
    holds the categories of the columns that were turned into indicators, and the value
    that each condition of a contrast gets.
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
    known = {} if like is None else like.levels
    names: list[str] = []
    levels: Levels = {}
    is_inside = np.ones(1, bool)
    if terms := _named_terms(inst, design):
        design, names, levels, is_inside = _encode_terms(inst, terms, known)
    elif isinstance(design, pd.Series | pd.DataFrame):
        table, names, levels = _encode(pd.DataFrame(design), known)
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
    if not is_inside.all():
        values = np.where(is_inside[:, None, None], values, np.nan)
    shape = (len(inst) if is_epochs else 1, len(names), n_times)
    return Design(np.broadcast_to(values, shape), names, labelled, levels)


def inside(values: Array) -> Array:
    """Return which trials of a design's values belong to its contrasts, if any."""
    return ~np.isnan(values[:, 0, 0])


def _columns(inst: Instance) -> list[Any]:
    metadata = getattr(inst, "metadata", None)
    return [] if metadata is None else list(metadata.columns)


def _named_terms(inst: Instance, design: Any) -> list[Any]:
    """Return the metadata columns and the contrasts that a design names."""
    if isinstance(design, str | Mapping):
        return [design]
    if not isinstance(design, list | tuple):
        return []
    columns = _columns(inst)
    if any(isinstance(term, str) and term in columns for term in design):
        is_column = [np.isscalar(term) and term in columns for term in design]
        # A condition may share its name with a column.
        if all(is_column) or not _is_pair_of_conditions(inst, design):
            return list(design)
        return [tuple(design)]
    if isinstance(design, list) and all(_is_contrast(term) for term in design):
        return design
    has_text = any(isinstance(term, str) for term in design)
    if isinstance(inst, mne.BaseEpochs) and len(design) == 2:
        # Two rows of numbers are a design only for two epochs. Else they select epochs.
        return [tuple(design)] if has_text or len(inst) != 2 else []
    return list(design) if has_text else []


def _is_contrast(term: Any) -> bool:
    is_pair = isinstance(term, tuple) and any(isinstance(side, str) for side in term)
    return is_pair or isinstance(term, Mapping)


def _is_pair_of_conditions(epochs: mne.BaseEpochs, design: Any) -> bool:
    tags = {tag for name in epochs.event_id for tag in (name, *name.split("/"))}
    return len(design) == 2 and all(isinstance(d, str) and d in tags for d in design)


def _encode_terms(
    inst: Instance, terms: list[Any], known: Levels
) -> tuple[Array, list[str], Levels, Array]:
    """Return :func:`_encode` of named terms, and the epochs inside all contrasts."""
    if not isinstance(inst, mne.BaseEpochs):
        raise ValueError(
            f"design names {listing(terms)}, but only Epochs have conditions, and "
            "these data have no metadata. Give an array with a value for each sample."
        )
    contrasts = {
        index: read_contrast(inst, term)
        for index, term in enumerate(terms)
        if isinstance(term, tuple | Mapping)
    }
    is_inside = np.ones(len(inst), bool)
    for labels in contrasts.values():
        is_inside &= labels.is_inside
    parts, names = [], []
    levels: Levels = {}
    for index, term in enumerate(terms):
        if index in contrasts:
            name, level = contrast_name(term), contrasts[index].levels[0, is_inside]
            codes = known.get(name) or _contrast_codes(term, level)
            part = np.array(codes)[level, None], [name], {name: codes}
        else:
            part = _encode(_metadata_column(inst, term)[is_inside], known)
        parts.append(part[0])
        names += part[1]
        levels |= part[2]
    values = np.zeros((len(inst), len(names)))
    values[is_inside] = np.hstack(parts)
    return values, names, levels, is_inside


def _contrast_codes(contrast: Any, levels: Array) -> list[float]:
    """Return a value per condition, so that the slope is the contrast of the means."""
    given = contrast.values() if isinstance(contrast, Mapping) else (1, -1)
    weights = np.array([weight for weight in given if weight], float)
    counts = np.bincount(levels, minlength=len(weights))
    if not counts.all():
        raise ValueError(
            f"A condition of {contrast_name(contrast)!r} has no epoch that is also in "
            "the design's other contrasts. Fit one contrast at a time."
        )
    return (weights / counts / np.sum(weights**2 / counts)).tolist()


def _metadata_column(epochs: mne.BaseEpochs, name: Any) -> pd.DataFrame:
    columns = _columns(epochs)
    if np.isscalar(name) and name in columns:
        return epochs.metadata[[name]]
    cause = (
        f"The metadata have no column {name!r}. Choose among {listing(columns, 30)}"
        if columns
        else f"design names the column {name!r}, but these data have no metadata. Set "
        "epochs.metadata"
    )
    raise ValueError(
        f"{cause}, or compare two conditions with a pair (a, b). "
        f"{condition_counts(epochs)}"
    )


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
            "design must be real numbers, a DataFrame, conditions or metadata "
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
