"""What each part of the model earns: the change of accuracy when it is taken out."""

import warnings
from unittest.mock import patch

import numpy as np
from tqdm import tqdm

import mne_stbeamformer as stb
from mne_stbeamformer.components.math import departure, group, lcmv, prior
from mne_stbeamformer.components.math.noise import background, covariance, model
from mne_stbeamformer.core import residuals

from ..measure import show, start
from .methods import CONTRAST, ROI, WINDOW
from .real import scores
from .studies import DIFFERENT, GROUPS, load_group

# Each part's constant, and a value that takes the part out.
WITHOUT = {
    "The other people's noise": (background, "_BORROWED_TRIALS", 0),
    "The floor": (background, "FLOOR", 1e-3),
    "Turning down strong components": (background, "_N_ROUNDS", 0),
    "A variance for each pair of axes": (background, "_OWN_VARIANCE", 0),
    "The sample covariance": (covariance, "TRIALS_PER_DIMENSION", 1e3),
    "The guides": (prior, "_GUIDE_SHARE", 1e-6),
    "Smoothness (15 ms)": (prior, "_SMOOTHNESS", 0.015),
    "Small effects being likelier (share 1)": (prior, "_EFFECT_SHARE", 1.0),
    "Simplifying the common template": (
        group,
        "common_template",
        lambda evidence, prior: evidence.common(),
    ),
    "Mixing the variances": (departure, "VARIANCES", np.ones(11)),
    "Weights for loud trials": (model, "trial_weights", np.ones_like),
    "Capping loud trials in the background": (
        background,
        "trial_weights",
        np.ones_like,
    ),
    "A pilot of 160 trials (all)": (residuals, "_PILOT_TRIALS", 10**6),
    "Sharing a harmless whitening": (lcmv.Recipe, "may_share", lambda *_, **__: False),
    "Dropping weak time courses": (prior, "_NEGLIGIBLE", 1e-3),
    "The limit of 20 Hz (40 Hz)": (prior, "_CYCLES", 1.2),
    "A person's own departure": (departure, "VARIANCES", 1e-6 * departure.VARIANCES),
}


def simulated(**options):
    people = stb.simulation.simulate_erp_study(6, 100, rng=0, **DIFFERENT, **options)
    settings = dict(WINDOW, contrast=CONTRAST, roi=ROI)
    return [person.epochs for person in people], settings


def aucs(studies):
    tables = (stb.fit_study(people, **own).table for people, own in studies.values())
    return np.array([scores(table, "amplitude")[0] for table in tables])


def main():
    parts = list(WITHOUT)[: 1 if start(__doc__) else None]
    warnings.simplefilter("ignore")
    studies = {f"`{name}`": load_group(name) for name in GROUPS}
    studies["Simulation"] = simulated()
    studies["With strong components"] = simulated(structured_noise=40)
    usual, rows = aucs(studies), []
    for part in tqdm(parts):
        with patch.object(*WITHOUT[part]):
            changes = (f"{change:+.3f}" for change in aucs(studies) - usual)
        rows.append({"Without": part} | dict(zip(studies, changes, strict=True)))
    show("constants", rows)


if __name__ == "__main__":
    main()
