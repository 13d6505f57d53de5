"""Cross-validation on trials that are corrected for overlap, without any effect."""

import warnings

import numpy as np
from sklearn.model_selection import StratifiedKFold, cross_val_score

import mne_stbeamformer as stb

from ..measure import show, start
from ..overlap import planted
from .null import summarise


def with_presses(rng):
    """Return trials whose reaction time, like all else, is unrelated to the label."""
    raw, events, table = planted.slower_presses(rng)
    events[:, 2] = rng.permutation(events[:, 2])
    return raw, events, table


DESIGNS = {
    "A press in each trial": with_presses,
    "Events 270 ms apart": lambda rng: planted.fast_stream(rng, 200, effect=0),
    "Events 150 ms apart": lambda rng: planted.fast_stream(rng, 200, 0.15, effect=0),
}


def scored(epochs):
    """Score epochs whose marks are removed, so that no test is refused."""
    epochs.metadata = epochs.info["description"] = None
    contrast = ("hard", "easy")
    found = stb.make_discriminator(epochs, contrast, tmin=0.3, tmax=0.5)
    power = stb.find_field_power_windows(epochs, contrast, n_permutations=99, rng=0)
    scores = cross_val_score(
        stb.decoding.STLCMVClassifier(),
        epochs.get_data(),
        epochs.events[:, 2],
        cv=StratifiedKFold(3),
        scoring="roc_auc",
    )
    return {
        "Az of a discriminator": found.az,
        "Az of `STLCMVClassifier`": scores.mean(),
        "A field-power window passes": bool(power.windows),
    }


if __name__ == "__main__":
    n_runs = 3 if start(__doc__) else 60
    warnings.simplefilter("ignore", RuntimeWarning)
    rng, rows = np.random.default_rng(0), []
    for design, simulate in DESIGNS.items():
        recordings = [simulate(rng) for _ in range(n_runs)]
        for name, cut in ("Plain", planted.plain), ("Corrected", planted.corrected):
            runs = [scored(cut(*recording)) for recording in recordings]
            rows.append({"Design": design, "Trials": name} | summarise(runs))
    show("corrected_trials", rows)
