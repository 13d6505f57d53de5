"""Read EEGLAB and ERPLAB epochs with their time-locking events, bins and marks."""

import re
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import mne
import numpy as np
import pandas as pd
from scipy.io import loadmat

from .._mne.channels import mistyped
from .._mne.conditions import INNER_SLASH
from .._runtime.extras import import_extra
from .._runtime.messages import listing, warn
from ..core.typing import Array
from .logs import RECORDED
from .runs import PAUSE

Record: TypeAlias = dict[str, Any]

_SHAPE = ("trials", "pnts", "srate", "xmin")
_HEADER = (*_SHAPE, "event", "urevent", "epoch", "reject", "EVENTLIST")
_MARKS = re.compile(r"(ica)?rej(manual|thresh|const|jp|kurt|freq|global)")
_BIN_LABEL = re.compile(r"B(\d+(?:,\d+)*)\(.*\)")
# ERPLAB keeps artefact flags in the low byte, and the user's own in the high one.
_ARTEFACT_FLAGS = 0xFF


def read_eeglab(path: Path) -> mne.BaseEpochs:
    """Return a .set file's epochs, without those that are marked as artefacts."""
    eeg = read_header(path)
    locking = _locking_events(eeg)
    names = _conditions(locking, bin_descriptions(eeg))
    if count := sum(not events for events in locking):
        warn(f"{count} epochs of '{path}' have no event at time 0, and are 'unknown'.")
    event_id = {name: code for code, name in enumerate(dict.fromkeys(names), 1)}
    order = np.arange(len(names))
    events = np.c_[order, np.zeros_like(order), [event_id[n] for n in names]]
    epochs = mne.read_epochs_eeglab(path, events, event_id)
    # Merged sets are not in the order of time, of which MNE's reader would warn.
    epochs.events[:, 0] = _onsets(eeg, locking)
    epochs.metadata = _metadata(locking)
    if recorded := _recorded_positions(eeg, locking):
        epochs.metadata.attrs[RECORDED] = recorded
    if (marked := marked_epochs(eeg, locking)).any():
        warn(
            f"Leaving out {marked.sum()} of the {len(marked)} epochs of '{path}', "
            "which are marked as artefacts for rejection."
        )
        epochs.drop(marked, reason="EEG.reject")
    if types := mistyped(epochs.info):
        warn(
            f"Leaving out {len(types)} channels of '{path}' that are not EEG by their "
            f"names: {listing(types)}. Name them in picks to use them."
        )
        epochs.set_channel_types(types, on_unit_change="ignore")
    return epochs


def check_read_by_mne(epochs: mne.BaseEpochs) -> None:
    """Warn if epochs from ``mne.read_epochs_eeglab`` still show what it overlooks."""
    path = Path(getattr(epochs, "filename", None) or "")
    if path.suffix.lower() != ".set" or not path.is_file():
        return
    eeg = read_header(path)
    locking = _locking_events(eeg)
    kept = epochs.selection[epochs.selection < len(locking)]
    cure = f"Give the path '{path}' in place of the Epochs."
    if count := marked_epochs(eeg, locking)[kept].sum():
        warn(f"{count} of these epochs are marked as artefacts in their file. {cure}")
    joined = {
        "/".join(field_text(event.get("type")) for event in events)
        for events, own in zip(_events_by_latency(eeg), locking, strict=True)
        if len(events) > len(own)
    }
    if mixed := [name for name in epochs.event_id if name in joined]:
        warn(
            f"Conditions such as {listing(mixed, 2)} name all events in an epoch, not "
            f"only the one at time 0, so a contrast may select the wrong ones. {cure}"
        )


def read_header(path: Path, names: tuple[str, ...] = _HEADER) -> Record:
    """Return the fields of the EEG structure that describe its epochs."""
    if h5py.is_hdf5(path):
        reader = import_extra("pymatreader", "eeglab", f"Reading '{path}'")
        fields = reader.read_mat(path, variable_names=["EEG", *names])
    else:
        fields = loadmat(
            path, appendmat=False, variable_names=["EEG", *names], simplify_cells=True
        )
    eeg = fields.get("EEG", fields)
    eeg = eeg.get("EEG", eeg)
    return {name: eeg[name] for name in names if name in eeg}


def _records(structs: Any) -> list[Record]:
    """Return a MATLAB structure array as a list, from either reader's form of it."""
    if isinstance(structs, dict):
        values = structs.values()
        lengths = {len(v) if isinstance(v, list) else None for v in values}
        if len(lengths) != 1 or None in lengths:
            return [structs]
        return [
            dict(zip(structs, row, strict=True)) for row in zip(*values, strict=True)
        ]
    items = structs if isinstance(structs, list | np.ndarray) else []
    return [item for item in items if isinstance(item, dict)]


def _erplab(eeg: Record) -> Record:
    """Return ERPLAB's list of events and bins; of merged sets, the first one's."""
    lists = eeg.get("EVENTLIST")
    return lists if isinstance(lists, dict) else next(iter(_records(lists)), {})


