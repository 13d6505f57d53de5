"""Join the runs of one visit into one recording."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._mne import channels
from .._mne.agreement import check_band, check_head_position
from .._mne.baselines import baseline_of
from .._mne.compensation import compensation_grade
from .._mne.conditions import condition_names
from .._mne.results import starting_at
from .._mne.sensors import event_rate
from .._mne.tables import with_column
from .._mne.times import same_rate, span
from .._runtime.memory import check_memory
from .._runtime.messages import listing, warn
from ..core.typing import Array

# Seconds between one run's last epoch and the next run's start.
_PAUSE = 10.0


@dataclass(frozen=True)
class Runs:
    """The files or Epochs of one visit, in order, and each one's number."""

    sources: tuple[Any, ...]
    numbers: tuple[int, ...]


def join_runs(runs: Sequence[mne.BaseEpochs], numbers: Sequence[int]) -> mne.BaseEpochs:
    """Return loaded runs as one. Conditions and channels are matched by name."""
    first, rate = runs[0], event_rate(runs[0])
    for run, number in zip(runs[1:], numbers[1:], strict=True):
        _check_alike(run, first, f"Run {number}", f"Run {numbers[0]}")
    info = _shared_info(runs)
    counts = np.cumsum([0, *map(len, runs)])
    shape = (counts[-1], info["nchan"], len(first.times))
    check_memory(8 * np.prod(shape, dtype=float), "Joining these runs")
    data, baseline = np.empty(shape), baseline_of(first)
    for run, start in zip(runs, counts, strict=False):
        data[start : start + len(run)] = _samples(run, info.ch_names, baseline)
    samples, annotations = _one_clock(runs, rate)
    names = np.concatenate([condition_names(run) for run in runs])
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
    shared = {name.casefold() for name in names}
    if lost := {n for run in runs for n in run.ch_names if n.casefold() not in shared}:
        warn(f"Leaving out channel {listing(sorted(lost))}, which some runs lack.")
    info = channels.projected_info(runs[0].info, names)
    info["bads"] = [name for name in names if name in bads]
    return info


def _samples(
    run: mne.BaseEpochs, names: list[str], baseline: tuple[float, float] | None
) -> Array:
    if not all(proj["active"] for proj in run.info["projs"]):
        run = run.copy().apply_proj(verbose="error")
    covered = baseline and run.tmin <= baseline[0] and baseline[1] <= run.tmax
    if covered and baseline_of(run) != baseline:
        run = run.copy().apply_baseline(baseline, verbose="error")
    spelling = channels.match_names(names, run.ch_names).values()
    return run.get_data(copy=False)[:, channels.indices(run.info, list(spelling))]


def _one_clock(
    runs: Sequence[mne.BaseEpochs], rate: float
) -> tuple[Array, mne.Annotations | None]:
    """Return event samples and annotations, with each run after the one before."""
    samples, notes, start = [], mne.Annotations([], [], []), 0
    for run in runs:
        own = np.round(run.events[:, 0] * (rate / event_rate(run))).astype(np.int64)
        samples.append(own + start)
        if (old := run.annotations) is not None:
            notes.append(old.onset + start / rate, old.duration, old.description)
        start += own.max() + round((_PAUSE + run.tmax - run.tmin) * rate)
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
    return with_column(table, "run", np.repeat(numbers, list(map(len, runs))))
