"""Match trials with the rows of a log that counts them, or that gives their onsets."""

from typing import Any

import mne
import numpy as np
import pandas as pd

from .._mne.sensors import event_rate
from .._runtime.messages import warn
from ..core.typing import Array

# What readers know of a recording's past travels in ``epochs.metadata.attrs``.
# How many such events EEGLAB recorded, and the position of each that it kept:
RECORDED = "recorded_positions"
# The second at which each of the joined runs starts, by its number:
RUN_STARTS = "run_starts"

# Logs round their onsets to milliseconds.
_ROUNDING = 0.001
# So many intervals cannot agree by chance.
_LEAST_ONSETS = 8
_SHIFTED = (
    "After a lost trigger, a practice trial or a deleted epoch, the rows are shifted "
    "and go to the wrong trials. Match on what identifies a trial, such as onset or "
    "urevent, or keep exactly one row for each event."
)


def history(epochs: mne.BaseEpochs, key: str) -> Any:
    """Return what the reader has noted under ``key``, if anything."""
    return None if epochs.metadata is None else epochs.metadata.attrs.get(key)


def epochs_as_logged(epochs: mne.BaseEpochs, logged: Array) -> Array:
    """Return the epochs' numbers in a log, and warn unless it counts the same events.

    A count says which trial it is only if neither side has skipped or added one.
    """
    numbers, rows = epochs.selection, np.unique(logged[np.isfinite(logged)])
    if not len(rows):
        return numbers
    count, n_events = int(rows[-1]) + 1, len(epochs.drop_log)
    if isinstance(recorded := history(epochs, RECORDED), tuple):
        n_recorded, positions = recorded
        if count == n_recorded and len(positions) == n_events:
            return np.array(positions)[numbers]
    cut = np.flatnonzero([why != ("IGNORED",) for why in epochs.drop_log])
    has_gaps = len(rows) < count - rows[0]
    if (
        count == n_events
        or (has_gaps and numbers.max() < count < n_events)
        or any(np.array_equal(rows, own) for own in (cut, numbers))
    ):
        return numbers
    others = (
        f" {n_events - len(cut)} of those are other events, such as responses, which "
        "were not epoched but count too."
    ) * (len(cut) < n_events)
    warn(
        f"behavior counts {count} rows, but 'epoch' counts {n_events} events of the "
        f"recording, through all runs.{others} {_SHIFTED}"
    )
    return numbers


def check_own_count(
    epochs: mne.BaseEpochs, is_in_run: Array, ours: pd.Series, logged: Array
) -> None:
    """Warn if a column merely counts a run's epochs, and the log goes on after them."""
    numbers, events = ours.to_numpy(float)[is_in_run], epochs.selection[is_in_run]
    steps = np.diff(numbers)
    # Numbers that skip where no event is missing were recorded, and not counted.
    if not len(logged) or not np.all((steps > 0) & (steps <= np.diff(events))):
        return
    later = epochs.selection[epochs.selection > events[-1]]
    following = epochs.drop_log[events[-1] + 1 : later.min() if len(later) else None]
    # Events that were not epoched may be trials too, unless the count passes them over.
    skips_others = np.all(steps == 1) and np.any(np.diff(events) > 1)
    n_lost = sum(why != ("IGNORED",) or not skips_others for why in following)
    if (last := np.nanmax(logged)) > numbers[-1] + n_lost:
        warn(
            f"behavior has rows up to {ours.name} {last:g}, but the epochs end at "
            f"{numbers[-1]:g}. {_SHIFTED}"
        )


def onsets_as_logged(epochs: mne.BaseEpochs, ours: Array, logged: Array) -> Array:
    """Return the log's onset for each trial that has one within a sample of its own."""
    rows = np.unique(logged[np.isfinite(logged)])
    if not len(rows):
        return ours
    tolerance = 1 / event_rate(epochs) + _ROUNDING
    shift = 0.0
    if np.mean(np.abs(_nearest(rows, ours) - ours) <= tolerance) <= 0.5:
        shift = _clock_difference(ours, rows, tolerance)
    times = ours + shift
    found = _nearest(rows, times)
    apart = np.abs(found - times)
    n_near = np.searchsorted(rows, times + tolerance) - np.searchsorted(
        rows, times - tolerance
    )
    if (is_open := (n_near > 1) & (apart > _ROUNDING / 2)).any():
        raise ValueError(
            "behavior has several rows within a sample of the onset "
            f"{times[is_open][0]:.3f} s. Keep only those of the epoched events."
        )
    return np.where(apart <= tolerance, found, ours)


def _nearest(rows: Array, times: Array) -> Array:
    return rows[np.searchsorted((rows[1:] + rows[:-1]) / 2, times)]


def _clock_difference(ours: Array, rows: Array, tolerance: float) -> float:
    """Return the one shift that gives every trial a row, or 0 if there is no such."""
    if len(ours) < _LEAST_ONSETS or not np.isfinite(ours).all():
        return 0.0
    fitting = []
    for shift in rows - ours[0]:
        errors = _nearest(rows, ours + shift) - ours
        if np.ptp(errors) <= 2 * tolerance:
            fitting.append((errors.max() + errors.min()) / 2)
    if len(fitting) != 1:
        return 0.0
    warn(
        f"The onsets in behavior differ from the trials' by {fitting[0]:+.3f} s, as "
        "when a recording's first sample is not 0. Matching rows by their intervals."
    )
    return float(fitting[0])
