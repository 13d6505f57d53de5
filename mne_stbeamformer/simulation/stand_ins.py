"""Simulated recordings with the files, events and columns of the tutorials' real ones.

They have the main effect of the real recording, at about its size, and nothing else.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from ..core.typing import Array
from ._scalp import Scalp, bumps, cap, with_helmet

_MICROVOLT = 1e-6
_FEW = "Fz C3 Cz C4 P3 Pz P4 PO7 Oz PO8"
_SOME = "F7 F3 F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2"


def _biosemi(count: int) -> list[str]:
    return mne.channels.make_standard_montage(f"biosemi{count}").ch_names


def _epochs(
    scalp: Scalp,
    conditions: Array,
    sizes: Array,
    component: tuple[Array, float, float],
    extent: tuple[float, float],
    **metadata: Any,
) -> mne.BaseEpochs:
    """Return trials that hold a (map, latency, width) at these sizes in µV."""
    sfreq, (scalp_map, latency, width) = scalp.info["sfreq"], component
    step = round(1.2 * sfreq)
    samples = step * np.arange(1, len(sizes) + 1)
    data = scalp.ongoing(samples[-1] + step)
    times, onsets = np.arange(data.shape[1]) / sfreq, samples / sfreq
    data += _MICROVOLT * np.outer(
        scalp_map, bumps(times, onsets + latency, sizes, width)
    )
    # Every stimulus also evokes an early visual response.
    early = bumps(times, onsets + 0.11, 4 * _MICROVOLT, 0.025)
    data += np.outer(scalp.map_under("O1", "O2"), early)
    names, codes = np.unique(conditions, return_inverse=True)
    return mne.Epochs(
        mne.io.RawArray(data, scalp.info).filter(None, min(30, sfreq / 3)),
        np.column_stack([samples, 0 * samples, codes + 1]),
        {str(name): code + 1 for code, name in enumerate(names)},
        *extent,
        metadata=pd.DataFrame(metadata) if metadata else None,
        preload=True,
    )


def _n400(folder: Path, random: np.random.Generator) -> None:
    scalp = Scalp(cap(_biosemi(32), 50.0), random)
    conditions = random.permutation(np.resize(["related", "unrelated"], 200))
    strength = (conditions == "related") * random.uniform(0.1, 0.7, 200)
    _epochs(
        scalp,
        conditions,
        random.normal(-10 + 18 * strength, 1),
        (scalp.map_under("CPz"), 0.4, 0.06),
        (-0.2, 0.98),
        cue=[f"cue {number}" for number in range(200)],
        association=[f"word {number}" for number in range(200)],
        FAS=strength,
        **{"reaction-time": random.normal(1.4, 0.1, 200)},
    ).save(folder / "subject04-epo.fif")


def _picture_matching(folder: Path, random: np.random.Generator) -> None:
    for number in range(1, 21):
        scalp = Scalp(cap([*_biosemi(32), "PO7", "PO8"], 128.0), random)
        conditions = random.permutation(np.resize(["first", "match", "nomatch"], 60))
        group = "alcoholic" if number <= 10 else "control"
        effect = random.normal(5 if group == "control" else 4, 1)
        scalp_map = scalp.map_under("PO7", "PO8", spread=0.1)
        epochs = _epochs(
            scalp,
            conditions,
            random.normal(effect * (conditions != "match"), 1),
            (scalp_map, random.normal(0.27, 0.01), 0.04),
            (-0.1, 0.9),
            group=[group] * 60,
        )
        epochs.set_eeg_reference().save(folder / f"sub-{number:02}-epo.fif")


def _flashes(
    folder: Path, random: np.random.Generator, names: str, n_people: int, share: int
) -> None:
    for number in range(1, n_people + 1):
        scalp = Scalp(cap(names.split(), 64.0), random)
        is_target = random.permutation(1200) % share == 0
        _epochs(
            scalp,
            np.where(is_target, "target", "nontarget"),
            random.normal(5 * is_target, 1),
            (scalp.map_under("Pz", spread=0.1), random.normal(0.35, 0.02), 0.06),
            (-0.1, 0.8),
            block=1 + np.arange(1200) // 240,
        ).save(folder / f"sub-{number:02}-epo.fif")


def _error_potentials(folder: Path, random: np.random.Generator) -> None:
    for number in (2, 3, 4, 5, 6, 8):
        scalp = Scalp(cap(_FEW.split(), 125.0), random)
        is_error = random.random(300) < 0.45
        _epochs(
            scalp,
            np.where(is_error, "error", "correct"),
            random.normal(4 * is_error, 1),
            (scalp.map_under("FCz", spread=0.1), random.normal(0.42, 0.02), 0.05),
            (-0.2, 1.0),
            run=1 + np.arange(300) // 100,
        ).save(folder / f"sub-{number:02}-epo.fif")


def _target_detection(folder: Path, random: np.random.Generator) -> None:
    scalp = Scalp(cap([*_biosemi(32), "AFp9", "AFp10"], 128.0), random)
    squares = 3.0 * np.arange(1, 81) + random.integers(64, size=80) / 128
    delays = 0.3 + random.gamma(4, 0.03, 80)
    data = scalp.ongoing(128 * 245)
    times = np.arange(data.shape[1]) / 128
    peaks = squares + 0.42 + 0.6 * (delays - delays.mean())
    p3 = bumps(times, peaks, random.normal(25, 4, 80), 0.06)
    press = bumps(times, squares + delays - 0.03, -5, 0.04)
    data += _MICROVOLT * np.outer(scalp.map_under("Pz"), p3)
    data += _MICROVOLT * np.outer(scalp.map_under("C3"), press)
    raw = mne.io.RawArray(data, scalp.info)
    raw.rename_channels({"AFp9": "EOG1", "AFp10": "EOG2"})
    raw.set_channel_types({"EOG1": "eog", "EOG2": "eog"})
    names = np.repeat(["square", "rt"], 80)
    raw.set_annotations(mne.Annotations(np.r_[squares, squares + delays], 0, names))
    raw.save(folder / "sub-01_raw.fif")


def _motor_imagery(folder: Path, random: np.random.Generator) -> None:
    motor = [row + column for row in ("FC", "C", "CP") for column in "531z246"]
    scalp = Scalp(cap([*dict.fromkeys(motor + _biosemi(64))], 160.0), random)
    # One stretch of noise is cut into the runs, so that they share their sources.
    lengths = {1: 61, 2: 61, 4: 125, 8: 125, 12: 125}
    ends = 160 * np.cumsum([*lengths.values()])
    parts = np.split(scalp.ongoing(ends[-1]), ends[:-1], axis=1)
    for run, data in zip(lengths, parts, strict=True):
        times, cues = np.arange(data.shape[1]) / 160, 4.2 + 8 * np.arange(15)
        hands = random.permutation(np.resize(["T1", "T2"], 15))
        alpha = (40 if run == 2 else 5) * scalp.rhythm((len(times),), 10)
        data += _MICROVOLT * np.outer(scalp.map_under("Oz"), alpha)
        for hand, site in (("T1", "C4"), ("T2", "C3")):
            size = 1 - (run > 2) * bumps(times, cues[hands == hand] + 2, 0.4, 1.2)
            mu = 5 * size * scalp.rhythm((len(times),), 11)
            data += _MICROVOLT * np.outer(scalp.map_under(site), mu)
        raw = mne.io.RawArray(data, scalp.info)
        if run > 2:
            raw.set_annotations(mne.Annotations(cues, 4.1, hands))
        raw.save(folder / f"S001R{run:02}_raw.fif")


def _meg_sample(folder: Path, random: np.random.Generator) -> None:
    scalp = Scalp(with_helmet(cap(_biosemi(64), 300.0)), random)
    noise = mne.io.RawArray(scalp.ongoing(18_000), scalp.info)
    noise.set_eeg_reference(projection=True).apply_proj()
    mne.compute_raw_covariance(noise).save(folder / "sample-cov.fif")
    times, evokeds = np.arange(-60, 151) / 300, []
    stretches = noise.get_data()[:, : 4 * len(times)].reshape(-1, 4, len(times))
    # In head radii: each response's dipoles, which all point upward.
    responses = {
        "Left Auditory": [[0.6, 0, 0.1], [-0.6, 0, 0.1]],
        "Right Auditory": [[-0.6, 0, 0.1], [0.6, 0, 0.1]],
        "Left visual": [[0.2, -0.7, 0.1]],
        "Right visual": [[-0.2, -0.7, 0.1]],
    }
    for index, (name, places) in enumerate(responses.items()):
        fields = scalp.fields(np.array(places), np.tile([0, 0, 1.0], (len(places), 1)))
        course = bumps(times, np.array([0.09]), 50e-9, 0.015)
        data = np.outer(fields.sum(axis=0), course) + stretches[:, index] / np.sqrt(6)
        evoked = mne.EvokedArray(data, noise.info, times[0], name, nave=6)
        evokeds.append(evoked.set_eeg_reference())
    mne.write_evokeds(folder / "sample-ave.fif.gz", evokeds)


STAND_INS: dict[str, Callable[[Path, np.random.Generator], None]] = {
    "n400": _n400,
    "picture_matching": _picture_matching,
    "p300_invaders": lambda folder, random: _flashes(folder, random, _SOME, 1, 6),
    "p300_speller": lambda folder, random: _flashes(folder, random, _FEW, 5, 8),
    "error_potentials": _error_potentials,
    "target_detection": _target_detection,
    "motor_imagery": _motor_imagery,
    "meg_sample": _meg_sample,
}
