"""Whole studies of any size, drawn from one population in real EEG."""

import mne
import numpy as np
import pandas as pd
from scipy import stats

import mne_stbeamformer as stb

from .planted import WINDOW, backgrounds, component

SETTINGS = {"contrast": ("a", "b"), **WINDOW}
# In components of 4 µV. The last is how much larger the contrast is in patients.
EFFECTS = {"contrast": 0.5, "slope": 0.2, "group": 0.6}
NO_EFFECTS = dict.fromkeys(EFFECTS, 0.0)
# The standard deviations of people's contrasts and slopes.
SPREADS = 0.2, 0.1


def people(random, n_people, n_trials, effects=EFFECTS, spreads=SPREADS):
    """Return people, half of them patients, with up to 24 trials per condition."""
    stretches, like = backgrounds("picture_matching")
    shape, response = component(like).data, stretches.mean(axis=(0, 1))
    group = {}
    for number, index in enumerate(random.permutation(len(stretches))[:n_people]):
        rows = np.sort(random.permutation(stretches.shape[1])[: 2 * n_trials])
        noise = random.choice([-1, 1]) * (stretches[index, rows] - response)
        is_first, cloze = (
            random.permutation(len(rows)) % 2,
            random.normal(size=len(rows)),
        )
        contrast, slope = random.normal(
            [effects["contrast"], effects["slope"]], spreads
        )
        contrast += effects["group"] * (number % 2 - 0.5)
        sizes = random.normal(1 + contrast * (is_first - 0.5) + slope * cloze, 0.3)
        metadata = {
            "cloze": cloze,
            "group": ["control", "patient"][number % 2],
            "kind": random.permutation(np.resize(["x", "y", "z"], len(rows))),
        }
        group[f"s{number}"] = mne.EpochsArray(
            response + noise + sizes[:, None, None] * shape,
            like.info,
            np.c_[1000 * np.arange(len(rows)), 0 * rows, 1 + is_first],
            like.tmin,
            {"b": 1, "a": 2},
            metadata=pd.DataFrame(metadata),
        )
    return group


def outcome(random, n_people, n_trials):
    """Run one whole study, and return the p-value of each question and measure."""
    study = stb.fit_study(people(random, n_people, n_trials), **SETTINGS)
    rows = study.table.query("not outlier").groupby(["group", "subject"])
    found = {}
    for name, column in ("amplitude", "window_amplitude"), ("window_mean",) * 2:
        each = rows.apply(_effects, column)
        groups = (each.loc[key, "contrast"] for key in ("control", "patient"))
        found["contrast", name] = stats.ttest_1samp(each["contrast"], 0).pvalue
        found["slope", name] = stats.ttest_1samp(each["slope"], 0).pvalue
        found["group", name] = stats.ttest_ind(*groups).pvalue
    found["contrast", "amplitude"] = study.test(n_permutations=199, rng=random).pvalue
    return found


def _effects(rows, column):
    design = np.c_[np.ones(len(rows)), rows["side"], rows["cloze"]]
    means = rows.groupby("side")[column].mean()
    slope = np.linalg.lstsq(design, rows[column])[0][2]
    return pd.Series({"contrast": means[1] - means[-1], "slope": slope})
