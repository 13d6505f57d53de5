"""The recording behind Epochs, and the places in it where an epoch could start."""

from collections.abc import Iterator

import mne
import numpy as np

from .._mne.baselines import baseline_of, baseline_samples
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
    data = unwrap(raw, names=names).data[0]
    for baseline in _possible_baselines(epochs, sfreq):
        earliest, latest = (f(np.r_[lags, baseline]) for f in (np.min, np.max))
        each = [
            np.arange(s.start, s.stop - latest + earliest) for s in good_segments(raw)
        ]
        starts = np.concatenate([np.zeros(0, int), *each])
        if not len(starts):
            raise ValueError(
                "raw has no stretch as long as an epoch between its bad annotations "
                "and boundaries. Leave raw out, to permute labels instead."
            )
        recording = Continuous(data, starts, lags - earliest, baseline - earliest)
        own = epochs.events[:, 0] - raw.first_samp + earliest
        inside = (own >= 0) & (own + latest - earliest < raw.n_times)
        if inside.all() and _reproduces(recording, own, sensors, transform):
            return recording
    raise ValueError(
        "Cutting raw at the events does not give these epochs, so random onsets "
        "would give a wrong threshold. Filter, reference and clean raw before "
        "cutting the epochs from it, or leave raw out, to permute labels instead."
    )


def _possible_baselines(epochs: mne.BaseEpochs, sfreq: float) -> Iterator[Array]:
    """Yield the baseline's lags in raw, if it came before decimation, and if after."""
    found = baseline_of(epochs)
    if found is None:
        yield np.zeros(0, int)
    for interval in dict.fromkeys(filter(None, (epochs.baseline, found))):
        yield np.array(baseline_samples(interval, 0.0, sfreq))
        kept = np.array(baseline_samples(interval, epochs.tmin, epochs.info["sfreq"]))
        yield np.round((epochs.tmin + kept / epochs.info["sfreq"]) * sfreq).astype(int)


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
