"""How many sources the dynamic decoder should use, and what drifting ones do to it."""

import warnings

import numpy as np
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mne_stbeamformer as stb
from mne_stbeamformer.decoding import LDSDecoder

from ..measure import show, start
from ..sources.simulation import sphere_forward

STRONGEST = "`LDSDecoder`, the 300 most correlated"
STEADY = "The same, without drifting sources"
CHOSEN = '`LDSDecoder(n_features="auto")`'


def sources(seed):
    """Return alpha amplitude in 500 sources, the target, and the run."""
    raw, truth = stb.simulation.simulate_rotating_attention(
        forward=sphere_forward(500, other_head=True, fixed=False), rng=seed
    )
    alpha = stb.oscillations.demodulate(raw)
    step = round(raw.info["sfreq"] / alpha.info["sfreq"])
    angle, run = truth.angle[::step], truth.run[::step]
    _, model = stb.dynamic_beamformer(
        alpha.copy().crop(0, alpha.times[run < 5][-1]),
        sphere_forward(500, fixed=False),
        noise_model="white",
        return_model=True,
    )
    features = {
        "LCMV": (model.weights @ alpha.get_data()).T,
        "Smoothed": model.apply(alpha).data.T,
    }
    return features, np.column_stack([np.cos(angle), np.sin(angle)]), run


def correlations(values, target, run):
    """Fit on five runs, and return each decoder's correlation in the sixth."""
    X, y, new = values[run < 5], target[run < 5], values[run == 5]
    order = np.argsort(-np.abs(np.corrcoef(y.T, X.T)[:2, 2:]).max(axis=0))
    drifts = np.var(np.diff(X, axis=0), axis=0) < 0.02 * X.var(axis=0)
    ridge = make_pipeline(StandardScaler(), RidgeCV(np.logspace(0, 6, 7)))
    predictions = {"Ridge, all sources": ridge.fit(X, y).predict(new)}
    for name, used in {STRONGEST: order, STEADY: order[~drifts[order]]}.items():
        decoder = LDSDecoder().fit(X[:, used[:300]], y, run[run < 5])
        predictions[name] = decoder.predict(new[:, used[:300]])
    decoder = LDSDecoder(n_features="auto").fit(X, y, run[run < 5])
    predictions[CHOSEN] = decoder.predict(new)
    scores = {
        name: np.diag(np.corrcoef(found.T, target[run == 5].T), 2).mean()
        for name, found in predictions.items()
    }
    return scores, {"Drifting": drifts.sum(), "Chosen": decoder.support_.sum()}


def main():
    n_people = 1 if start(__doc__) else 10
    warnings.filterwarnings("ignore", "No source is smooth")
    found = {"LCMV": [], "Smoothed": []}
    for seed in range(n_people):
        features, target, run = sources(seed)
        for name, values in features.items():
            found[name].append(correlations(values, target, run))
    rows = {}
    for name, people in found.items():
        scores, counts = zip(*people, strict=True)
        for decoder in scores[0]:
            own = [person[decoder] for person in scores]
            rows.setdefault(decoder, {})[name] = f"{np.mean(own):.2f} ({min(own):.2f})"
        for kind in counts[0]:
            own = [person[kind] for person in counts]
            rows.setdefault(f"*{kind} sources*", {})[name] = f"{min(own)} to {max(own)}"
    show("attention_sources", [{"Decoder": name} | row for name, row in rows.items()])


if __name__ == "__main__":
    main()
