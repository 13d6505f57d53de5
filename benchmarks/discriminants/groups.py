"""Az and field power of a group: a real effect, and tests over people without one."""

import warnings

import mne
import numpy as np

import mne_stbeamformer as stb

from ..measure import show, start
from .null import summarise

CONTRAST = ("nomatch", "match")
SITES = ["Fz", "F7", "F8", "Cz", "Pz", "P7", "P8", "Oz"]


def milliseconds(first, last):
    return f"{1e3 * first:.0f} to {1e3 * last:.0f}"


def effect_row(name, times, statistic, pvalues):
    """Describe the times that pass, and the result at 270 ms."""
    near = np.argmin(np.abs(times - 0.27))
    breaks = np.flatnonzero(np.diff(np.r_[0, pvalues <= 0.05, 0]))
    runs = [milliseconds(*times[[a, b - 1]]) for a, b in breaks.reshape(-1, 2)]
    return {
        "Test over people": name,
        "Times that pass (ms)": ", ".join(runs),
        "Highest at (ms)": f"{1e3 * times[statistic.argmax()]:.0f}",
        "Nearest to 270 ms": f"{statistic[near]:.3g}",
        "Its corrected p": f"{pvalues[near]:.2g}",
    }


def real_effect(people):
    found = stb.compute_sliding_az(people, CONTRAST, n_permutations=19, rng=0)
    rows = [effect_row("Mean Az", found.times, found.az, found.pvalues)]
    for name, whiten, unit in ("Field power (µV)", False, 1e6), ("Whitened", True, 1):
        found = stb.find_field_power_windows(people, CONTRAST, whiten=whiten, rng=0)
        rows.append(effect_row(name, found.times, unit * found.gfp, found.pvalues))
    return rows


def relabelled(epochs, rng):
    """Return 30 real trials, of which a random third is called "a"."""
    rows = np.sort(rng.choice(len(epochs), 30, replace=False))
    events = np.c_[epochs.events[rows, :2], rng.permutation([1] * 10 + [2] * 20)]
    data = epochs.get_data(copy=False)[rows]
    return mne.EpochsArray(data, epochs.info, events, epochs.tmin, {"a": 1, "b": 2})


def no_effect(everyone, rng):
    """Say which tests reject for eight people with labels that mean nothing."""
    chosen = rng.choice(len(everyone), 8, replace=False)
    people, contrast = [relabelled(everyone[i], rng) for i in chosen], ("a", "b")
    options = {"n_permutations": 19, "rng": rng, "cv": 3}
    one = stb.make_discriminator(people, contrast, tmin=0.25, tmax=0.3, **options)
    sliding = stb.compute_sliding_az(people, contrast, step=0.15, **options)
    rejects = {
        "`make_discriminator`": one.pvalue <= 0.05,
        "`compute_sliding_az`": sliding.pvalues.min() <= 0.05,
    }
    for name, whiten in ("Field power", False), ("Whitened", True):
        found = stb.find_field_power_windows(
            people, contrast, whiten=whiten, n_permutations=255, rng=rng
        )
        rejects[name] = bool(found.windows)
    above = np.array([own.az for own in sliding.people.values()]) - 0.5
    _, pvalues, _ = mne.stats.permutation_t_test(above, 255, 1, seed=0)
    return rejects | {"Sliding Az, by changing signs": pvalues.min() <= 0.05}


if __name__ == "__main__":
    is_quick = start(__doc__)
    warnings.filterwarnings("ignore", "No window passes")
    # Among thousands of random orders, a few look like blocks.
    warnings.filterwarnings("ignore", ".*come in long blocks")
    files = sorted(stb.datasets.find_recording("picture_matching").glob("*-epo.fif"))
    show("group_effect", real_effect(files[:6] if is_quick else files))
    everyone = [
        mne.read_epochs(file).pick(SITES).crop(0.1, 0.62).decimate(2) for file in files
    ]
    rng = np.random.default_rng(0)
    runs = [no_effect(everyone, rng) for _ in range(5 if is_quick else 400)]
    show("group_null", [summarise(runs)])
