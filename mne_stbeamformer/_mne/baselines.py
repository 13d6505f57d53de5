"""Find a baseline correction, and apply it to samples or to weights."""

from typing import Literal, TypeAlias

import mne
import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.spatial import KDTree

from ..core.typing import Array
from .sensors import Instance

UNKNOWN: Literal["unknown"] = "unknown"
Interval: TypeAlias = tuple[float, float]
# None is no correction. Models that version 0.1 saved do not know theirs.
Baseline: TypeAlias = Interval | Literal["unknown"] | None

_N_PROBES = 16


def baseline_of(inst: Instance) -> Interval | None:
    """Return the times between which each channel's mean was removed, if any.

    The samples count before the attribute, which arrays and other programs' files
    lack, and which ``shift_time`` leaves behind.
    """
    if isinstance(inst, mne.io.BaseRaw):
        return None
    if isinstance(inst, mne.Evoked):
        trials = inst.data[None]
    else:
        trials = inst.get_data(copy=False) if inst.preload and len(inst) else None
    found = None if trials is None else _interval_of_zero_mean(trials, inst.times)
    if found is not None or inst.baseline is None:
        return found
    start, stop = inst.baseline
    stated = (
        float(inst.times[0] if start is None else start),
        float(inst.times[-1] if stop is None else stop),
    )
    if trials is None:
        return stated
    return _after_shifting(stated, trials, inst.times, inst.info["sfreq"]) or stated


def is_exactly_corrected(inst: Instance | None) -> bool:
    """Say whether the epochs' present samples have a mean of zero in some baseline."""
    if not isinstance(inst, mne.BaseEpochs):
        return True
    return _interval_of_zero_mean(inst.get_data(copy=False), inst.times) is not None


def _probes(trials: Array, n_probes: int) -> Array | None:
    """Return some traces with a deviation of 1, if they are noisy enough to tell."""
    n_trials, n_channels, n_times = trials.shape
    count = n_trials * n_channels
    # Steps of the golden ratio spread the probes over trials and channels.
    probes = np.unique((np.arange(n_probes) * 0.618034 % 1 * count).astype(int))
    traces = np.real(trials[probes // n_channels, probes % n_channels])
    # Trigger channels are mostly flat, and are not corrected.
    varies = np.count_nonzero(np.diff(traces), axis=1) > n_times / 2
    traces = traces[varies & np.isfinite(traces).all(axis=1)]
    if len(traces) < 4:
        return None
    traces = traces / traces.std(axis=1, keepdims=True)
    # A waveform without noise has zero mean somewhere by its shape alone.
    return traces if np.linalg.matrix_rank(traces, rtol=1e-3) >= 4 else None


def _after_shifting(
    stated: Interval, trials: Array, times: Array, sfreq: float
) -> Interval | None:
    """Find where ``shift_time`` has moved a baseline that decimation left inexact."""
    length = int((stated[1] - stated[0]) * sfreq + 0.01) + 1
    traces = _probes(trials, 4 * _N_PROBES)
    if traces is None or not 4 < length < len(times):
        return None
    spans = sliding_window_view(traces, length, axis=1)
    # Each end stands for about half as many of the original samples as the others.
    sums = spans.sum(axis=2) - 0.4 * (spans[..., 0] + spans[..., -1])
    misfit = np.median(np.abs(sums), axis=0)
    best, own = int(misfit.argmin()), baseline_samples(stated, times[0], sfreq).start
    # A span that is one sample off misses zero by about the size of a sample.
    is_clear = misfit[best] < 0.5 * np.median(np.abs(spans[:, best]))
    is_clear &= misfit[best] < 0.2 * np.median(misfit)
    if not is_clear or (0 <= own < len(misfit) and misfit[own] < 2 * misfit[best]):
        return None
    return float(times[best]), float(times[best + length - 1])


def _interval_of_zero_mean(trials: Array, times: Array) -> Interval | None:
    """Find the one pair of times at which the running sums of many traces agree."""
    if (traces := _probes(trials, _N_PROBES)) is None:
        return None
    sums = np.cumsum(np.pad(traces, ((0, 0), (1, 0))), axis=1)
    pairs = KDTree(sums.T).query_pairs(1e-3) - {(0, len(times))}
    if len(pairs) != 1:
        return None
    start, stop = pairs.pop()
    return float(times[start]), float(times[stop - 1])


def baseline_samples(interval: Interval, first_time: float, sfreq: float) -> range:
    """Return the interval's samples, counted from the one at ``first_time``."""
    start, stop = (np.array(interval) - first_time) * sfreq
    first = int(np.ceil(start - 0.01))
    return range(first, max(int(np.floor(stop + 0.01)), first) + 1)


def fold_baseline(
    weights: Array, times: Array, sfreq: float, baseline: Baseline
) -> tuple[Array, Array]:
    """Return (..., times) weights that also do the correction, and their times.

    They reach as far as the baseline does. Slide these over continuous data.
    """
    if baseline is None or baseline == UNKNOWN:
        return weights, times
    samples = baseline_samples(baseline, times[0], sfreq)
    before, after = max(-samples.start, 0), max(samples.stop - len(times), 0)
    folded = np.pad(weights, [(0, 0)] * (weights.ndim - 1) + [(before, after)])
    share = weights.sum(axis=-1, keepdims=True) / len(samples)
    folded[..., samples.start + before : samples.stop + before] -= share
    return folded, times[0] + np.arange(-before, len(times) + after) / sfreq
