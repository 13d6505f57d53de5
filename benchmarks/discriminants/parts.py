"""What each part of the classifier earns: the change of AUC when it is taken out."""

from functools import partial
from unittest.mock import patch

import numpy as np
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold
from tqdm import tqdm

import mne_stbeamformer as stb
from mne_stbeamformer.components.math.classifier import drifts, patterns, steadied
from mne_stbeamformer.components.math.classifier.steadying import Steadier
from mne_stbeamformer.components.math.noise.background import Background
from mne_stbeamformer.decoding import STLCMVClassifier

from ..measure import show, start
from .calibration import stretches
from .studies import people

GROUPS = "p300_speller", "error_potentials", "faces_houses", "picture_matching"
WITHOUT = {
    "Turning down each trial's own noise": (Steadier, "_steady", lambda _, z: z),
    "Turning down drifts": (drifts, "_MOST", 1e30),
    "Denoising the means": (steadied, "denoise", lambda wave, *_, **__: wave),
    "Denoising of moments and axes alone": (patterns, "_passed", lambda *_: 1),
    "The sample covariance": (steadied, "TRIALS_PER_DIMENSION", 1e6),
    "Falling back on shrinkage LDA": (
        Background,
        "dominant_scores",
        lambda *_: np.zeros(0),
    ),
    "The others' mean response": (patterns, "_SHARED", 0),
    "A departure from the others": (patterns, "_SPREAD", 1e-6),
    "Faith in the others": (steadied, "_FAITH_IN_OTHERS", 0),
}


def cross_validated(recordings):
    areas = []
    for X, y in recordings:
        for train, test in StratifiedKFold(3).split(X, y):
            model = STLCMVClassifier().fit(X[train], y[train])
            areas.append(roc_auc_score(y[test], model.decision_function(X[test])))
    return np.mean(areas)


def with_others(recordings):
    """Train on ten targets, with the study's other people."""
    fitted, areas = [STLCMVClassifier().fit(X, y) for X, y in recordings], []
    for person, (X, y) in enumerate(recordings):
        model = STLCMVClassifier(others=np.delete(fitted, person).tolist())
        for _, train, test in stretches(y, [10], 4):
            scores = model.fit(X[train], y[train]).decision_function(X[test])
            areas.append(roc_auc_score(y[test], scores))
    return np.mean(areas)


def drifting(recordings):
    """Give each trace an offset and a slope, 30 times as large as its own changes."""
    random = np.random.default_rng(0)
    for X, y in recordings:
        lines = np.vander(np.linspace(-1, 1, X.shape[2]), 2).T
        yield X + 30 * X.std() * random.normal(size=(*X.shape[:2], 2)) @ lines, y


def cases():
    real = {name: [(e.get_data(), y) for e, y in people(name)] for name in GROUPS}
    found = {f"`{name}`": partial(cross_validated, own) for name, own in real.items()}
    strong = stb.simulation.simulate_erp_study(4, 200, structured_noise=40, rng=0)
    strong = [(own.epochs.get_data(), own.amplitudes > 0.5) for own in strong]
    errors = real["error_potentials"]
    return found | {
        "With drifts": partial(cross_validated, [*drifting(errors)]),
        "With strong components": partial(cross_validated, strong),
        "Ten targets, with others": partial(with_others, errors),
    }


def main():
    parts = list(WITHOUT)[: 1 if start(__doc__) else None]
    jobs = cases()
    usual, rows = {name: job() for name, job in jobs.items()}, []
    for part in tqdm(parts):
        with patch.object(*WITHOUT[part]):
            changes = {k: f"{job() - usual[k]:+.3f}" for k, job in jobs.items()}
        rows.append({"Without": part} | changes)
    show("classifier_parts", rows)


if __name__ == "__main__":
    main()
