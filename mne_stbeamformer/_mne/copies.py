"""Find the same trials twice: in one recording, or under two names in a group."""

import zlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from scipy.spatial import KDTree

from .._runtime.messages import warn
from ..core.seen import originals
from ..core.typing import Array
from .channels import DATA_TYPES

_N_CHANNELS, _N_TIMES, _STEP = 6, 16, 0.02
_LEAST_SHARED = 15
# Trials of fewer values than this can be equal by rounding alone.
_LEAST_VALUES = 8


def warn_of_copies(trials: Array, known: Array | None = None) -> None:
    """Warn if a trial repeats an earlier one. Their originals may be ``known``."""
    if trials[0].size < _LEAST_VALUES:
        return
    found = originals(trials) if known is None else known
    copies = np.flatnonzero(found != np.arange(len(trials)))
    # Where no trial differs from another, the fault is that the data do not vary.
    if 0 < len(copies) < len(trials) - 1:
        warn(
            f"{len(copies)} epochs are copies of others, from position {copies[0]} "
            f"to {copies[-1]}. A fold may learn from the trials that it scores, or "
            "a test count them twice. Drop the copies: "
            "np.sort(np.unique(epochs.get_data(), axis=0, return_index=True)[1]) "
            "gives the epochs to keep."
        )


@dataclass(frozen=True)
class Sketch:
    """A few (trials, channels, times) samples of a recording, and its events.

    Channels and times are chosen by a hash of their names, so that a copy that has
    lost some of either still shares most of those chosen.
    """

    channels: tuple[str, ...] = ()
    steps: tuple[int, ...] = ()
    samples: Array | None = None
    events: Array | None = None

    @classmethod
    def of(cls, epochs: Any) -> "Sketch":
        """Sketch loaded epochs. Anything else, or data without noise, stays blank."""
        if not isinstance(epochs, mne.BaseEpochs) or not epochs.preload:
            return cls()
        kinds = zip(epochs.ch_names, epochs.get_channel_types(), strict=True)
        rows = {
            name.casefold(): row
            for row, (name, kind) in enumerate(kinds)
            if kind in DATA_TYPES and name not in epochs.info["bads"]
        }
        times = epochs.times / _STEP
        columns = {
            int(step): int(np.abs(times - step).argmin())
            for step in np.unique(np.round(times))
        }
        names, steps = _chosen(rows, _N_CHANNELS), _chosen(columns, _N_TIMES)
        if not names:
            return cls()
        where = np.ix_([rows[n] for n in names], [columns[s] for s in steps])
        samples = np.real(epochs.get_data(copy=False)[:, *where])
        types = np.array(epochs.get_channel_types())[[rows[n] for n in names]]
        samples = samples.astype(float)
        for kind in set(types):
            samples[:, types == kind] = _scaled(samples[:, types == kind], (0, 1, 2))
        if not _is_noisy(samples):
            return cls()
        return cls(names, steps, samples.astype(np.float32), epochs.events.copy())


@dataclass(frozen=True)
class Copy:
    """Whose trials a recording repeats, and how many of its own."""

    original: Any
    n_shared: int
    n_trials: int

    @property
    def reason(self) -> str:
        """Why it is left out."""
        return (
            f"The same data are given twice: {self.n_shared} of its {self.n_trials} "
            f"trials are those of {self.original!r}. Give each trial once."
        )


def _chosen(items: Mapping[Any, int], count: int) -> tuple[Any, ...]:
    return tuple(sorted(items, key=lambda item: zlib.crc32(str(item).encode()))[:count])


def _scaled(samples: Array, axis: tuple[int, ...]) -> Array:
    """Remove what a baseline and a unit change: each trace's mean, and the size."""
    centred = np.nan_to_num(samples, posinf=0, neginf=0).astype(float)
    centred -= centred.mean(axis=2, keepdims=True)
    size = np.sqrt(np.mean(centred**2, axis=axis, keepdims=True))
    return np.divide(centred, size, out=np.zeros_like(centred), where=size > 0)


def _is_noisy(samples: Array) -> bool:
    """Say whether trials differ in enough ways that a match cannot be chance."""
    trials = _scaled(samples, axis=(2,)).reshape(len(samples), -1)
    sizes = np.linalg.svd(trials, compute_uv=False)
    return len(sizes) > 4 and sizes[4] > 0.02 * sizes[0]


def find_copies(sketches: Mapping[Any, Sketch]) -> dict[Any, Copy]:
    """Return the recordings that repeat trials of a larger or an earlier one."""
    sizes = {n: len(s.samples) for n, s in sketches.items() if s.samples is not None}
    names = sorted(sizes, key=lambda name: -sizes[name])
    ordered = [sketches[name] for name in names]
    shared = dict(_same_samples(ordered))
    for i, j in _suspects(ordered):
        if (i, j) not in shared and (count := _same_events(ordered[i], ordered[j])):
            shared[i, j] = count
    copies: dict[Any, Copy] = {}
    for (i, j), count in sorted(shared.items()):
        if names[i] not in copies:
            copies.setdefault(names[j], Copy(names[i], count, sizes[names[j]]))
    return copies


