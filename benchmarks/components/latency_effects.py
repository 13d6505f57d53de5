"""The size and the tests of latency effects that are added to real recordings."""

import warnings

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy import ndimage, stats
from tqdm import tqdm

import mne_stbeamformer as stb
from mne_stbeamformer._mne.tables import ADDED
from mne_stbeamformer._mne.templates import Templates
from mne_stbeamformer.components.latency import time_trials
from mne_stbeamformer.components.latency_checks import warn_of_biases

from ..measure import show, start
from . import planted

# The model was developed on lower seeds.
FIRST_SEED = 5000
N_TRIALS, DELAY, JITTER = 96, 0.04, 0.03
# The SD of people's own delays.
SPREAD = 0.015
FACTORS = {"peak": "The added peak alone", "whole": "The whole response", "idle": None}
# The files of each recording, and a decimation that leaves about 60 samples a second.
RECORDINGS = {
    "n400": 1,
    "p300_speller": 1,
    "p300_invaders": 1,
    "error_potentials": 2,
    "picture_matching": 2,
}


def backgrounds(name):
    """Return each person's EEG, with its own responses and without gross artefacts."""
    people = []
    for file in sorted(stb.datasets.find_recording(name).glob("*-epo.fif")):
        epochs = mne.read_epochs(file).pick("eeg").decimate(RECORDINGS[name])
        ranges = np.ptp(epochs.get_data(), axis=2).max(axis=1)
        people.append(epochs[ranges < 3 * np.median(ranges)])
    return people


def add_component(background, amplitudes, latencies, random):
    """Add a peak whose map is that of the background at Pz, so no map can cancel it.

    At an amplitude of 1, it is 1.5 standard deviations of that channel high.
    """
    data, times = background.get_data(), background.times
    noise = data - data.mean(axis=0)
    site = background.ch_names.index("Pz" if "Pz" in background.ch_names else "Cz")
    scalp_map = np.mean(noise * noise[:, [site]], axis=(0, 2))
    scalp_map *= 1.5 / np.sqrt(scalp_map[site])
    waves = np.exp(-0.5 * ((times - np.r_[0.4, latencies][:, None]) / 0.05) ** 2)
    trials = data[np.sort(random.choice(len(data), len(amplitudes), replace=False))]
    trials += scalp_map[:, None] * (amplitudes[:, None] * waves[1:])[:, None]
    return (
        mne.EpochsArray(trials, background.info, tmin=times[0]),
        mne.EvokedArray(np.outer(scalp_map, waves[0]), background.info, times[0]),
    )


def welch(values, is_first):
    test = stats.ttest_ind(values[is_first], values[~is_first], equal_var=False)
    return np.mean(test.confidence_interval()), test


def warned_of_size(caught):
    return any("that does not move" in str(own.message) for own in caught)


