"""Raw or Epochs as pieces of one continuous signal."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from .._mne import channels
from .._mne.baselines import Interval, baseline_of
from .._mne.eyes import eog_names
from .._mne.sensors import Sensors, event_rate, good_segments, unwrap
from .._runtime.memory import check_memory
from .._runtime.messages import listing, logger, warn
from ..components.math.noise.outliers import OUTLYING
from ..core.typing import Array
from .math.design import Pieces
from .timing import share_of_true_overlap

# Annotations that start like this mark where two runs were joined.
_JOINS = ("edge", "boundary", "bad boundary")
# Artefacts are sought in windows of so many seconds, as in MNE.
_WINDOW = 1.0


@dataclass(frozen=True)
class Recording:
    """A copy of the data as (channels, rows), of which the ``is_good`` rows are fitted.

    Events are counted at ``rate``. Each sample of theirs is ``spread`` samples of the
    data, which is made huge for epochs whose events are not their true times.
    ``baseline`` is the epochs' correction, and ``events`` are the epochs' own.
    """

    data: Array
    info: mne.Info
    pieces: Pieces
    is_good: Array
    rate: float
    spread: float
    times: Array | None = None
    baseline: Interval | None = None
    events: Array | None = None

    @classmethod
    def of(cls, inst: mne.io.BaseRaw | mne.BaseEpochs, picks: Any) -> "Recording":
        """Read the picked channels; by default those of the brain and the eyes."""
        names = channels.pick_names(inst.info, picks)
        if picks is None:
            wanted = {*names, *eog_names(inst.info)}
            names = [name for name in inst.ch_names if name in wanted]
        sensors = unwrap(inst, names=names)
        if isinstance(inst, mne.io.BaseRaw):
            return cls._of_raw(sensors)
        return cls._of_epochs(sensors)

    @classmethod
    def _of_raw(cls, sensors: Sensors) -> "Recording":
        raw, notes = sensors.inst, sensors.inst.annotations
        is_good = np.zeros(raw.n_times, bool)
        for segment in good_segments(raw):
            is_good[segment] = True
        is_join = [label.lower().startswith(_JOINS) for label in notes.description]
        joins = (notes.onset[np.array(is_join, bool)] - raw.first_time) * sensors.sfreq
        joins = np.clip(np.round(joins).astype(int), 0, raw.n_times)
        edges = np.unique(np.r_[0, joins, raw.n_times])
        pieces = Pieces(edges, edges[:-1] + float(raw.first_samp), False)
        return cls(sensors.data[0], sensors.info, pieces, is_good, sensors.sfreq, 1.0)

    @classmethod
    def _of_epochs(cls, sensors: Sensors) -> "Recording":
        epochs, (n_epochs, n_channels, n_times) = sensors.inst, sensors.data.shape
        samples, rate = epochs.events[:, 0], event_rate(epochs)
        spread, share = sensors.sfreq / rate, share_of_true_overlap(sensors)
        if len(np.unique(samples)) < n_epochs or 0.25 < share < 0.75:
            raise ValueError(
                "By their events these epochs overlap, but only some share their "
                "samples. Give each epoch once, and join runs with "
                "mne.concatenate_epochs(..., add_offset=True)."
            )
        if share <= 0.25:
            spread = 1e3 * n_times
            # Evenly spaced events are the ones that MNE makes up.
            is_even = len(np.unique(np.diff(samples))) == 1
            (logger.info if is_even else warn)(
                "By their events these epochs overlap, but they share no samples, so "
                "they are taken to lie far apart. If they do overlap, give the Raw, or "
                "epochs with their true events."
            )
        check_memory(sensors.data.nbytes, "Deconvolving these epochs")
        order = np.argsort(samples)
        data = np.empty((n_channels, n_epochs, n_times))
        for place, index in enumerate(order):
            data[:, place] = sensors.data[index]
        starts = samples[order] * spread + sensors.times[0] * sensors.sfreq
        return cls(
            data.reshape(n_channels, -1),
            sensors.info,
            Pieces(np.arange(n_epochs + 1) * n_times, starts, True),
            np.ones(n_epochs * n_times, bool),
            rate,
            spread,
            sensors.times,
            baseline_of(epochs),
            epochs.events[order],
        )

    @property
    def sfreq(self) -> float:
        """The sampling rate of the data."""
        return float(self.info["sfreq"])

    @property
    def has_true_times(self) -> bool:
        """Whether the events say how far apart the pieces lie."""
        return bool(np.isclose(self.spread, self.sfreq / self.rate))

    @property
    def weights(self) -> Array:
        """Each row's weight, under which a sample that epochs share counts once."""
        if self.times is None or not self.has_true_times:
            return self.is_good * 1.0
        sample = np.unique(self.pieces.clock, return_inverse=True)[1]
        return self.is_good / np.maximum(np.bincount(sample, self.is_good), 1)[sample]

    def without_artefacts(self, reject: Any) -> "Recording":
        """Leave out the epochs, or the seconds of a Raw, whose range is too large."""
        if reject is None:
            return self
        starts = self.pieces.edges[:-1]
        if self.times is None:
            starts = np.arange(
                0, len(self.is_good), max(round(_WINDOW * self.sfreq), 1)
            )
        ranges = np.maximum.reduceat(self.data, starts, axis=1)
        ranges -= np.minimum.reduceat(self.data, starts, axis=1)
        types = channels.channel_types(self.info)
        was_good = np.logical_and.reduceat(self.is_good, starts)
        limits = _limits(reject, ranges[:, was_good], types)
        is_large = np.any(
            ranges > np.c_[[limits.get(t, np.inf) for t in types]], axis=0
        )
        is_good = self.is_good & ~np.repeat(
            is_large, np.diff([*starts, len(self.data.T)])
        )
        lost = 1 - is_good.sum() / max(self.is_good.sum(), 1)
        logger.info(f"Leaving out {lost:.1%} of the samples as artefacts.")
        if 0.25 < lost < 1:
            warn(f"reject leaves out {lost:.0%} of the samples. Check its limits.")
        return replace(self, is_good=is_good)

    def warn_of_offsets(self) -> None:
        """Warn if the data lie far from zero, which the responses would have to fit."""
        rows = np.flatnonzero(self.is_good)
        some = self.data[:, rows[:: len(rows) // 2000 + 1]]
        is_far = np.abs(some.mean(axis=1)) > some.std(axis=1)
        if self.baseline is None and is_far.mean() > 0.25:
            warn(
                "The channels have large offsets, which distort the responses. "
                "High-pass the recording first, for instance at 0.1 Hz."
            )


def _limits(reject: Any, ranges: Array, types: Array) -> Mapping[str, float]:
    """Return the largest peak-to-peak range of each channel type."""
    if isinstance(reject, Mapping):
        if unknown := set(reject) - set(types):
            raise ValueError(
                f"reject names {listing(sorted(unknown))}, but the picked channels are "
                f"of type {listing(np.unique(types))}."
            )
        return reject
    if not isinstance(reject, str) or reject != "auto":
        raise ValueError(
            f"reject must be 'auto', None, or like dict(eeg=150e-6); got {reject!r}."
        )
    limits = {}
    for kind in set(types) - {"eog"} if ranges.size else ():
        peaks = ranges[types == kind].max(axis=0)
        # In data without noise, nothing says how large a window should be.
        if (typical := np.median(peaks)) > 1e-12 * peaks.max():
            limits[kind] = OUTLYING * typical
    return limits
