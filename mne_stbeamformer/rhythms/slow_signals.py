"""Slow signals that were measured from data, as the same kind of MNE object."""

import mne
import numpy as np

from .._mne.info_text import info_with
from .._mne.results import as_epochs, as_evoked
from .._mne.sensors import Instance, Sensors
from ..core.typing import Array


def slow_like(
    sensors: Sensors, values: Array, first: int, step: int, lowpass: float
) -> Instance:
    """Wrap (trials, channels, times) values that lie at every ``step``-th sample."""
    sfreq, inst = sensors.sfreq / step, sensors.inst
    lowpass = min(lowpass, sfreq / 2)
    info = info_with(sensors.info, sfreq=sfreq, highpass=0.0, lowpass=lowpass)
    if isinstance(inst, mne.BaseEpochs):
        return as_epochs(values, info, sensors.times[first], inst)
    if isinstance(inst, mne.Evoked):
        return as_evoked(values[0], info, sensors.times[first], inst.comment, inst.nave)
    raw = mne.io.RawArray(values[0], info, inst.first_samp // step, verbose="error")
    notes = inst.annotations
    # Marks after the last value would be dropped, and boundaries with them.
    onsets = np.minimum(notes.onset - inst.first_time, values.shape[2] / sfreq)
    moved = mne.Annotations(onsets, notes.duration, notes.description)
    return raw.set_annotations(moved, emit_warning=False, verbose="error")
