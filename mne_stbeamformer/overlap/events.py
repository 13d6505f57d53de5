"""Every event of a recording, with its type and its row of the metadata."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._runtime.messages import listing, warn
from ..core.typing import Array


@dataclass(frozen=True)
class EventType:
    """Events of one name: their samples, as MNE counts them, and their metadata.

    The samples of ``locked`` events need not be whole.
    """

    code: int
    samples: Array
    metadata: pd.DataFrame
    is_locked: bool = False


def event_types(
    inst: mne.io.BaseRaw | mne.BaseEpochs,
    events: Any,
    event_id: Mapping[str, int] | None,
    metadata: pd.DataFrame | None,
) -> dict[str, EventType]:
    """Sort events by name. What is not given comes from the epochs or annotations."""
    is_raw = isinstance(inst, mne.io.BaseRaw)
    if events is None and is_raw:
        events, found = mne.events_from_annotations(inst, verbose="error")
        if missing := [name for name in event_id or () if name not in found]:
            raise ValueError(
                f"No annotation is named {listing(missing)}; there are "
                f"{listing(found, 20) or 'none'}. Give events."
            )
        event_id = {str(name): found[name] for name in event_id or found}
    elif events is None:
        events = inst.events
        held = {k: code for k, code in inst.event_id.items() if code in events[:, 2]}
        event_id = event_id or held
    events = _checked(events)
    if event_id is None:
        known = {} if is_raw else {v: k for k, v in inst.event_id.items()}
        event_id = {known.get(c, str(c)): int(c) for c in np.unique(events[:, 2])}
    if not isinstance(event_id, Mapping):
        raise TypeError(f"event_id must map names to codes; got {event_id!r}.")
    if len(set(event_id.values())) < len(event_id):
        raise ValueError("Two names of event_id have the same code. Keep one of them.")
    table = _table(inst, events, metadata)
    types = {}
    for name, code in event_id.items():
        if not (is_own := events[:, 2] == code).any():
            raise ValueError(
                f"No event has the code {code} of {name!r}; the codes are "
                f"{listing(np.unique(events[:, 2]), 20)}. Leave it out of event_id."
            )
        if len(np.unique(events[is_own, 0])) < is_own.sum():
            raise ValueError(
                f"Some events of {name!r} are given twice. Keep one for each sample."
            )
        rows = table[is_own].reset_index(drop=True)
        types[str(name)] = EventType(int(code), events[is_own, 0].astype(float), rows)
    return types


def _checked(events: Any) -> Array:
    events = np.asarray(events)
    if events.ndim != 2 or events.shape[1] != 3 or events.dtype.kind not in "iu":
        raise ValueError(
            "events must be whole numbers of shape (n_events, 3), with samples in the "
            "first column, as mne.find_events gives them."
        )
    if not len(events):
        raise ValueError("There are no events. Give events, or annotate the recording.")
    return events


def _table(inst: Any, events: Array, metadata: pd.DataFrame | None) -> pd.DataFrame:
    if metadata is not None:
        if not isinstance(metadata, pd.DataFrame) or len(metadata) != len(events):
            raise ValueError(
                "metadata must be a DataFrame with a row for each of the "
                f"{len(events)} events, in their order."
            )
        return metadata.reset_index(drop=True)
    if getattr(inst, "metadata", None) is None:
        return pd.DataFrame(index=range(len(events)))
    by_sample = inst.metadata.set_axis(inst.events[:, 0])
    return by_sample.reindex(events[:, 0]).reset_index(drop=True)


def locked_types(
    types: dict[str, EventType], locked: Mapping[str, str], rate: float, longest: float
) -> dict[str, EventType]:
    """Return the events that lie a metadata column's seconds after the others."""
    if not isinstance(locked, Mapping):
        raise TypeError(f"locked must be like {{'press': 'rt'}}; got {locked!r}.")
    samples = np.concatenate([own.samples for own in types.values()])
    table = pd.concat([own.metadata for own in types.values()], ignore_index=True)
    found, code = {}, max(own.code for own in types.values())
    for name, column in locked.items():
        if name in types:
            raise ValueError(f"locked names {name!r}, which is an event type already.")
        if column not in table or not pd.api.types.is_numeric_dtype(table[column]):
            raise ValueError(
                f"locked needs a metadata column {column!r} of times in seconds; there "
                f"are {listing(table.columns, 20) or 'no metadata'}."
            )
        times = table[column].to_numpy(float, na_value=np.nan)
        if not len(rows := np.flatnonzero(np.isfinite(times))):
            raise ValueError(f"The column {column!r} of locked holds no time.")
        if (usual := np.median(np.abs(times[rows]))) > longest:
            raise ValueError(
                f"The times in {column!r} are about {usual:.4g}, far outside "
                "the trials. Give them in seconds, not in milliseconds."
            )
        if np.any(is_code := times[rows] == 0) and not is_code.all():
            warn(
                f"{is_code.sum()} times in {column!r} are exactly 0. If that means "
                "no event, replace it with NaN."
            )
        onsets = samples[rows] + times[rows] * rate
        # The next press after two stimuli is one event.
        once = np.unique(np.round(onsets), return_index=True)[1]
        rest = table.iloc[rows[once]].reset_index(drop=True)
        found[str(name)] = EventType(code := code + 1, onsets[once], rest, True)
    return found
