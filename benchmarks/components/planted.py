"""Small studies in which a component of known size is added to real EEG."""

from functools import cache

import mne
import numpy as np
import pandas as pd

import mne_stbeamformer as stb
from mne_stbeamformer.datasets import find_recording

N_PEOPLE, N_TRIALS = 10, 48
# An amplitude of 1 is this many volts at the component's peak.
PEAK = 4e-6
WINDOW = {"tmin": 0.3, "tmax": 0.5, "roi": ["Cz", "Pz"]}
_CHANNELS = ["Fz", "Cz", "Pz", "Oz", "C3", "C4", "P7", "P8"]


@cache
def backgrounds(study):
    """Return stretches of consecutive real trials, and epochs that describe them."""
    stretches = []
    for path in sorted(find_recording(study).glob("*-epo.fif")):
        epochs = mne.read_epochs(path).pick("eeg").crop(0, 0.8)
        epochs = epochs.pick(_CHANNELS) if len(epochs.ch_names) > 8 else epochs
        data = epochs.decimate(2, verbose="error").get_data()
        count = len(data) // N_TRIALS
        stretches += np.split(data[: count * N_TRIALS], count)
    return np.array(stretches), epochs


def component(epochs, width=0.045):
    """Return a shape that is narrower, and later, than one drawn from the window."""
    # On white noise, no reference is found that would change the map.
    noise = np.random.default_rng(0).normal(size=epochs.get_data().shape[1:])
    blank = mne.EvokedArray(noise, epochs.info, epochs.tmin)
    drawn = stb.draw_template(blank, **{**WINDOW, "roi": "Cz"}, sign=1).data.max(axis=1)
    course = np.exp(-0.5 * ((epochs.times - 0.416) / width) ** 2)
    shape = np.outer((drawn / drawn.max()) ** 3, course / course.max())
    return mne.EvokedArray(PEAK * shape, epochs.info, epochs.tmin)


def study(random, effects, spread, groups_differ, recording, width=0.045):
    """Return people's epochs and the true template.

    ``effects`` gives the population's slope on each predictor, and people's own slopes
    scatter by ``spread``. Patients are half as noisy again, or have 20 trials.
    """
    stretches, like = backgrounds(recording)
    template, response = component(like, width), stretches.mean(axis=(0, 1))
    people = {}
    for person, index in enumerate(random.permutation(len(stretches))[:N_PEOPLE]):
        # A random sign keeps each stretch's drift, and gives the population none.
        noise = random.choice([-1, 1]) * (stretches[index] - response)
        is_patient = person % 2
        if is_patient and groups_differ == "noise":
            noise = 1.5 * noise
        elif is_patient:
            noise = noise[:20]
        trials = _predictors(random, len(noise), is_patient)
        size = 1 + 0.3 * random.standard_normal(len(noise))
        for name, slope in effects.items():
            own = 0 if name == "interaction" else spread * random.standard_normal()
            size += (slope + own) * trials[name].to_numpy()
        data = response + noise + size[:, None, None] * template.data
        events = np.c_[
            1000 * np.arange(len(data)), 0 * size, trials["condition_code"] + 1.5
        ]
        people[f"s{person}"] = mne.EpochsArray(
            data,
            like.info,
            events.astype(int),
            like.tmin,
            {"b": 1, "a": 2},
            metadata=trials,
        )
    return people, template


def _predictors(random, n_trials, is_patient):
    order = np.arange(n_trials)
    halves = [random.permutation(n_trials // 2) % 2 - 0.5 for _ in range(2)]
    trials = pd.DataFrame(
        {
            "condition_code": np.concatenate(halves),
            "rare": 1.0 * (random.permutation(n_trials) < n_trials // 4),
            "cloze": random.beta(2, 2, n_trials),
            "progress": order / (n_trials - 1),
            "after": 1.0 * (order >= n_trials // 2),
            "patient": is_patient - 0.5,
        }
    )
    return trials.assign(interaction=trials["condition_code"] * trials["patient"])
