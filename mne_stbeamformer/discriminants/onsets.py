"""The recording behind Epochs, and the places in it where an epoch could start."""

import mne
import numpy as np

from .._mne.channels import require_names
from .._mne.sensors import Sensors, check_kind, good_segments, unwrap
from ..core.typing import Array
from .math.field_power import Continuous

# How far the epochs may be from the recording, relative to their own size.
_TOLERANCE = 0.01
_EPOCHS_COMPARED = 10


def continuous_behind(
    raw: mne.io.BaseRaw, sensors: Sensors, transform: Array
) -> Continuous:
    """Return the recording, once sure that the epochs were cut from it as it is."""
    check_kind(raw, "raw", "Raw")
    epochs, sfreq = sensors.inst, raw.info["sfreq"]
    names = require_names(raw.info, sensors.names, "The null distribution")
    lags = np.round(sensors.times * sfreq).astype(int)
    if np.abs(lags - sensors.times * sfreq).max() > 0.01:
        raise ValueError(
            f"The epochs ({sensors.sfreq:g} Hz) do not lie on the samples of raw "
            f"({sfreq:g} Hz). Resample raw before cutting the epochs, or leave it out."
        )
    baseline = np.zeros(0, int)
    if epochs.baseline is not None:
        first, last = np.array(epochs.baseline) * sfreq
        baseline = np.arange(np.ceil(first - 0.01), last + 0.01).astype(int)
    earliest, latest = (f(np.r_[lags, baseline]) for f in (np.min, np.max))
    starts = [
        np.arange(s.start, s.stop - latest + earliest) for s in good_segments(raw)
    ]
    recording = Continuous(
        unwrap(raw, names=names).data[0],
        np.concatenate([np.zeros(0, int), *starts]),
        lags - earliest,
        baseline - earliest,
    )
    if not len(recording.starts):
        raise ValueError(
            "raw has no stretch as long as an epoch between its bad annotations and "
            "boundaries. Leave raw out, to permute labels instead."
        )
    own_starts = epochs.events[:, 0] - raw.first_samp + earliest
    inside = (own_starts >= 0) & (own_starts + latest - earliest < raw.n_times)
    if not inside.all() or not _reproduces(recording, own_starts, sensors, transform):
        raise ValueError(
            "Cutting raw at the events does not give these epochs, so random onsets "
            "would give a wrong threshold. Filter, reference and clean raw before "
            "cutting the epochs from it, or leave raw out, to permute labels instead."
        )
    return recording


def _reproduces(
    recording: Continuous, starts: Array, sensors: Sensors, transform: Array
) -> bool:
    rows = np.unique(np.linspace(0, len(starts) - 1, _EPOCHS_COMPARED).astype(int))
    cut = recording.data[:, starts[rows, None] + recording.lags]
    if len(recording.baseline):
        before = recording.data[:, starts[rows, None] + recording.baseline]
        cut -= before.mean(axis=2, keepdims=True)
    given = transform @ sensors.data[rows]
    error = transform @ cut.transpose(1, 0, 2) - given
    # What all epochs share cancels in a difference of averages.
    return bool(error.var(axis=0).sum() <= _TOLERANCE**2 * given.var(axis=0).sum())
