"""Raw and Epochs as rows of measurements: windows of the one, trials of the other."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import mne
import numpy as np

from .._mne.channels import pick_names, projected_info
from .._mne.sensors import check_kind, good_segments, unwrap
from .._mne.times import time_window
from .._runtime.memory import check_memory
from .._runtime.messages import logger
from ..core.typing import Array
from .planar import make_planar
from .spectra import Band


@dataclass(frozen=True)
class Rows:
    """(rows, channels, windows) values, and where in the recording each row lies.

    A row spans the samples ``start`` up to ``stop``. Rows of one ``segment`` follow
    each other without a gap, and rows of one ``run`` without a boundary. ``times`` are
    the windows' centres within a row, and ``inst`` is the Raw or the loaded Epochs.
    """

    values: Array
    info: mne.Info
    times: Array
    inst: Any
    start: Array
    stop: Array
    segment: Array
    run: Array

    @property
    def continuous(self) -> bool:
        """Whether the rows are windows of a Raw."""
        return isinstance(self.inst, mne.io.BaseRaw)

    @property
    def centre(self) -> Array:
        """The middle sample of each row."""
        return (self.start + self.stop) // 2

    @property
    def seconds(self) -> Array | None:
        """The time of each window's centre in a Raw, or None for Epochs."""
        return self.centre / self.info["sfreq"] if self.continuous else None


def sampling_rate(inst: Any) -> float:
    """Return the rate of an argument that must be Raw or Epochs."""
    check_kind(inst, "inst", "Raw", "Epochs")
    return float(inst.info["sfreq"])


def power_rows(
    inst: Any,
    band: Band,
    picks: Any,
    tmin: float | None,
    tmax: float | None,
    planar: bool = False,
) -> Rows:
    """Return the band power of the picked channels, or of their planar gradient."""
    if planar:
        slopes = make_planar(inst.info, picks)
        measure = partial(band.power, planar=slopes.operator)
        return measure_rows(inst, band, measure, slopes.names, slopes.info, tmin, tmax)
    names = pick_names(inst.info, picks)
    info = projected_info(inst.info, names)
    return measure_rows(inst, band, band.power, names, info, tmin, tmax)


def measure_rows(
    inst: Any,
    band: Band,
    measure: Callable[[Array], Array],
    names: list[str],
    info: mne.Info,
    tmin: float | None,
    tmax: float | None,
) -> Rows:
    """Apply ``measure``, from the samples of ``names`` to the windows of ``info``."""
    span = time_window(inst.times, band.sfreq, tmin, tmax)
    band.check_fits(span.stop - span.start, "the data")
    n_trials = len(getattr(inst, "events", [None]))
    n_values = n_trials * info["nchan"] * band.count(span.stop - span.start)
    check_memory(16 * n_values, "Band power", "Take a longer step, or fewer channels")
    if isinstance(inst, mne.io.BaseRaw):
        return _raw_rows(inst, band, measure, names, info, span)
    sensors = unwrap(inst, tmin=tmin, tmax=tmax, names=names)
    values = measure(sensors.data)
    centres = np.arange(values.shape[-1]) * band.step + band.size // 2
    start, stop = _epoch_spans(sensors.inst, sensors.times)
    epoch = np.arange(len(values))
    times = sensors.times[centres]
    return Rows(values, info, times, sensors.inst, start, stop, epoch, 0 * epoch)


def _raw_rows(
    raw: mne.io.BaseRaw,
    band: Band,
    measure: Callable[[Array], Array],
    names: list[str],
    info: mne.Info,
    span: slice,
) -> Rows:
    ends = [
        (max(s.start, span.start), min(s.stop, span.stop)) for s in good_segments(raw)
    ]
    longest = max([0, *(b - a for a, b in ends)])
    band.check_fits(longest, "the longest stretch between bad segments and boundaries")
    segments = [slice(a, b) for a, b in ends if b - a >= band.size]
    counts = [band.count(s.stop - s.start) for s in segments]
    logger.info(f"{sum(counts)} windows in {len(segments)} good segments.")
    values = np.concatenate([measure(d)[0].T for d in _read(raw, names, segments)])
    start = np.concatenate(
        [np.arange(s.start, s.stop - band.size + 1, band.step) for s in segments]
    )
    segment = np.repeat(np.arange(len(segments)), counts)
    run = np.searchsorted(_boundaries(raw), start, side="right")
    stop = start + band.size
    return Rows(values[..., None], info, np.zeros(1), raw, start, stop, segment, run)


def _read(raw: mne.io.BaseRaw, names: list[str], parts: list[slice]) -> Iterator[Array]:
    """Yield the samples of each part; what lies between them may be NaN."""
    sfreq, first = raw.info["sfreq"], parts[0].start

    def read(start: int, stop: int) -> Array:
        return unwrap(raw, None, start / sfreq, (stop - 1) / sfreq, names=names).data

    try:
        whole = read(first, parts[-1].stop)
    except ValueError:
        whole = None
    for part in parts:
        if whole is None:
            yield read(part.start, part.stop)
        else:
            yield whole[..., part.start - first : part.stop - first]


def _boundaries(raw: mne.io.BaseRaw) -> Array:
    """Return the samples at which recordings were joined."""
    notes = raw.annotations
    labels = [label.lower() for label in notes.description]
    joins = [a.startswith(("edge", "boundary", "bad boundary")) for a in labels]
    onsets = (notes.onset[np.array(joins, bool)] - raw.first_time) * raw.info["sfreq"]
    samples = np.unique(np.round(onsets))
    return samples[samples > 0]


def _epoch_spans(epochs: mne.BaseEpochs, times: Array) -> tuple[Array, Array]:
    """Return the samples of the recording that each epoch's times cover."""
    onsets = epochs.events[:, 0]
    # An EpochsArray without events numbers its trials, which says nothing about time.
    numbered = np.array_equal(onsets, epochs.selection)
    numbered |= len(onsets) > 1 and bool(np.median(np.diff(np.sort(onsets))) == 1)
    if numbered and not isinstance(epochs, mne.Epochs):
        return onsets, onsets + 1
    # Events keep the recording's rate after decimation; MNE has no public name for it.
    rate = float(np.max(getattr(epochs, "_raw_sfreq", None) or epochs.info["sfreq"]))
    return onsets + round(times[0] * rate), onsets + round(times[-1] * rate) + 1
