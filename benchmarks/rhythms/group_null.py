"""False positives of the tests over people, pairs and channels, in groups of eight.

Tests that repeat their fits use the nearest class mean, which takes a fraction of the
time of logistic regression. A permutation test's level does not rest on its decoder.
"""

from collections import defaultdict

import mne
import numpy as np
from scipy.stats import ttest_1samp
from sklearn.base import BaseEstimator, ClassifierMixin

from mne_stbeamformer import datasets, simulation
from mne_stbeamformer.decoding import CircularRegression
from mne_stbeamformer.stats import decode_direction

from ..measure import show, start
from .null import posterior_forward, rejections

N_PEOPLE = 8
SITES = ["P7", "PO7", "O1", "Oz", "POz", "O2", "PO8", "P8"]
THIRDS = np.arange(3) * 2 * np.pi / 3
OWN, OTHERS = "Own decoders", "Trained on the others"
CHANNELS = "Signed r², any channel"
T_TEST = "*Not offered:* t-test of the scores from the others"


class NearestMean(ClassifierMixin, BaseEstimator):
    def fit(self, X, y):
        self.means_ = np.array([X[y == c].mean(axis=0) for c in range(y.max() + 1)])
        return self

    def predict(self, X):
        return np.argmin(np.sum((X[:, None] - self.means_) ** 2, axis=2), axis=1)


def cued(forward, rng, n_people=N_PEOPLE, directions=THIRDS, **options):
    options |= {"n_runs": 1, "forward": forward, "sfreq": 30, "rng": rng}
    n_trials = 15 * len(directions)
    return [
        simulation.simulate_cued_attention(
            n_trials, 1, directions=directions, **options
        )[0]
        for _ in range(n_people)
    ]


def from_others(people, rng, **options):
    options = {"decoder": NearestMean(), "n_shifts": 19, "step": 0.5} | options
    return decode_direction(people, train_on="others", rng=rng, **options)


def t_test(result):
    gains = [own.accuracy - own.chance for own in result.people.values()]
    return ttest_1samp(gains, 0, alternative="greater").pvalue


def least(table):
    return table["pvalue_corrected"].min()


def no_effect(forward, rng):
    people = cued(forward, rng, modulation=0)
    own = decode_direction(people, step=0.5, cv=3, pairwise=True)
    others = from_others(people, rng, pairwise=True)
    return {
        OWN: own.pvalue,
        f"{OWN}, any pair": least(own.pairs),
        CHANNELS: least(own.signed_r2(("right", ["120", "240"]))),
        OTHERS: others.pvalue,
        f"{OTHERS}, any pair": least(others.pairs),
        f"{OTHERS}, one person's own p": others.people[0].pvalue,
        T_TEST: t_test(others),
    }


def one_person(forward, rng):
    (epochs,) = cued(forward, rng, 1, np.arange(6) * np.pi / 3, modulation=0)
    options = {"decoder": NearestMean(), "cv": 3, "n_shifts": 19, "rng": rng}
    pairs = decode_direction(epochs, step=0.5, pairwise=True, **options).pairs
    return {
        "Any of 15 pairs": least(pairs),
        "*Uncorrected:* any of 15 pairs": pairs["pvalue"].min(),
    }


def unshared_effects(forward, rng):
    people = cued(forward, rng, modulation=2, tuning_sd=4)
    others = from_others(people, rng)
    return {
        OTHERS: others.pvalue,
        CHANNELS: least(others.signed_r2(("right", ["120", "240"]))),
        T_TEST: t_test(others),
    }


def moving_target(forward, rng):
    options = {"modulation": 0, "speed": 0.2, "forward": forward, "sfreq": 30}
    found = [
        simulation.simulate_rotating_attention(1, 120, rng=rng, **options)
        for _ in range(N_PEOPLE)
    ]
    raws = [raw for raw, _ in found]
    # With 16 directions, the bits that every result holds take far less time.
    angles = [np.round(truth.angle / (np.pi / 8)) * np.pi / 8 for _, truth in found]
    own = decode_direction(raws, angles, step=0.25, cv=3)
    others = from_others(raws, rng, target=angles, decoder=CircularRegression(0.1))
    return {
        OWN: own.pvalue,
        CHANNELS: least(own.signed_r2((0, np.pi))),
        OTHERS: others.pvalue,
    }


def real_background(everyone, rng):
    people = [everyone[i] for i in rng.choice(len(everyone), N_PEOPLE, replace=False)]
    labels = [rng.permutation(len(epochs)) % 4 == 0 for epochs in people]
    own = decode_direction(people, labels, step=0.5, cv=3)
    others = from_others(people, rng, target=labels)
    return {
        OWN: own.pvalue,
        CHANNELS: least(own.signed_r2((True, False))),
        OTHERS: others.pvalue,
    }


def main():
    n_runs = 10 if start(__doc__) else 400
    forward = posterior_forward()
    files = sorted(datasets.find_recording("picture_matching").glob("*-epo.fif"))
    real = [mne.read_epochs(fname).pick(SITES) for fname in files]
    scenes = {
        "Three cues, no effect": (no_effect, forward),
        "Strong effects that people do not share": (unshared_effects, forward),
        "A moving target, no effect": (moving_target, forward),
        "Real EEG, random labels 1 : 3": (real_background, real),
        "One person, six cues, no effect": (one_person, forward),
    }
    rows = []
    for scene, (run, source) in scenes.items():
        pvalues, rng = defaultdict(list), np.random.default_rng(0)
        for _ in range(n_runs):
            for test, pvalue in run(source, rng).items():
                pvalues[test].append(pvalue)
        rows += [
            {"Data": scene, "Test at 5%": test, "Rejects (95% interval)": rejections(p)}
            for test, p in pvalues.items()
        ]
    show("attention_group_false_positives", rows)


if __name__ == "__main__":
    main()
