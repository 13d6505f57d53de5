"""Conditions, contrasts, metadata columns and folds of loaded Epochs."""

from collections.abc import Iterable
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._runtime.messages import listing
from ..core.folds import (
    CV,
    contiguous_folds,
    fold_count,
    group_folds,
    is_splitter,
    splitter_folds,
)
from ..core.typing import Array

# Two conditions, each a name, a list of names, a metadata query, a mask or an index.
Contrast: TypeAlias = tuple[str | ArrayLike, str | ArrayLike]
# The name of a metadata column, or a value for each epoch.
PerEpoch: TypeAlias = str | ArrayLike
# Stands for a slash within a tag, where MNE would take "/" for the end of one.
INNER_SLASH = "\N{DIVISION SLASH}"


def condition_names(epochs: mne.BaseEpochs) -> Array:
    """Return the event name of each epoch."""
    by_code = {code: name for name, code in reversed(epochs.event_id.items())}
    return np.array([by_code.get(c, str(c)) for c in epochs.events[:, 2]], object)


def condition_counts(epochs: mne.BaseEpochs) -> str:
    """List the conditions and their sizes for a message."""
    codes = epochs.events[:, 2]
    counts = [f"{n!r} ({np.sum(codes == c)})" for n, c in epochs.event_id.items()]
    rest = f" and {len(counts) - 20} more" if len(counts) > 20 else ""
    return f"The conditions are {', '.join(counts[:20])}{rest}."


def contrast_labels(epochs: mne.BaseEpochs, contrast: Any, least: int = 1) -> Array:
    """Return +1 for epochs on the first side, -1 for the second, and 0 for the rest."""
    counts = condition_counts(epochs)
    if not isinstance(contrast, tuple | list) or len(contrast) != 2:
        raise ValueError(
            f"contrast must be a pair (a, b), meaning a minus b; got {contrast!r}. "
            f"{counts}"
        )
    first, second = selected(epochs, list(contrast), least)
    if shared := np.sum(first & second):
        raise ValueError(
            f"The sides {contrast[0]!r} and {contrast[1]!r} of the contrast overlap in "
            f"{shared} epochs. Choose sides that exclude each other. {counts}"
        )
    return first.astype(int) - second.astype(int)


def as_tag(condition: Any, names: Iterable[str]) -> Any:
    """Spell a condition as the event names do, if its slash is part of one tag."""
    if isinstance(condition, list):
        return [as_tag(part, names) for part in condition]
    if not isinstance(condition, str) or "/" not in condition:
        return condition
    whole = condition.replace("/", INNER_SLASH)
    return whole if any(whole in name.split("/") for name in names) else condition


def selected(epochs: mne.BaseEpochs, conditions: list[Any], least: int) -> list[Array]:
    """Return a mask of the epochs for each condition."""
    conditions = [as_tag(condition, epochs.event_id) for condition in conditions]
    # Indexing Epochs is slow, and plain event names do without it.
    if all(isinstance(name, str) and name in epochs.event_id for name in conditions):
        tags = (mne.event.match_event_names(epochs.event_id, [c]) for c in conditions)
        codes = ([epochs.event_id[name] for name in names] for names in tags)
        masks = [np.isin(epochs.events[:, 2], own) for own in codes]
        if min(mask.sum() for mask in masks) >= max(least, 1):
            return masks
    numbered, counts = _numbered(epochs), condition_counts(epochs)
    return [_members(numbered, condition, least, counts) for condition in conditions]


def _numbered(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Return epochs of one value, their position, so that indexing copies no data."""
    events = epochs.events.copy()
    events[:, 0] = np.arange(len(events))
    return mne.EpochsArray(
        events[:, :1, None].astype(float),
        mne.create_info(1, 1.0),
        events,
        event_id=epochs.event_id,
        metadata=epochs.metadata,
        on_missing="ignore",
        verbose="error",
    )


def _members(numbered: mne.BaseEpochs, side: Any, least: int, counts: str) -> Array:
    if isinstance(side, int | np.integer):
        raise ValueError(
            f"The side {side} would select one epoch, not an event code. Name the "
            f"condition. {counts}"
        )
    if isinstance(side, pd.Series):
        side = side.to_numpy()
    try:
        with mne.use_log_level("error"):
            positions = numbered[side].events[:, 0]
    except (KeyError, IndexError, ValueError, TypeError) as error:
        if numbered.metadata is not None:
            counts += f" The metadata have {listing(numbered.metadata.columns, 20)}."
        raise ValueError(
            f"{side!r} is neither a condition, a metadata query nor an index of these "
            f"epochs. {counts}"
        ) from error
    if len(positions) < least:
        raise ValueError(
            f"{side!r} selects {len(positions)} epochs, and at least {least} are "
            f"needed. {counts}"
        )
    return np.isin(np.arange(len(numbered)), positions)


def per_epoch(
    epochs: mne.BaseEpochs, values: Any, name: str, allow_missing: bool = False
) -> Array:
    """Return one value per epoch, from a metadata column's name or from an array."""
    if isinstance(values, str):
        columns = [] if epochs.metadata is None else list(epochs.metadata.columns)
        if values not in columns:
            raise ValueError(
                f"{name}={values!r} is not a column of epochs.metadata, which has "
                f"{listing(columns, 20) or 'none'}."
            )
        values = epochs.metadata[values]
    array = np.asarray(values)
    if array.shape != (len(epochs),):
        raise ValueError(
            f"{name} must have one value for each of the {len(epochs)} epochs; got "
            f"shape {array.shape}. A metadata column follows dropped epochs by itself."
        )
    if not allow_missing and len(missing := np.flatnonzero(pd.isna(array))):
        raise ValueError(
            f"{name} is missing for {len(missing)} epochs, first for epoch "
            f"{missing[0]}. Drop those epochs, or fill in the values."
        )
    return array


def group_codes(epochs: mne.BaseEpochs, values: PerEpoch, name: str) -> Array:
    """Return :func:`per_epoch` as integers from 0, in order of first appearance."""
    return pd.factorize(per_epoch(epochs, values, name))[0]


def assign_folds(
    epochs: mne.BaseEpochs, labels: Array, cv: CV, groups: PerEpoch | None = None
) -> Array:
    """Return each epoch's fold: runs stratified by ``labels``, or whole ``groups``.

    A splitter gets all epochs in their own order, with ``labels`` as their classes.
    """
    codes = None if groups is None else group_codes(epochs, groups, "groups")
    if codes is not None and not codes.any():
        raise ValueError("groups has one value only, and folds need two or more.")
    if is_splitter(cv):
        return splitter_folds(cv, labels, codes)
    cv = fold_count(cv)
    if codes is not None:
        return group_folds(codes, cv)
    if len(epochs) < cv:
        raise ValueError(
            f"{cv} folds need at least {cv} epochs, and there are {len(epochs)}. "
            f"Lower cv. {condition_counts(epochs)}"
        )
    order = np.argsort(epochs.events[:, 0], kind="stable")
    folds = np.empty(len(epochs), int)
    folds[order] = contiguous_folds(labels[order], cv)
    return folds
