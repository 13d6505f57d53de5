"""Single-trial power as checked arrays, and back."""

from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd
from mne.time_frequency import EpochsTFR, EpochsTFRArray

from .._mne.channels import indices
from ..core.typing import Array


class Trials(NamedTuple):
    """What Epochs know of their trials."""

    events: Array
    event_id: dict[str, int]
    selection: Array
    drop_log: tuple
    metadata: pd.DataFrame | None


def check_power(power: Any) -> EpochsTFR:
    """Return an argument that must be single-trial power."""
    if not isinstance(power, EpochsTFR):
        raise TypeError(
            f"power must be an EpochsTFR; got {type(power).__name__}. Make one with "
            "oscillations.sliding_band_power()."
        )
    return power


def power_of(power: EpochsTFR, names: list[str]) -> Array:
    """Return (epochs, channels, frequencies, times) values that are plain power."""
    values = power.data[:, indices(power.info, names)]
    if values.ndim != 4 or np.iscomplexobj(values) or not len(values):
        raise ValueError(
            "power must hold the real power of one or more epochs; got "
            f"{values.dtype} values of shape {values.shape}. Use output='power'."
        )
    if len(invalid := np.argwhere(~np.isfinite(values))):
        raise ValueError(
            f"Channel {names[invalid[0, 1]]!r} holds NaN or infinity in epoch "
            f"{invalid[0, 0]}. Add it to info['bads'], or drop that epoch."
        )
    if power.baseline is not None or values.min() < 0:
        raise ValueError(
            "power has a baseline correction or negative values. Give plain power, "
            "before apply_baseline() or a logarithm."
        )
    return np.asarray(values, float)


def as_epochs_tfr(
    data: Array,
    info: mne.Info,
    times: Array,
    freqs: Array,
    like: Trials | mne.BaseEpochs | EpochsTFR,
    method: str = "welch",
) -> EpochsTFR:
    """Return (epochs, channels, freqs, times) data with the trials of ``like``."""
    power = EpochsTFRArray(
        info,
        data,
        times.copy(),
        freqs.copy(),
        method=method,
        events=like.events.copy(),
        event_id=dict(like.event_id),
        # MNE searches the selection once per epoch: quadratic time, for an array.
        selection=range(len(data)),
        drop_log=like.drop_log,
        metadata=None if like.metadata is None else like.metadata.copy(),
    )
    power.selection = like.selection.copy()
    return power
