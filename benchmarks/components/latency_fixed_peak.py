"""What a peak that does not move does to a latency effect, and whether it warns."""

import warnings

import mne
import numpy as np
import pandas as pd
from tqdm import tqdm

import mne_stbeamformer as stb

from ..measure import show, start
from .latency_effects import DELAY, FIRST_SEED, JITTER, backgrounds, warned_of_size

# The fixed peak's size in components, and the cosine of its map and of the template's
# with the component's, once the noise is white.
CASES = {
    "None": (0, 1, 1),
    "None, but the template's map is off": (0, 1, 0.8),
    "Same map, 0.6": (0.6, 1, 1),
    "Same map, -0.4": (-0.4, 1, 1),
    "Another map, 1": (1, 0.6, 1),
    "Another map, -0.7": (-0.7, 0.6, 1),
}


def study(people, random, n_people, n_trials, size, cosine, template_cosine):
    """Return people whose component is delayed in half of the trials, and a template.

    All are drawn from one recording, so that they share the background's maps.
    """
    background = people[random.integers(len(people))]
    data, times = background.get_data(), background.times
    root = np.linalg.cholesky(np.cov(np.hstack(data - data.mean(axis=0))))
    own = root[background.ch_names.index("Pz")]
    own, other = np.linalg.qr(np.c_[own, random.normal(size=len(own))])[0].T

    def peaks(cosine, at):
        scalp_map = 1.5 * root @ (cosine * own + np.sqrt(1 - cosine**2) * other)
        waves = np.exp(-0.5 * ((times - np.reshape(at, (-1, 1, 1))) / 0.05) ** 2)
        return scalp_map[:, None] * waves

    found, truths = [], []
    for rows in random.choice(len(data), (n_people, n_trials), replace=False):
        late = random.permutation(n_trials) % 2
        truth = random.normal(0.4 + DELAY * (late - 0.5), JITTER)
        trials = data[rows] + size * peaks(cosine, 0.4)
        trials += random.normal(1, 0.2, (n_trials, 1, 1)) * peaks(1, truth)
        found.append(mne.EpochsArray(trials, background.info, tmin=times[0]))
        found[-1].metadata = pd.DataFrame({"late": late})
        truths += [*truth]
    shape = peaks(template_cosine, 0.4)[0]
    return found, mne.EvokedArray(shape, background.info, times[0]), truths


def measure(people, seed, n_people, n_trials, case):
    random = np.random.default_rng(FIRST_SEED + seed)
    group, template, truths = study(people, random, n_people, n_trials, *case)
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = stb.compute_latencies(group, template).assign(truth=truths)
    means = table.groupby("late")[["latency_unshrunk", "truth"]].mean()
    found, truth = means.diff().iloc[1]
    return found / truth, warned_of_size(caught)


def main():
    n_runs = 2 if start(__doc__) else 15
    people, rows = backgrounds("p300_speller"), []
    designs = {
        "100 trials": (1, 100),
        "400 trials": (1, 400),
        "8 people of 100": (8, 100),
    }
    for name, case in tqdm(CASES.items()):
        rows.append({"Fixed peak": name})
        for label, sizes in designs.items():
            runs = [measure(people, seed, *sizes, case) for seed in range(n_runs)]
            size, warned = np.mean(runs, axis=0)
            rows[-1][label] = f"{size:.2f} ({warned:.0%})"
    show("latency_fixed_peak", rows)


if __name__ == "__main__":
    main()
