"""Epochs, Evoked and Raw as one checked array."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import mne
import numpy as np

from .._runtime.memory import check_memory
from .._runtime.messages import listing, warn
from ..core.batches import blocks
from ..core.typing import Array
from . import channels
from .times import time_window

Instance: TypeAlias = mne.BaseEpochs | mne.Evoked | mne.io.BaseRaw

# Annotations that start like this mark samples or joins that no window may cross.
BREAKS = ("bad", "edge", "boundary")
_CLASSES = {"Epochs": mne.BaseEpochs, "Evoked": mne.Evoked, "Raw": mne.io.BaseRaw}


@dataclass(frozen=True)
class Sensors:
    """Finite, projected, double-precision samples of good channels.

    ``data`` is (trials, channels, times), with one trial for an Evoked or a Raw. It is
    read-only, because it may share memory with the user's object. ``inst`` is that
    object, or for lazy Epochs a loaded copy whose events and metadata match ``data``.
    """

    data: Array
    info: mne.Info
    times: Array
    inst: Any

    @property
    def names(self) -> list[str]:
        """The channel names."""
        return list(self.info.ch_names)

    @cached_property
    def types(self) -> Array:
        """The channel types."""
        return channels.channel_types(self.info)

    @property
    def sfreq(self) -> float:
        """The sampling rate in hertz."""
        return float(self.info["sfreq"])

    def during(self, samples: slice) -> "Sensors":
        """Return some of the samples."""
        return replace(self, data=self.data[..., samples], times=self.times[samples])


def check_kind(inst: Any, name: str, *kinds: str) -> str:
    """Return which of ``kinds`` ("Epochs", "Evoked", "Raw") an argument is."""
    for kind in kinds:
        if isinstance(inst, _CLASSES[kind]):
            return kind
    cure = " Cut it with mne.Epochs." if isinstance(inst, mne.io.BaseRaw) else ""
    raise TypeError(
        f"{name} must be MNE {' or '.join(kinds)}; got {type(inst).__name__}.{cure}"
    )


def load_epochs(epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Return epochs in memory with rejection done, leaving the user's as they are."""
    check_kind(epochs, "epochs", "Epochs")
    if not epochs.preload:
        size = len(epochs.events) * len(epochs.ch_names) * len(epochs.times)
        check_memory(8 * size, "Loading these epochs")
        epochs = epochs.copy().load_data()
    if not len(epochs):
        raise ValueError(
            "There are no epochs left. See epochs.plot_drop_log() for the reasons."
        )
    return epochs


def event_rate(epochs: mne.BaseEpochs) -> float:
    """Return the rate at which events are counted, which decimation leaves alone."""
    # MNE takes it as the argument raw_sfreq, but has no public way to read it back.
    rate = getattr(epochs, "_raw_sfreq", None) or epochs.info["sfreq"]
    return float(np.squeeze(rate))


def unwrap(
    inst: Instance,
    picks: Any = None,
    tmin: float | None = None,
    tmax: float | None = None,
    *,
    names: Sequence[str] | None = None,
) -> Sensors:
    """Return the picked channels, or exactly ``names``, from ``tmin`` to ``tmax``."""
    kind = check_kind(inst, "The data", "Epochs", "Evoked", "Raw")
    names = channels.pick_names(inst.info, picks) if names is None else list(names)
    window = time_window(inst.times, inst.info["sfreq"], tmin, tmax)
    if kind == "Epochs":
        inst = load_epochs(inst)
    rows = channels.indices(inst.info, names)
    projector = channels.pending_projector(inst.info)
    # A projector mixes in channels that were not picked, as it would in MNE.
    read = rows if projector is None else np.flatnonzero(projector[rows].any(axis=0))
    data = _samples(inst, read, window)
    _check_finite(data, inst, read, inst.times[window])
    if projector is not None:
        data = projector[np.ix_(rows, read)] @ data
    data = data.view()
    data.flags.writeable = False
    info = channels.projected_info(inst.info, names)
    return Sensors(data, info, inst.times[window].copy(), inst)


def _samples(inst: Instance, rows: Array, window: slice) -> Array:
    n_bytes = 8 * len(rows) * (window.stop - window.start)
    if isinstance(inst, mne.io.BaseRaw):
        check_memory(n_bytes, "Reading this recording")
        data = inst.get_data(rows, window.start, window.stop, verbose="error")[None]
    else:
        is_evoked = isinstance(inst, mne.Evoked)
        data = inst.data[None] if is_evoked else inst.get_data(copy=False)
        if len(rows) and np.all(np.diff(rows) == 1):
            data = data[:, rows[0] : rows[-1] + 1, window]
        else:
            check_memory(n_bytes * len(data), "Picking channels of these data")
            data = np.take(data[..., window], rows, axis=1)
    if np.iscomplexobj(data):
        raise TypeError(
            "The data are complex. Take the real part or the envelope first, "
            "for instance with apply_hilbert(envelope=True)."
        )
    return np.asarray(data, dtype=np.float64)


def _check_finite(data: Array, inst: Instance, rows: Array, times: Array) -> None:
    for block in blocks(len(data), data[0].size):
        if np.isfinite(data[block].sum()):
            continue
        trial, channel, sample = np.argwhere(~np.isfinite(data[block]))[0]
        place, cure = f"at {times[sample]:.4g} s", "crop it away"
        if isinstance(inst, mne.BaseEpochs):
            place, cure = f"in epoch {block.start + trial} {place}", "drop that epoch"
        raise ValueError(
            f"Channel {inst.ch_names[rows[channel]]!r} holds NaN or infinity {place}. "
            f"Add the channel to info['bads'], or {cure}."
        )


def without_flat(sites: Sensors) -> Sensors:
    """Leave out the channels of ``roi`` that hold only zeros, as a reference does."""
    is_flat = ~sites.data[0].any(axis=1)
    is_flat[is_flat] = ~sites.data[:, is_flat].any(axis=(0, 2))
    if not is_flat.any():
        return sites
    names = np.array(sites.names)
    fact = f"Channel {listing(names[is_flat])} of roi holds only zeros"
    if is_flat.all():
        warn(
            f"{fact}, as the reference does, so the window mean and all sizes in volts "
            "are 0. Choose other sites, or another reference."
        )
        return sites
    warn(f"{fact}, as the reference does, and is left out of the window mean.")
    info = channels.projected_info(sites.info, names[~is_flat].tolist())
    return replace(sites, data=sites.data[:, ~is_flat], info=info)


def good_segments(raw: mne.io.BaseRaw, *, skip_bad: bool = True) -> list[slice]:
    """Return the runs of samples between boundaries and, if asked, bad annotations."""
    good = np.ones(raw.n_times, bool)
    cuts = {0, raw.n_times}
    notes = raw.annotations
    for onset, duration, label in zip(
        notes.onset - raw.first_time, notes.duration, notes.description, strict=True
    ):
        if label.lower().startswith(BREAKS):
            ends = np.round(np.array([onset, onset + duration]) * raw.info["sfreq"])
            start, stop = np.clip(ends, 0, raw.n_times).astype(int).tolist()
            # EEGLAB's boundaries last as long as the data that were cut out.
            if label.lower().startswith("boundary"):
                stop = start
            cuts |= {start, stop}
            good[start:stop] = not skip_bad
    edges = sorted(cuts)
    return [slice(a, b) for a, b in zip(edges, edges[1:], strict=False) if good[a]]
