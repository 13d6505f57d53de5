"""What epochs reveal of the other events that lie in them."""

import re
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._mne.conditions import per_epoch
from .._mne.sensors import BREAKS, Sensors, event_rate
from .._mne.times import span
from ..core.typing import Array

NEIGHBOUR = "the condition of the epoch before"
# A response can begin so many seconds before its event, as a movement's does.
_LEAD = 0.1
_N_PAIRS, _N_CHANNELS, _LEAST_SHARED = 40, 8, 4
# Decimation puts two epochs' samples between each other, so they need not be equal.
_SAME_SAMPLES = 0.7
_TIME_COLUMN = re.compile(
    r"(.*[-_ .])?(rt|(reaction|response|resp|press)[-_ .]?(time|latency)?)"
    r"([-_ .](s|ms))?",
    re.IGNORECASE,
)
# A time above this is in milliseconds; and an event this close is the epoch's own.
_MOST_SECONDS, _SIMULTANEOUS = 20.0, 0.02


def share_of_true_overlap(sensors: Sensors) -> float:
    """Return how many of the epochs that overlap by their events share their noise too.

    Events may be made up: ``EpochsArray`` numbers them 0, 1, 2. If no epochs overlap,
    nothing speaks against the events, and the share is 1.
    """
    epochs, n_times = sensors.inst, len(sensors.times)
    order = np.argsort(epochs.events[:, 0], kind="stable")
    lags = np.diff(epochs.events[order, 0]) * sensors.sfreq / event_rate(epochs)
    pairs = np.flatnonzero(lags <= n_times - max(_LEAST_SHARED, n_times // 10))
    if not len(pairs):
        return 1.0
    if np.median(lags[pairs]) <= max(1, _SIMULTANEOUS * sensors.sfreq):
        return 0.0
    data = sensors.data[:, :: -(-len(sensors.names) // _N_CHANNELS)]
    found = []
    for pair in pairs[:: -(-len(pairs) // _N_PAIRS)]:
        lag = round(lags[pair])
        a, b = data[order[pair], :, lag:], data[order[pair + 1], :, : n_times - lag]
        a, b = (x - x.mean(axis=1, keepdims=True) for x in (a, b))
        sizes = np.sqrt(np.vecdot(a, a) * np.vecdot(b, b))
        found.append(np.sum(np.vecdot(a, b)[sizes > 0] / sizes[sizes > 0]))
        found[-1] /= max(np.count_nonzero(sizes), 1)
    return float(np.mean(np.array(found) > _SAME_SAMPLES))


def has_neighbours(sensors: Sensors) -> bool:
    """Say whether some epochs overlap, both by their events and in their samples."""
    epochs = sensors.inst
    gaps = np.diff(np.sort(epochs.events[:, 0])) / event_rate(epochs)
    is_close = gaps < 0.9 * np.ptp(sensors.times)
    return bool(is_close.any() and share_of_true_overlap(sensors) > 0.25)


def timing_of(sensors: Sensors, values: Array, end: float | None) -> dict[str, Array]:
    """Return for each epoch what could pass for an effect of its ``values``.

    That is when other events come, as far as they can reach a window with this ``end``,
    and the values of its neighbours. Each is named for a message.
    """
    epochs, length = sensors.inst, np.ptp(sensors.times)
    reach = (sensors.times[-1] if end is None else end) + _LEAD
    found = {k: np.fmin(own, reach) for k, own in _known_events(epochs).items()}
    if has_neighbours(sensors):
        order = np.argsort(epochs.events[:, 0])
        gaps = np.diff(epochs.events[order, 0]) / event_rate(epochs)
        centred = np.nan_to_num(values - np.nanmean(values))[order]
        ordered = {
            "the time since the last epoch": np.fmin(np.r_[np.nan, gaps], length),
            "the time to the next epoch": np.fmin(np.r_[gaps, np.nan], reach),
            NEIGHBOUR: np.r_[0, centred[:-1] * (gaps < length)],
        }
        found |= {name: own[np.argsort(order)] for name, own in ordered.items()}
    return {name: own for name, own in found.items() if np.ptp(own) > 1e-9}


def _known_events(epochs: mne.BaseEpochs) -> dict[str, Array]:
    """Return the seconds to the other events that metadata and annotations tell of.

    NaN stands for no event.
    """
    found = {}
    table = pd.DataFrame() if epochs.metadata is None else epochs.metadata
    for name, column in table.select_dtypes("number").items():
        times = column.to_numpy(float, na_value=np.nan)
        # A column named 'response' may as well hold the number of a key.
        if _TIME_COLUMN.fullmatch(str(name)) and column.nunique() > 9:
            unit = 1e3 if np.nanmedian(times) > _MOST_SECONDS else 1
            found[f"the time in {name!r}"] = np.where(times > 0, times / unit, np.nan)
    notes, onsets = epochs.annotations, epochs.events[:, 0] / event_rate(epochs)
    labels = np.array([] if notes is None else notes.description.tolist())
    for label, count in zip(*np.unique(labels, return_counts=True), strict=True):
        own = np.sort(notes.onset[labels == label])
        following = np.searchsorted(own, onsets + _SIMULTANEOUS)
        is_own = np.any(following > np.searchsorted(own, onsets - _SIMULTANEOUS))
        if not (is_own or label.lower().startswith(BREAKS) or count < len(onsets) / 10):
            name = f"the time of the next {str(label)!r}"
            found[name] = np.r_[own, np.nan][following] - onsets
    return found


def seconds_per_epoch(epochs: mne.BaseEpochs, times: Any, name: str) -> Array:
    """Return a time within each epoch, from a metadata column or an array; or NaN."""
    given = per_epoch(epochs, times, name, allow_missing=True)
    values = pd.Series(given).convert_dtypes()
    if not pd.api.types.is_numeric_dtype(values):
        raise ValueError(
            f"{name} must be a number for each of the {len(epochs)} epochs."
        )
    seconds = values.to_numpy(float, na_value=np.nan)
    known = seconds[~np.isnan(seconds)]
    if 2 * np.sum((known >= epochs.tmin) & (known <= epochs.tmax)) <= len(known):
        raise ValueError(
            f"Most of {name} are missing, or lie outside the epochs "
            f"({span(epochs.times)}). Give them in seconds, not in milliseconds."
        )
    return seconds
