"""Recognise the trials whose labels a template or a model has seen.

A fingerprint holds a few samples of each trial. It is text, so that it survives in a
template's ``info["description"]`` through copies and FIF files.
"""

import base64
import json
from collections.abc import Iterable
from datetime import time

import mne
import numpy as np

from ..core.seen import is_own_contrast
from ..core.typing import Array
from .channels import match_names
from .sensors import Sensors

_MARK = "Fingerprints of the trials whose labels were used:"
_N_PROBES = 24


def fingerprint(sensors: Sensors, used: Array | None = None) -> str:
    """Describe the epochs, or those that ``used`` selects, in one line of text."""
    _, n_channels, n_times = sensors.data.shape
    # Steps of the golden ratio spread the probes evenly over channels and times.
    steps = np.arange(_N_PROBES)
    cells = [steps * 0.618034 % 1 * n_channels, (steps + 0.5) / _N_PROBES * n_times]
    rows, samples = np.unique(np.array(cells).astype(int), axis=1)
    used = np.arange(len(sensors.data)) if used is None else used
    values = sensors.data[:, rows, samples][used]
    mean, scale = values.mean(axis=0), values.std(axis=0)
    scale[scale == 0] = 1
    scores = ((values - mean) / scale).astype("<f2")
    record = {
        "channels": [sensors.info.ch_names[row] for row in rows],
        "times": sensors.times[samples].tolist(),
        "mean": mean.tolist(),
        "scale": scale.tolist(),
        "date": str(sensors.info["meas_date"] or ""),
        "onsets": sensors.inst.events[used, 0].tolist(),
        "scores": base64.b64encode(scores.tobytes()).decode(),
    }
    return json.dumps(record)


def count_seen(sensors: Sensors, fingerprints: Iterable[str]) -> int:
    """Return how many of these epochs the fingerprints describe."""
    if not isinstance(sensors.inst, mne.BaseEpochs):
        return 0
    seen = np.zeros(len(sensors.data), bool)
    for text in fingerprints:
        seen |= _recognise(sensors, json.loads(text))
    return int(seen.sum())


def of_handmade(
    sensors: Sensors, templates: Array, sides: Array | int = 0
) -> list[str]:
    """Return the epochs' fingerprint if a template is a contrast of their averages."""
    if not isinstance(sensors.inst, mne.BaseEpochs):
        return []
    classes = 3 * sensors.inst.events[:, 2] + sides
    is_own = is_own_contrast(templates, sensors.data, classes, sensors.types)
    return [fingerprint(sensors)] if is_own else []


def stamp(info: mne.Info, fingerprints: Iterable[str]) -> None:
    """Keep fingerprints in a template's description."""
    lines = list(fingerprints)
    info["description"] = "\n".join([_MARK, *lines]) if lines else None


def stamped(info: mne.Info) -> list[str]:
    """Return the fingerprints that :func:`stamp` left."""
    lines = (info["description"] or "").partition(_MARK)[2].splitlines()
    return [line for line in lines if line.startswith('{"') and line.endswith('"}')]


def _recognise(sensors: Sensors, record: dict) -> Array:
    names = match_names(record["channels"], sensors.names)
    offsets = np.abs(np.subtract.outer(record["times"], sensors.times))
    usable = np.isin(record["channels"], list(names))
    usable &= offsets.min(axis=1) <= 0.5 / sensors.sfreq
    if not usable.any():
        return np.zeros(len(sensors.data), bool)
    rows = [sensors.names.index(names[c]) for c in np.array(record["channels"])[usable]]
    scale = np.array(record["scale"])[usable]
    new = sensors.data[:, rows, offsets.argmin(axis=1)[usable]] / scale
    old = np.frombuffer(base64.b64decode(record["scores"]), "<f2").astype(float)
    old = old.reshape(-1, len(usable))[:, usable]
    mean = np.array(record["mean"])[usable] / scale
    events, onsets = sensors.inst.events, np.array(record["onsets"])
    shared = np.isin(events[:, 0], onsets)
    date = sensors.info["meas_date"]
    # Anonymising gives every recording the same midnight.
    is_same_date = str(date) == record.get("date") and date.time() != time.min
    # A date and irregular onsets identify a recording, whatever became of its samples.
    if is_same_date and _is_one_schedule(events[:, 0], onsets):
        return shared | _same_samples(new, old, mean)
    return _same_samples(new, old, mean) | _same_events(new, old, events, onsets)


def _is_one_schedule(new: Array, old: Array) -> bool:
    """Say whether two lists share irregular onsets, and far more than by chance."""
    shared = np.intersect1d(new, old)
    if len(np.unique(np.diff(shared))) <= 3:
        return False
    between = (np.sum((own >= shared[0]) & (own <= shared[-1])) for own in (new, old))
    return bool(4 * len(shared) > min(between))


def _same_samples(new: Array, old: Array, mean: Array) -> Array:
    """Find copies in any unit, wherever their events now lie."""
    # The mean is not known in the new unit, so its direction is left out.
    without_mean = np.eye(len(mean)) - np.linalg.pinv(mean[None]) @ mean[None]
    new, old = _unit_rows(new @ without_mean), _unit_rows(old @ without_mean)
    if np.linalg.matrix_rank(old, rtol=0.02) < min(6, len(old) - 1) or len(mean) < 7:
        return np.zeros(len(new), bool)
    return np.array([np.max(old @ trial) > 0.99999 for trial in new])


def _same_events(new: Array, old: Array, events: Array, onsets: Array) -> Array:
    """Find trials that were filtered or re-referenced since, by their events."""
    shared = np.isin(events[:, 0], onsets)
    _, here, there = np.intersect1d(events[:, 0], onsets, return_indices=True)
    new, old, codes = new[here], old[there], events[here, 2]
    # Different people share their conditions' effects, but not their noise.
    for code in np.unique(codes):
        new[codes == code] -= new[codes == code].mean(axis=0)
        old[codes == code] -= old[codes == code].mean(axis=0)
    if len(here) - len(np.unique(codes)) < 15:
        return np.zeros(len(events), bool)
    correlation = np.sum(_unit_rows(new.T) * _unit_rows(old.T), axis=1).mean()
    return shared & (correlation > max(0.4, 3.5 / np.sqrt(new.size)))


def _unit_rows(rows: Array) -> Array:
    norms = np.linalg.norm(rows, axis=1, keepdims=True)
    return np.divide(rows, norms, out=np.zeros_like(rows), where=norms > 0)