def _same_samples(sketches: list[Sketch]) -> Iterator[tuple[tuple[int, int], int]]:
    """Count the trials that pairs of recordings share, wherever their events lie."""
    layouts: dict[Any, dict[int, Array]] = {}
    for index, sketch in enumerate(sketches):
        assert sketch.samples is not None
        trials = _scaled(sketch.samples, axis=(2,)).reshape(len(sketch.samples), -1)
        layout = layouts.setdefault((sketch.channels, sketch.steps), {})
        layout[index] = trials[trials.any(axis=1)]
    for layout in layouts.values():
        owner = np.repeat(list(layout), [len(trials) for trials in layout.values()])
        pairs = KDTree(np.concatenate(list(layout.values()))).query_pairs(1e-3, np.inf)
        repeats: dict[tuple[int, int], set[int]] = {}
        for first, second in pairs:
            if owner[first] != owner[second]:
                repeats.setdefault((owner[first], owner[second]), set()).add(second)
        yield from ((pair, len(trials)) for pair, trials in repeats.items())


def _suspects(sketches: list[Sketch]) -> list[tuple[int, int]]:
    """Return the pairs with events in common, unless their noise there is unrelated.

    Simulated or imported people may all have the same events, and to look closely at
    every pair of a thousand would take minutes.
    """
    counts, agreement = np.zeros((2, len(sketches), len(sketches)))
    at_onset: dict[int, list[tuple[int, Array]]] = {}
    for index, sketch in enumerate(sketches):
        assert sketch.events is not None
        rows, (onsets, _, codes) = np.arange(len(sketch.events)), sketch.events.T
        noise = _noise(sketch, rows, list(sketch.channels), list(sketch.steps), codes)
        flat = _scaled(noise, axis=(1, 2)).reshape(len(rows), -1) / noise[0].size ** 0.5
        flat = np.pad(flat, ((0, 0), (0, _N_CHANNELS * _N_TIMES - flat.shape[1])))
        for onset, trial in zip(onsets.tolist(), flat.astype(np.float32), strict=True):
            at_onset.setdefault(onset, []).append((index, trial))
    for sharing in (own for own in at_onset.values() if len(own) > 1):
        owners, trials = map(np.array, zip(*sharing, strict=True))
        counts[np.ix_(owners, owners)] += 1
        agreement[np.ix_(owners, owners)] += trials @ trials.T
    layouts = np.array([hash((own.channels, own.steps)) for own in sketches])
    is_unrelated = (layouts[:, None] == layouts) & (agreement < 0.2 * counts)
    pairs = np.argwhere(np.triu((counts >= _LEAST_SHARED) & ~is_unrelated, 1))
    return [(first, second) for first, second in pairs.tolist()]


def _same_events(first: Sketch, second: Sketch) -> int:
    """Count the trials at the same events, if their noise is the same as well.

    That finds a copy that was cropped, filtered or re-referenced since.
    """
    assert first.events is not None and second.events is not None
    _, *trials = np.intersect1d(
        first.events[:, 0], second.events[:, 0], return_indices=True
    )
    names = [name for name in first.channels if name in second.channels]
    steps = [step for step in first.steps if step in second.steps]
    if len(trials[0]) < _LEAST_SHARED or not names or len(steps) < 3:
        return 0
    codes = first.events[trials[0], 2]
    one, other = (
        _noise(sketch, rows, names, steps, codes)
        for sketch, rows in zip((first, second), trials, strict=True)
    )
    least = max(0.5, 6 / np.sqrt(len(codes) * (len(steps) - 1)))
    if _agreement(one, other) < least:
        return 0
    # People who saw the same stimuli share responses too, but only a few patterns.
    flat = [noise.reshape(len(codes), -1) for noise in (one, other)]
    main = np.linalg.svd(flat[0], full_matrices=False)[0][:, :2]
    one, other = ((x - main @ (main.T @ x)).reshape(one.shape) for x in flat)
    return len(codes) if _agreement(one, other) >= least else 0


def _agreement(one: Array, other: Array) -> float:
    """Return the median trial's correlation, which no single blink decides."""
    products = _scaled(one, axis=(1, 2)) * _scaled(other, axis=(1, 2))
    return float(np.median(products.mean(axis=(1, 2))))


def _noise(
    sketch: Sketch, trials: Array, names: list[str], steps: list[int], codes: Array
) -> Array:
    assert sketch.samples is not None
    rows = [sketch.channels.index(name) for name in names]
    columns = [sketch.steps.index(step) for step in steps]
    samples = sketch.samples[trials][:, rows][..., columns]
    # Different people share their conditions' effects, but not their noise.
    for code in np.unique(codes):
        samples[codes == code] -= samples[codes == code].mean(axis=0)
    if len(names) > 2:  # so that the reference makes no difference
        samples -= samples.mean(axis=1, keepdims=True)
    return _scaled(samples, axis=(0, 2))