def one_run(background, random, confounded):
    """Cross three factors: one delays the peak, one halves it, and one does nothing.

    If ``confounded``, the first two are the same: the later peak is twice as large.
    """
    n_trials = min(N_TRIALS, len(background) // 8 * 8)
    order = random.permutation(n_trials)
    late, large, idle = (order // step % 2 == 1 for step in (1, 2, 4))
    large = late if confounded else large
    amplitudes = np.where(large, 4 / 3, 2 / 3) * random.normal(1, 0.2, n_trials)
    jitter = random.normal(0, JITTER, n_trials)
    latencies = 0.4 + DELAY * (late - 0.5) + jitter
    epochs, template = add_component(background, amplitudes, latencies, random)
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = stb.compute_latencies(epochs, template)
    is_used = ~table["outlier"].to_numpy()
    table = table[is_used]
    late, large, idle, jitter = (x[is_used] for x in (late, large, idle, jitter))
    values = table["latency_unshrunk"].to_numpy()
    found, test = welch(values, late)
    low, high = test.confidence_interval()
    # A test of one factor is not told of the others, so remove the known delay.
    bias, by_amplitude = welch(values - DELAY * late, large)
    return {
        "shrunk": welch(table["latency"], late)[0] / DELAY,
        "difference": found / DELAY,
        "slope": np.polyfit(jitter, values - DELAY * late, 1)[0],
        "covered": low < DELAY < high,
        "idle": welch(values - DELAY * late, idle)[1].pvalue < 0.05,
        "warned": warned_of_size(caught),
        "false": by_amplitude.pvalue < 0.05,
        "ms": 1000 * bias,
    }


def real(n_runs, confounded=False):
    """Return the runs of each recording, and then all of them."""
    rows = []
    for seed, name in enumerate(tqdm(RECORDINGS)):
        people, random = backgrounds(name), np.random.default_rng(FIRST_SEED + seed)
        for run in range(n_runs):
            figures = one_run(people[run % len(people)], random, confounded)
            rows.append({"Recording": f"`{name}`", **figures})
    runs = pd.DataFrame(rows)
    both = pd.concat([runs, runs.assign(Recording="All")])
    return both.groupby("Recording", sort=False)


def faked_by_amplitude(n_pairs):
    """Make each half of the same trials the larger once, so that noise cancels."""

    def difference(background, seed, half):
        random = np.random.default_rng(seed)
        n_trials = min(N_TRIALS, len(background) // 8 * 8)
        large = random.permutation(n_trials) % 2 == half
        amplitudes = np.where(large, 4 / 3, 2 / 3) * random.normal(1, 0.2, n_trials)
        latencies = random.normal(0.4, JITTER, n_trials)
        epochs, template = add_component(background, amplitudes, latencies, random)
        epochs.metadata = pd.DataFrame({"large": large})
        with warnings.catch_warnings(record=True, action="always") as caught:
            table = stb.compute_latencies(epochs, template)
        errors = table["latency_unshrunk"] - latencies
        warned = any("differ in amplitude" in str(own.message) for own in caught)
        return 1000 * (errors[large].mean() - errors[~large].mean()), warned

    rows = []
    for name in tqdm(RECORDINGS):
        people = backgrounds(name)
        for seed in range(FIRST_SEED, FIRST_SEED + n_pairs):
            both = [difference(people[seed % len(people)], seed, h) for h in (0, 1)]
            rows += [(label, *np.mean(both, axis=0)) for label in (f"`{name}`", "All")]
    runs = pd.DataFrame(rows, columns=["Recording", "ms", "warned"]).groupby(
        "Recording"
    )
    columns = {
        "Larger minus smaller, ms": _mean(runs["ms"], 1),
        "Warned (%)": _percent(runs["warned"]),
    }
    table = pd.DataFrame(columns).reset_index()
    return table.sort_values(
        "Recording", key=lambda names: names == "All", kind="stable"
    )


def _mean(values, digits=2):
    return values.agg(lambda v: f"{v.mean():.{digits}f} ± {v.sem():.{digits}f}")


def _percent(values):
    return (100 * values.mean()).round(1)


def _person(trials, like, random):
    """Cross three factors, whose delays scatter over people.

    One delays the added peak, and one the whole response, with the recording's own
    peaks. The mean delay of the third is zero.
    """
    order = random.permutation(len(trials))
    factors = pd.DataFrame({n: order // 2**i % 2 for i, n in enumerate(FACTORS)})
    delays = (factors - 0.5) * random.normal([DELAY, DELAY, 0], SPREAD)
    moved = [
        ndimage.shift(trial, (0, delay * like.info["sfreq"]), mode="nearest")
        for trial, delay in zip(trials, delays["whole"], strict=True)
    ]
    epochs, template = add_component(
        mne.EpochsArray(moved, like.info, tmin=like.tmin),
        random.normal(1, 0.3, len(trials)),
        random.normal(0.4 + delays.sum(axis=1), JITTER),
        random,
    )
    epochs.metadata = factors
    return time_trials(epochs, Templates.of(template), 0.15, 5, None, None)


def one_study(seed):
    """Return the mixed model's verdict on each factor, in ten people."""
    random = np.random.default_rng(seed)
    recording, terms = (
        ("picture_matching", "error_potentials")[seed % 2],
        " + ".join(FACTORS),
    )
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        stretches, like = planted.backgrounds(recording)
        chosen = random.permutation(len(stretches))[: planted.N_PEOPLE]
        people = {index: _person(stretches[index], like, random) for index in chosen}
        # Each person has their own template, which one call would not take.
        with warnings.catch_warnings(record=True, action="always") as caught:
            warn_of_biases(list(people.values()))
        tables = {name: own.table for name, own in people.items()}
        table = pd.concat(tables, names=["subject"]).reset_index(level=0)
        table = table.rename(columns={ADDED + "outlier": "outlier"})
        model = stb.stats.fit_mixed_model(
            table[~table["outlier"]],
            f"latency_unshrunk ~ {terms} + (1 + {terms} | subject)",
        )
    fit = model.coefficients.iloc[1:].set_axis(list(FACTORS))
    return [
        {
            "What is delayed": FACTORS[name],
            "Recording": f"`{recording}`",
            "difference": own["estimate"] / DELAY,
            "covered": own["ci_low"] < DELAY < own["ci_high"],
            "found": own["pvalue"] < 0.05,
            "idle": fit["pvalue"]["idle"] < 0.05,
            "warned": warned_of_size(caught),
        }
        for name, own in fit.drop("idle").iterrows()
    ]


def in_groups(n_runs):
    runs = Parallel(-1, return_as="generator")(map(delayed(one_study), range(n_runs)))
    rows = pd.DataFrame([row for run in tqdm(runs, total=n_runs) for row in run])
    rows = pd.concat([rows, rows.assign(Recording="Both")])
    runs = rows.groupby(["What is delayed", "Recording"], sort=False)
    columns = {
        "Found ÷ true": _mean(runs["difference"]),
        "Coverage (%)": _percent(runs["covered"]),
        "Power (%)": _percent(runs["found"]),
        "False positives (%)": _percent(runs["idle"]),
        "Warned of a fixed peak (%)": _percent(runs["warned"]),
    }
    table = pd.DataFrame(columns).reset_index()
    return table.sort_values("What is delayed", ascending=False, kind="stable")


def in_one_person(runs):
    columns = {
        "Difference in `latency`": runs["shrunk"].mean().round(2),
        "In `latency_unshrunk`": _mean(runs["difference"]),
        "Slope of `latency_unshrunk`": _mean(runs["slope"]),
        "Coverage (%)": _percent(runs["covered"]),
        "False positives (%)": _percent(runs["idle"]),
        "Warned of the size (%)": _percent(runs["warned"]),
    }
    return pd.DataFrame(columns).reset_index()


def by_amplitude(crossed, confounded):
    columns = {
        "Larger minus smaller, ms": _mean(crossed["ms"], 1),
        "False positives (%)": _percent(crossed["false"]),
        "Difference of 40 ms, found ÷ true": _mean(confounded["difference"]),
    }
    return pd.DataFrame(columns).reset_index()


def simulated(n_people):
    """Compare the later half of each person's trials with the earlier half."""
    rows = []
    settings = dict(trial_jitter=JITTER, amplitudes=np.ones(200), rng=0)
    for person in stb.simulation.simulate_erp_study(n_people, 200, **settings):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            table = stb.compute_latencies(person.epochs, person.template)
        late = person.latencies > np.median(person.latencies)
        found = table[["latency", "latency_unshrunk"]].apply(
            lambda v, late=late: welch(v, late)[0]
        )
        rows.append(
            {"warned": bool(caught), **found / welch(person.latencies, late)[0]}
        )
    runs = pd.DataFrame(rows).groupby("warned")
    columns = {"People": runs.size()}
    columns |= {f"`{name}`": runs[name].mean().round(2) for name in found.index}
    table = pd.DataFrame(columns).rename(index={False: "No", True: "Yes"})
    return table.rename_axis("Warned").reset_index()


def main():
    quick = start(__doc__)
    show("latency_simulated_sizes", simulated(3 if quick else 20))
    crossed = real(8 if quick else 80)
    show("latency_one_person", in_one_person(crossed))
    confounded = real(2 if quick else 12, confounded=True)
    show("latency_by_amplitude", by_amplitude(crossed, confounded))
    show("latency_faked", faked_by_amplitude(2 if quick else 30))
    show("latency_groups", in_groups(8 if quick else 200))


if __name__ == "__main__":
    main()
