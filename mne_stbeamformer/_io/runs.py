"""Join the runs of one visit into one recording."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._mne import channels
from .._mne.agreement import check_band, check_head_position
from .._mne.baselines import baseline_of, baseline_samples
from .._mne.compensation import compensation_grade
from .._mne.conditions import condition_names
from .._mne.positions import check_positions
from .._mne.results import starting_at
from .._mne.sensors import event_rate
from .._mne.tables import with_column
from .._mne.times import same_rate, span
from .._runtime.memory import check_memory
from .._runtime.messages import listing, warn
from ..core.typing import Array
from .logs import RUN_STARTS
from .references import projected_alike

# Seconds between one run's last epoch and the next run's start.
PAUSE = 10.0


@dataclass(frozen=True)
class Runs:
    """The files or Epochs of one visit, in order, and each one's number.

    Where there is a file per condition, ``tags`` names those.
    """

    sources: tuple[Any, ...]
    numbers: tuple[int, ...]
    tags: tuple[str | None, ...] = ()


def join_runs(
    runs: Sequence[mne.BaseEpochs],
    numbers: Sequence[int],
    tags: Sequence[str | None] = (),
) -> mne.BaseEpochs:
    """Return loaded runs as one. Conditions and channels are matched by name."""
    first, rate = runs[0], event_rate(runs[0])
    for run, number in zip(runs[1:], numbers[1:], strict=True):
        _check_alike(run, first, f"Run {number}", f"Run {numbers[0]}")
    runs = projected_alike(runs)
    info = _shared_info(runs)
    counts = np.cumsum([0, *map(len, runs)])
    shape = (counts[-1], info["nchan"], len(first.times))
    check_memory(8 * np.prod(shape, dtype=float), "Joining these runs")
    data, baseline = np.empty(shape), baseline_of(first)
    for run, start in zip(runs, counts, strict=False):
        data[start : start + len(run)] = _samples(run, info.ch_names, baseline)
    starts = _starts(runs, rate, are_conditions=bool(tags))
    samples, annotations = _one_clock(runs, starts, rate)
    names = np.concatenate([_tagged(run, tag) for run, tag in zip_longest(runs, tags)])
    event_id = _event_id(runs, names)
    logged = np.cumsum([0, *(len(run.drop_log) for run in runs)])
    joined = mne.EpochsArray(
        data,
        info,
        np.c_[samples, np.zeros_like(samples), [event_id[name] for name in names]],
        first.tmin,
        event_id,
        proj=False,
        on_missing="ignore",
        metadata=_metadata(runs, numbers),
        selection=np.concatenate(
            [run.selection + n for run, n in zip(runs, logged, strict=False)]
        ),
        drop_log=tuple(entry for run in runs for entry in run.drop_log),
        raw_sfreq=rate,
        verbose="error",
    )
    joined.baseline = first.baseline
    if not tags:
        seconds = (start / rate for start in starts)
        joined.metadata.attrs = {RUN_STARTS: dict(zip(numbers, seconds, strict=True))}
    return starting_at(joined, first.tmin).set_annotations(annotations)


def _check_alike(
    run: mne.BaseEpochs, first: mne.BaseEpochs, name: str, owner: str
) -> None:
    sfreq = first.info["sfreq"]
    if (
        not same_rate(run.info["sfreq"], sfreq)
        or len(run.times) != len(first.times)
        or abs(run.tmin - first.tmin) * sfreq > 0.01
    ):
        raise ValueError(
            f"{name} covers {span(run.times)} at {run.info['sfreq']:g} Hz, and "
            f"{owner.lower()} {span(first.times)} at {sfreq:g} Hz. Cut all runs alike."
        )
    if compensation_grade(run.info["chs"]) != compensation_grade(first.info["chs"]):
        raise ValueError(
            f"{name} has another compensation grade than {owner.lower()}. Call "
            "apply_gradient_compensation() so that all runs agree."
        )
    channels.check_same_types(run.info, first.info, owner)
    check_positions(run.info, first.info, owner)
    check_head_position(run.info, first.info, owner)
    check_band(run.info, first.info, owner)
    if baseline_of(first) is None and baseline_of(run) is not None:
        raise ValueError(
            f"{name} has a baseline correction, and {owner.lower()} has none. Correct "
            "all runs alike."
        )


def _shared_info(runs: Sequence[mne.BaseEpochs]) -> mne.Info:
    """Return the channels that all runs have. One that is bad in any run is bad."""
    names, bads = runs[0].ch_names, set()
    for run in runs:
        spelling = channels.match_names(names, run.ch_names)
        names = list(spelling)
        bads |= {name for name in names if spelling[name] in run.info["bads"]}
    if not names:
        raise ValueError("The runs have no channel in common. Make their names agree.")
    lost: set[str] = set()
    for run in runs:
        lost |= set(run.ch_names) - set(
            channels.match_names(names, run.ch_names).values()
        )
    if lost:
        warn(f"Leaving out channel {listing(sorted(lost))}, which some runs lack.")
    info = channels.projected_info(runs[0].info, names)
    info["bads"] = [name for name in names if name in bads]
    return info


def _samples(
    run: mne.BaseEpochs, names: list[str], baseline: tuple[float, float] | None
) -> Array:
    spelling = channels.match_names(names, run.ch_names).values()
    data = run.get_data(copy=False)[:, channels.indices(run.info, list(spelling))]
    if baseline is None:
        return data
    grid = run.tmin, run.info["sfreq"]
    wanted, own = baseline_samples(baseline, *grid), baseline_of(run)
    if own is not None and baseline_samples(own, *grid) == wanted:
        return data
    if wanted.start < 0 or wanted.stop > len(run.times):
        raise ValueError(
            f"The first run has a baseline from {span(np.array(baseline))}, which "
            "another lacks and no longer covers. Correct all runs before cropping."
        )
    is_data = np.isin(
        run.get_channel_types(), (*channels.DATA_TYPES, "eog", "ecg", "emg")
    )
    means = data[..., wanted.start : wanted.stop].mean(axis=2, keepdims=True)
    return data - means * is_data[channels.indices(run.info, list(spelling)), None]


def _tagged(run: mne.BaseEpochs, tag: str | None) -> Array:
    names = condition_names(run)
    tagged = [n if not tag or tag in n.split("/") else f"{tag}/{n}" for n in names]
    return np.array(tagged, object)


def _onsets(run: mne.BaseEpochs, rate: float) -> Array:
    return np.round(run.events[:, 0] * (rate / event_rate(run))).astype(np.int64)


def _starts(
    runs: Sequence[mne.BaseEpochs], rate: float, are_conditions: bool
) -> list[int]:
    """Return the sample at which each run starts: after the one before it."""
    if are_conditions and _are_one_recording(runs, rate):
        return [0] * len(runs)
    pause = round((PAUSE + runs[0].tmax - runs[0].tmin) * rate)
    return np.cumsum([0, *(_onsets(r, rate).max() + pause for r in runs[:-1])]).tolist()


def _are_one_recording(runs: Sequence[mne.BaseEpochs], rate: float) -> bool:
    """Say whether EEGLAB's sets hold different events of one list of urevents."""
    if any(run.metadata is None or "urevent" not in run.metadata for run in runs):
        return False
    numbers = np.concatenate([run.metadata["urevent"] for run in runs])
    order = np.argsort(numbers)
    onsets = np.concatenate([_onsets(run, rate) for run in runs])
    return bool(
        np.all(np.diff(numbers[order]) > 0) and np.all(np.diff(onsets[order]) > 0)
    )


def _one_clock(
    runs: Sequence[mne.BaseEpochs], starts: list[int], rate: float
) -> tuple[Array, mne.Annotations | None]:
    """Return the event samples and the annotations of all runs."""
    samples, notes = [], mne.Annotations([], [], [])
    for run, start in zip(runs, starts, strict=True):
        samples.append(_onsets(run, rate) + start)
        if (old := run.annotations) is not None:
            notes.append(old.onset + start / rate, old.duration, old.description)
    return np.concatenate(samples), notes if len(notes) else None


def _event_id(runs: Sequence[mne.BaseEpochs], names: Array) -> dict[str, int]:
    """Return a code per condition; runs may have numbered theirs differently."""
    event_id = dict(runs[0].event_id)
    for name in names:
        if name not in event_id:
            event_id[name] = max(event_id.values()) + 1
    return event_id


def _metadata(runs: Sequence[mne.BaseEpochs], numbers: Sequence[int]) -> pd.DataFrame:
    tables = [
        pd.DataFrame(index=range(len(run))) if run.metadata is None else run.metadata
        for run in runs
    ]
    table = pd.concat(tables, ignore_index=True)
    table.attrs = {}
    return with_column(table, "run", np.repeat(numbers, list(map(len, runs))))
