"""Known responses to events, added to a real continuous recording."""

from functools import cache

import mne
import numpy as np
import pandas as pd

import mne_stbeamformer as stb

SFREQ, SCALE = 80.0, 0.35
CHANNELS = ["Fz", "F7", "F8", "FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4"]
CHANNELS += ["P3", "Pz", "P4", "PO7", "Oz", "PO8"]
WINDOW = dict(tmin=0.3, tmax=0.5, roi="Pz")
EVENT_ID = {"easy": 1, "hard": 2}


@cache
def _background():
    parts = []
    for file in sorted(stb.datasets.find_recording("motor_imagery").glob("*.edf")):
        raw = mne.io.read_raw(file, preload=True, verbose="error")
        mne.datasets.eegbci.standardize(raw)
        raw.pick(CHANNELS).filter(0.5, 20, verbose="error")
        parts.append(raw.get_data()[:, 160:-320:2])
    info = mne.create_info(CHANNELS, SFREQ, "eeg")
    info.set_montage("spherical_1005")
    return SCALE * np.hstack(parts), info


def scalp_map(site):
    places = np.array([ch["loc"][:3] for ch in _background()[1]["chs"]])
    distance = np.linalg.norm(places - places[CHANNELS.index(site)], axis=1)
    return np.exp(-0.5 * (distance / 0.06) ** 2)


def component(times):
    """Return a peak of 8 µV at Pz, 400 ms after its event."""
    return 8e-6 * np.outer(scalp_map("Pz"), np.exp(-0.5 * ((times - 0.4) / 0.07) ** 2))


def press(times):
    """Return a peak of 6 µV at CPz, at the time of its event."""
    return 6e-6 * np.outer(scalp_map("CPz"), np.exp(-0.5 * (times / 0.06) ** 2))


def template():
    times = np.arange(-16, 65) / SFREQ
    return mne.EvokedArray(component(times), _background()[1], times[0])


def recording(random, *responses):
    """Return the EEG from a random start, plus each (shape, samples, sizes)."""
    noise, info = _background()
    length = max(samples.max() for _, samples, _ in responses) + 200
    data = noise.take(
        random.integers(noise.shape[1]) + np.arange(length), 1, mode="wrap"
    )
    lags = np.arange(-24, 65)
    for shape, samples, sizes in responses:
        wave = shape(lags / SFREQ)
        for sample, size in zip(samples, sizes, strict=True):
            data[:, sample + lags] += size * wave
    return mne.io.RawArray(data, info, verbose="error")


def slower_presses(random, n_trials=120, effect=0.0, is_swapped=False):
    """Return a recording, its stimuli and when a press follows: later if hard."""
    samples = 100 + np.cumsum(random.integers(130, 190, n_trials))
    is_hard = (random.permutation(n_trials) + is_swapped) % 2
    delays = np.round(random.normal(0.42 + 0.12 * is_hard, 0.06) * SFREQ).astype(int)
    sizes = random.normal(1 + effect * is_hard, 0.3)
    raw = recording(
        random,
        (component, samples, sizes),
        (press, samples + delays, np.ones(n_trials)),
    )
    metadata = pd.DataFrame({"rt": delays / SFREQ, "size": sizes})
    return raw, np.c_[samples, 0 * samples, 1 + is_hard], metadata


def fast_stream(random, n_trials=600, gap=0.27, effect=1.0, spread=2.0):
    """Return a recording, events about ``gap`` seconds apart, and their true sizes."""
    gaps = np.round(gap * SFREQ * random.uniform(0.6, 1.4, n_trials)).astype(int)
    samples, is_hard = 100 + np.cumsum(gaps), random.permutation(n_trials) % 2
    sizes = 1 + effect * is_hard + spread * random.standard_normal(n_trials)
    raw = recording(random, (component, samples, sizes))
    return raw, np.c_[samples, 0 * samples, 1 + is_hard], pd.DataFrame({"size": sizes})


def plain(raw, events, metadata):
    return mne.Epochs(
        raw,
        events,
        EVENT_ID,
        -0.2,
        0.8,
        metadata=metadata,
        preload=True,
        verbose="error",
    )


def deconvolved(inst, events=None, metadata=None):
    """Fit the stimuli, and the presses if the metadata have their times."""
    table = inst.metadata if metadata is None else metadata
    tmin, tmax = dict.fromkeys(EVENT_ID, -0.2), dict.fromkeys(EVENT_ID, 0.8)
    if has_press := "rt" in table:
        tmin["press"], tmax["press"] = -0.2, 0.2
    return stb.deconvolve(
        inst,
        events,
        EVENT_ID,
        tmin=tmin,
        tmax=tmax,
        metadata=metadata,
        locked={"press": "rt"} if has_press else None,
        baseline=dict.fromkeys(EVENT_ID, (None, 0)),
    )


def corrected(*arguments):
    return deconvolved(*arguments).get_epochs(list(EVENT_ID))


def neighbours_share(values, sizes):
    """Return the slopes on the sizes before and after a trial ÷ that on its own."""
    design = np.c_[sizes[:-2], sizes[2:], sizes[1:-1], np.ones(len(sizes) - 2)]
    slopes = np.linalg.lstsq(design, values[1:-1])[0]
    return slopes[:2] / slopes[2]
