"""Time and memory of a filter, of whole calls, and of the permutation test."""

import warnings
from functools import partial

import mne
import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from scipy.signal import fftconvolve, firwin
from sklearn.covariance import OAS
from threadpoolctl import threadpool_limits

import mne_stbeamformer as stb

from ..measure import best_time, peak_memory, show, start
from .studies import load_group

SETTINGS = {"contrast": ("a", "b"), "tmin": 0.3, "tmax": 0.5, "roi": ["3", "4"]}


def recording(n_trials, n_channels, n_times):
    """Return epochs with correlated noise and 20 strong components, and a template."""
    random = np.random.default_rng(0)
    mixing = random.standard_normal((n_channels, n_channels))
    data = mixing @ random.standard_normal((n_trials, n_channels, n_times)).cumsum(
        axis=2
    )
    others = 20 * random.standard_normal((20, n_channels, n_times))
    data += np.tensordot(random.standard_normal((n_trials, 20)), others, 1)
    types = ["eeg"] * n_channels
    if n_channels == 306:
        types = ["grad", "grad", "mag"] * 102
    info = mne.create_info(n_channels, 250.0, types)
    template = mne.EvokedArray(1e-6 * np.outer(mixing[0], np.hanning(n_times)), info)
    return mne.EpochsArray(1e-6 * data, info), template


def dense(epochs, template):
    features = epochs.get_data(copy=False).reshape(len(epochs), -1)
    covariance = OAS(store_precision=False).fit(features).covariance_
    weights = cho_solve(cho_factor(covariance), template.data.ravel())
    return weights / (weights @ template.data.ravel())


def labelled(epochs):
    """Return the epochs with two random conditions."""
    count, random = len(epochs), np.random.default_rng(0)
    epochs.events = np.c_[
        2000 * np.arange(count), np.zeros(count, int), 1 + random.permutation(count) % 2
    ]
    epochs.event_id = {"a": 1, "b": 2}
    return epochs


def low_passed(n_trials, n_channels, sfreq, seed=0):
    """Return one second of pink noise through a 30 Hz filter like MNE's."""
    random = np.random.default_rng(seed)
    taps = firwin(int(0.44 * sfreq) | 1, 33.75, fs=sfreq).astype("f")[None, None]
    shape = n_trials, n_channels, sfreq + taps.size - 1
    noise = random.standard_normal(shape, dtype=np.float32)
    noise = fftconvolve(noise + 0.1 * noise.cumsum(axis=2), taps, "valid", axes=2)
    mixing = np.random.default_rng(0).standard_normal((n_channels, n_channels))
    info = mne.create_info(n_channels, float(sfreq), "eeg")
    return labelled(mne.EpochsArray(1e-6 * mixing @ noise, info))


def in_grams(job, epochs, repeats=3):
    """Return the seconds of a job, and their ratio to one Gram product's."""
    features = epochs.get_data(copy=False).reshape(len(epochs), -1)
    # Taking turns exposes both to the same changes in the machine's speed.
    turns = [
        (best_time(lambda: features @ features.T, 1), best_time(job, 1))
        for _ in range(repeats)
    ]
    gram, seconds = np.min(turns, axis=0)
    return {
        "Seconds": seconds,
        "Gram products": seconds / gram,
        "Extra memory ÷ data": peak_memory(job) / features.nbytes,
    }


def whole_calls():
    broadband, template = recording(300, 64, 250)
    for data, epochs in {
        "250 Hz, low-passed": low_passed(300, 64, 250),
        "250 Hz, broadband": labelled(broadband),
        "1000 Hz, low-passed": low_passed(300, 64, 1000),
    }.items():
        options = {"Default": SETTINGS}
        if "250" in data:
            options["No window or `roi`"] = {"contrast": ("a", "b")}
            options["A given template"] = {"template": template}
            options["`adapt=False`"] = {**SETTINGS, "adapt": False}
        job = partial(stb.fit_study, epochs, **SETTINGS)
        yield {"Data": data, "Call": "`fit_study`", **in_grams(job, epochs)}
        for name, settings in options.items():
            job = partial(stb.compute_amplitudes, epochs, **settings)
            yield {"Data": data, "Call": name, **in_grams(job, epochs)}


def fitting(shape, with_dense=False):
    epochs, template = recording(*shape)
    peer = best_time(lambda: dense(epochs, template), 1) if with_dense else np.nan
    for cov in ("auto", "structured", "oas"):
        fit = partial(stb.make_st_lcmv, epochs, template, cov=cov)
        figures = in_grams(fit, epochs, 9 if with_dense else 2)
        yield {
            "Trials × channels × samples": " × ".join(map(str, shape)),
            "`cov`": cov,
            **figures,
            "Times faster than dense": peer / figures["Seconds"],
        }


def permutations():
    epochs, template = low_passed(300, 64, 250), recording(3, 64, 250)[1]
    for name, options in {
        "Default": {},
        "A given template": {"template": template},
        "`adapt=False`": {"adapt": False},
    }.items():
        settings = {**SETTINGS, **options, "center": "condition"}
        call = best_time(partial(stb.compute_amplitudes, epochs, **settings), 2)
        test = best_time(partial(stb.stats.permutation_test, epochs, **settings), 1)
        yield {"Call": name, "Seconds": test, "In calls": test / call}


def against_clusters():
    """Time a real study's fit and test, beside the test that it replaces."""
    people, settings = load_group("picture_matching")
    first, second = settings["contrast"]
    waves = np.array(
        [(e[first].average().data - e[second].average().data).T for e in people]
    )
    adjacency = mne.channels.find_ch_adjacency(people[0].info, "eeg")[0]
    jobs = {
        "`spatio_temporal_cluster_1samp_test`": partial(
            mne.stats.spatio_temporal_cluster_1samp_test,
            waves,
            n_permutations=1000,
            adjacency=adjacency,
        ),
        "`fit_study`": partial(stb.fit_study, people, **settings),
        "`fit_study` and `test`": lambda: stb.fit_study(people, **settings).test(),
        "`permutation_test`": partial(
            stb.stats.permutation_test, people, **settings, level="people"
        ),
    }
    table = pd.DataFrame({"Job": list(jobs)})
    # By default a study is scored in as many threads as BLAS has.
    for n_threads, name in ((1, "one thread"), (2, "two threads")):
        with threadpool_limits(n_threads):
            seconds = np.array([best_time(job, 2) for job in jobs.values()])
        table[f"Seconds, {name}"] = seconds
        table[f"Times MNE's test, {name}"] = seconds / seconds[0]
    return table


def main():
    quick = start(__doc__)
    warnings.simplefilter("ignore")
    show("study_speed", against_clusters())
    rows = [*fitting((400, 64, 64), with_dense=True)]
    show("erp_speed", rows if quick else [*rows, *fitting((1000, 64, 250))])
    show("call_speed", whole_calls())
    if not quick:
        show("permutation_speed", permutations())


if __name__ == "__main__":
    main()
