"""The dynamic beamformer's error for a known source that is added to real EEG."""

import warnings

import mne
import numpy as np
import pandas as pd
from scipy.fft import dct
from scipy.signal import butter, sosfiltfilt

import mne_stbeamformer as stb

from ..measure import show, start
from . import simulation as sim

BANDS = {"alpha": (8, 12), "beta": (18, 22), "broad": (2, 35)}
KINDS = "alpha", "beta", "slow", "slow + alpha", "broad", "white"
N_SOURCES = 30


def course_of(kind, rng, n_times, sfreq):
    """Return a time course of unit variance."""
    if kind == "slow + alpha":
        course = sum(course_of(k, rng, n_times, sfreq) for k in kind.split(" + "))
    elif kind in BANDS:
        band = butter(4, BANDS[kind], "band", fs=sfreq, output="sos")
        course = sosfiltfilt(band, rng.standard_normal(3 * n_times))[n_times:-n_times]
    else:
        course = sim.autoregression(rng, 0.95 if kind == "slow" else 0, n_times)
    return (course - course.mean()) / course.std()


def add_source(seed, kind, real, other_head=True, weak=False, band=None):
    """Return epochs, a noise recording, and the source's place and course.

    The source has twice the variance that the background has after a matched filter,
    or if ``weak`` after the best spatial filter. Both are first filtered to ``band``.
    """
    rng, info = np.random.default_rng(seed), sim.info_of(real)

    def filtered(values):
        return mne.filter.filter_data(values, info["sfreq"], *band) if band else values

    background, noise = map(filtered, sim.real_background(real, seed))
    data, true = np.hstack(list(background)), rng.integers(N_SOURCES)
    modelled, field = (
        sim.lead_field(sim.sphere_forward(N_SOURCES, other_head=other, real=real))[
            :, true
        ]
        for other in (False, other_head)
    )
    # No method can know how much the skull attenuates, so that factor is taken out.
    weights = field = field * (modelled @ modelled) / (modelled @ field)
    if weak:
        covariance = np.cov(data)
        loading = 0.05 * np.trace(covariance) / len(data)
        weights = np.linalg.solve(covariance + loading * np.eye(len(data)), field)
    size = np.sqrt(2) * np.std(weights @ data) / (weights @ field)
    course = filtered(course_of(kind, rng, data.shape[1], info["sfreq"]))
    course *= size / course.std()
    signal = field[:, None] * course.reshape(len(background), 1, -1)
    epochs, noise = (mne.EpochsArray(x, info) for x in (background + signal, noise))
    return epochs, noise, true, course


def least_error(output, course, n_trials):
    """Return the error of gains in 160 bands that were fitted to the true course."""
    found, true = (dct(x.reshape(n_trials, -1), norm="ortho") for x in (output, course))
    bands = np.arange(found.shape[1]) * 160 // found.shape[1]
    products = (np.bincount(bands, np.sum(found * x, axis=0)) for x in (true, found))
    gain = next(products)[bands] / next(products)[bands]
    return np.mean((gain * found - true) ** 2)


def errors(seed, kind, real, **case):
    """Return each estimate's squared error over LCMV's, and how well it is foretold."""
    epochs, noise, true, course = add_source(seed, kind, real, **case)
    forward, row, foretold = sim.sphere_forward(N_SOURCES, real=real), {}, {}

    def joined(stcs):
        return np.concatenate([stc.data[true] for stc in stcs])

    for name, given in {"Without": None, "With noise": noise}.items():
        stcs, model = stb.dynamic_beamformer(
            epochs, forward, noise=given, weight_norm=None, return_model=True
        )
        # The tests show that these weights are those of MNE's make_lcmv.
        output = (model.weights[true] @ epochs.get_data()).ravel()
        plain, error = (np.mean((x - course) ** 2) for x in (output, joined(stcs)))
        row[name] = error / plain
        foretold[name] = model.get_map("standard_error").data[true, 0] / error**0.5
    causal = joined(model.apply(epochs, causal=True))
    return row | {
        "Bound": least_error(output, course, len(epochs)) / plain,
        "Causal": np.mean((causal - course) ** 2) / plain,
        "Size": joined(stcs) @ course / (course @ course),
        "LCMV's size": output @ course / (course @ course),
        "SE ÷ true": foretold["With noise"],
        "The same, without": foretold["Without"],
    }


def rows(n_runs, real, **case):
    for kind in KINDS:
        runs = pd.DataFrame([errors(s, kind, real, **case) for s in range(n_runs)])
        yield kind, runs.mean().round(2), runs.max().round(2)


def in_brief(n_runs):
    cases = {
        "Right head model": ("motor_imagery", {"other_head": False}),
        "Weak source": ("motor_imagery", {"weak": True}),
        "7–30 Hz": ("motor_imagery", {"band": (7, 30)}),
        "target_detection": ("target_detection", {}),
        "picture_matching": ("picture_matching", {}),
    }
    for name, (real, case) in cases.items():
        cells = {
            kind: f"{mean['With noise']:.2f}, {mean['Without']:.2f}"
            for kind, mean, _ in rows(n_runs, real, **case)
        }
        yield {"Case": name} | cells


if __name__ == "__main__":
    n_runs = 2 if start(__doc__) else 24
    warnings.filterwarnings("ignore", "The dynamic beamformer found nothing")
    show(
        "source_real_background",
        (
            {"Source": kind, "With noise": 0, **mean}
            | {"Worst run": worst[["With noise", "Without"]].max()}
            for kind, mean, worst in rows(n_runs, "motor_imagery")
        ),
    )
    show("source_other_backgrounds", in_brief(n_runs // 2))