def bin_descriptions(eeg: Record) -> list[str]:
    """Return what ERPLAB's bins are called, from bin 1 on."""
    return [
        field_text(own.get("description")) for own in _records(_erplab(eeg).get("bdf"))
    ]


def _values(field: Any) -> list[Any]:
    """Return a field's values, of which MATLAB may hold none, one or several."""
    if isinstance(field, np.ndarray | np.generic):
        field = field.tolist()
    return field if isinstance(field, list) else [] if field is None else [field]


def _numbers(field: Any) -> list[float]:
    return [v for v in _values(field) if isinstance(v, int | float) and np.isfinite(v)]


def field_text(field: Any) -> str:
    """Return a field of a MATLAB structure as text; an empty one gives none."""
    return ",".join(
        str(int(v)) if isinstance(v, float) and v.is_integer() else str(v).strip()
        for v in _values(field)
    )


def _events_by_latency(eeg: Record) -> list[list[Record]]:
    """Return each epoch's events from EEG.event, with their ``lag`` from time 0."""
    by_epoch: list[list[Record]] = [[] for _ in range(int(eeg["trials"]))]
    length, zero = int(eeg["pnts"]), -float(eeg["xmin"]) * float(eeg["srate"])
    for event in _records(eeg.get("event")):
        for latency in _numbers(event.get("latency"))[:1]:
            given = _numbers(event.get("epoch"))
            index = int(given[0] - 1 if given else (latency - 0.5) // length)
            if 0 <= index < len(by_epoch):
                lag = latency - 1 - index * length - zero
                by_epoch[index].append(event | {"lag": lag})
    return by_epoch


def _events_by_epoch(eeg: Record) -> list[list[Record]]:
    """Return the same from EEG.epoch, whose latencies are in milliseconds."""
    by_epoch = []
    for epoch in _records(eeg.get("epoch")):
        times = [t for v in _values(epoch.get("eventlatency")) for t in _numbers(v)]
        events: list[Record] = [{"lag": t * float(eeg["srate"]) / 1000} for t in times]
        for name, field in epoch.items():
            values = [field] if len(events) == 1 else _values(field)
            if name.startswith("event") and name[5:] not in ("", "latency"):
                for event, value in zip(events, values, strict=False):
                    event[name[5:]] = value
        by_epoch.append(events)
    return by_epoch


def _at_zero(events: list[Record]) -> list[Record]:
    """Return the events at time 0, from which resampling moves them up to a sample."""
    nearest = min((abs(event["lag"]) for event in events), default=0)
    return [e for e in events if abs(e["lag"]) <= min(nearest + 0.01, 1.01)]


def _locking_events(eeg: Record) -> list[list[Record]]:
    listed = _events_by_latency(eeg)
    tables = [t for t in (listed, _events_by_epoch(eeg)) if len(t) == len(listed)]
    locking = max(
        ([_at_zero(events) for events in table] for table in tables),
        key=lambda table: sum(map(bool, table)),
    )
    # Some exporters give each epoch its one event, but at another latency.
    if all(len(events) == 1 for events in listed) and (
        sum(map(bool, locking)) < len(listed) / 2
    ):
        return listed
    return locking


def _conditions(locking: list[list[Record]], bins: list[str]) -> list[str]:
    """Name the epochs, so that a bin's description selects that bin and no other."""
    whole = [text.replace("/", INNER_SLASH) for text in bins]
    names, exact = ([_condition(own, b) for own in locking] for b in (bins, whole))
    # Slashes stay MNE's tags, unless "Target" would then take "Target/missed" too.
    is_mistaken = any(
        set(text.split("/")) <= set(name.split("/")) and tag not in right.split("/")
        for name, right in set(zip(names, exact, strict=True))
        for text, tag in zip(bins, whole, strict=True)
    )
    return exact if is_mistaken else names


def _condition(events: list[Record], bins: list[str]) -> str:
    """Return MNE's tags: each bin's description and number, then the event's type."""
    tags = []
    for event in events:
        kind = field_text(event.get("type"))
        label = _BIN_LABEL.fullmatch(kind)
        numbers = _numbers(event.get("bini")) or (label[1].split(",") if label else [])
        for number in (int(n) for n in numbers if int(n) > 0):
            tags += [*bins[number - 1 : number], f"B{number}"]
        tags.append(kind)
    return "/".join(dict.fromkeys(filter(None, tags))) or "unknown"


def _first_number(events: list[Record], name: str) -> float:
    return next((n for event in events for n in _numbers(event.get(name))), np.nan)


def _urevents(eeg: Record, locking: list[list[Record]]) -> Array | None:
    """Return each epoch's position in EEG.urevent, if all have one of their own."""
    numbers = np.array([_first_number(own, "urevent") for own in locking])
    is_listed = (numbers >= 1) & (numbers <= len(_records(eeg.get("urevent"))))
    is_distinct = len(set(numbers)) == len(numbers)
    return numbers.astype(int) - 1 if is_listed.all() and is_distinct else None


def _onsets(eeg: Record, locking: list[list[Record]]) -> Array:
    """Return the events' samples in the recording, or else in the joined epochs."""
    choices = [np.array([_first_number(own, "latency") for own in locking])]
    if (rows := _urevents(eeg, locking)) is not None:
        original = [_first_number([e], "latency") for e in _records(eeg["urevent"])]
        pause = PAUSE * float(eeg["srate"]) + int(eeg["pnts"])
        choices.insert(0, _on_one_clock(np.array(original), rows, pause))
    for latencies in choices:
        samples = np.round(latencies) - 1
        if np.all(samples >= 0) and len(set(samples)) == len(samples):
            return samples.astype(int)
    return np.arange(len(locking)) * int(eeg["pnts"])


def _on_one_clock(original: Array, rows: Array, pause: float) -> Array:
    """Return these urevents' latencies, which merging restarts for each recording."""
    latencies = original[rows]
    listed, counts = np.unique(original, return_counts=True)
    # Parts of one recording that were merged again each bring its whole list.
    if (
        len(set(latencies)) == len(rows)
        and np.isin(latencies, listed[counts > 1]).all()
    ):
        return latencies
    for last in np.flatnonzero((np.diff(latencies) <= 0) & (np.diff(rows) > 0)):
        latencies[last + 1 :] = original[rows[last + 1 :]] + latencies[last] + pause
    return latencies


def _recorded_positions(
    eeg: Record, locking: list[list[Record]]
) -> tuple[int, tuple[int, ...]] | None:
    """Return how many such events were recorded and which are left, if not all."""
    if (rows := _urevents(eeg, locking)) is None:
        return None
    kinds = np.array([field_text(e.get("type")) for e in _records(eeg["urevent"])])
    alike = np.flatnonzero(np.isin(kinds, kinds[rows]))
    positions = tuple(np.searchsorted(alike, rows).tolist())
    return (len(alike), positions) if len(alike) > len(rows) else None


def _metadata(locking: list[list[Record]]) -> pd.DataFrame | None:
    """Return the fields of each time-locking event, but those that place it."""
    rows = []
    for events in locking:
        row: Record = {}
        for name, field in (item for event in events for item in event.items()):
            values = _values(field)
            if name not in ("type", "latency", "epoch", "lag") and values not in (
                [],
                [""],
            ):
                is_number = len(values) == 1 and isinstance(values[0], int | float)
                row.setdefault(name, values[0] if is_number else field_text(field))
        rows.append(row)
    return pd.DataFrame(rows) if any(rows) else None


def marked_epochs(eeg: Record, locking: list[list[Record]]) -> Array:
    """Return which epochs any of EEGLAB's or ERPLAB's methods has marked."""
    marked = np.zeros(len(locking), bool)
    reject = eeg.get("reject")
    for name, marks in reject.items() if isinstance(reject, dict) else ():
        if _MARKS.fullmatch(name) and np.any(marks):
            if np.size(marks) == len(marked):
                marked |= np.ravel(marks) != 0
            else:
                warn(
                    f"EEG.reject.{name} has {np.size(marks)} entries for {len(marked)} "
                    "epochs, so its marks are not used. Mark the artefacts again."
                )
    # ERPLAB flags EEG.epoch and its own list, and only some of its tools EEG.event.
    tables = [locking, _listed_by_erplab(eeg, locking)]
    if len(by_epoch := _events_by_epoch(eeg)) == len(locking):
        tables.append([_at_zero(events) for events in by_epoch])
    is_erplab = _erplab(eeg) or any("bini" in e for own in locking for e in own)
    for table in tables if is_erplab else ():
        marked |= [any(map(_is_flagged, events)) for events in table]
    return marked


def _is_flagged(event: Record) -> bool:
    flags, enabled = _numbers(event.get("flag")), _numbers(event.get("enable"))
    return any(int(f) & _ARTEFACT_FLAGS for f in flags) or any(e <= 0 for e in enabled)


def _listed_by_erplab(eeg: Record, locking: list[list[Record]]) -> list[list[Record]]:
    """Return the entries of EVENTLIST for each epoch's event at time 0."""
    entries = _records(_erplab(eeg).get("eventinfo"))
    found: list[list[Record]] = [[] for _ in locking]
    if not any(map(_is_flagged, entries)):
        return found
    for key in ("item", "bepoch"):
        numbers = np.array([_first_number(own, key) for own in locking])
        listed = np.array([_first_number([entry], key) for entry in entries])
        if key == "bepoch" and np.isnan(numbers).all() and len(locking) == listed.max():
            numbers = np.arange(1.0, len(locking) + 1)
        if np.isnan(numbers).all() or np.isnan(listed).all():
            continue
        # After a merge the numbers start again, and the list is the first set's alone.
        restarts = np.flatnonzero(np.diff(numbers) <= 0)
        for index in range(restarts[0] + 1 if len(restarts) else len(locking)):
            found[index] = [
                entries[i] for i in np.flatnonzero(listed == numbers[index])
            ]
        if not len(restarts):
            return found
        break
    if not any("eventflag" in epoch for epoch in _records(eeg.get("epoch"))):
        warn(
            "EVENTLIST has artefact flags, but does not describe all epochs, as after "
            "merging sets. Some artefacts may be left in: detect them again."
        )
    return found
