"""The dynamic beamformer's error over source speeds, and decoding attention with it."""

import warnings

import numpy as np
from sklearn.linear_model import RidgeCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mne_stbeamformer as stb

from ..measure import show, start
from . import simulation as sim

N_TIMES = 10_000


def errors(seed, coefficient, snr):
    """Return squared errors over the source's variance, at the source's own place."""
    rng, forward = np.random.default_rng(seed), sim.sphere_forward(200)
    true = rng.integers(200)
    field = sim.lead_field(sim.sphere_forward(200, other_head=True))[:, true]
    course = sim.MOMENT * sim.autoregression(rng, coefficient, N_TIMES)
    # The ratio is that of source to noise at the output of a matched filter.
    noise = sim.MOMENT * np.linalg.norm(field) / np.sqrt(snr)
    raw = sim.as_raw(
        np.outer(field, course) + noise * rng.standard_normal((64, N_TIMES))
    )
    fitted, model = stb.dynamic_beamformer(
        raw, forward, weight_norm=None, return_model=True
    )
    found = {
        "LCMV": sim.lcmv(raw, forward),
        "Default": fitted,
        "Causal": model.apply(raw, causal=True),
    } | {
        name: stb.dynamic_beamformer(raw, forward, weight_norm=None, noise_model=name)
        for name in ("white", "proportional")
    }
    return {
        name: np.mean((stc.data[true] - course) ** 2) / course.var()
        for name, stc in found.items()
    }


def means(rows):
    return {name: np.mean([row[name] for row in rows]) for name in rows[0]}


def time_courses(n_runs):
    cases = (0.99, 1), (0.9, 1), (0.9, 5), (0.5, 1), (0.5, 5), (0.1, 5), (0, 2)
    for coefficient, snr in cases:
        row = means([errors(seed, coefficient, snr) for seed in range(n_runs)])
        row["Default ÷ LCMV"] = row["Default"] / row["LCMV"]
        rounded = {name: round(value, 2) for name, value in row.items()}
        yield {"AR coefficient": coefficient, "SNR": snr} | rounded


def decode_attention(seed):
    """Fit on the first five runs of alpha amplitude, and predict the sixth."""
    raw, truth = stb.simulation.simulate_rotating_attention(
        forward=sim.sphere_forward(500, other_head=True, fixed=False), rng=seed
    )
    alpha = stb.oscillations.demodulate(raw)
    step = round(raw.info["sfreq"] / alpha.info["sfreq"])
    angle, run = truth.angle[::step], truth.run[::step]
    target, known = np.column_stack([np.cos(angle), np.sin(angle)]), run < 5
    training = alpha.copy().crop(0, alpha.times[known][-1])
    forward, features = sim.sphere_forward(500, fixed=False), {}
    for name, noise_model in {"Default": "fitted", "white": "white"}.items():
        _, model = stb.dynamic_beamformer(
            training, forward, noise_model=noise_model, return_model=True
        )
        features[name] = model.apply(alpha).data.T
    features = {"LCMV": (model.weights @ alpha.get_data()).T} | features
    scores = {}
    for name, values in features.items():
        fit = np.abs(np.corrcoef(target[known].T, values[known].T)[:2, 2:]).max(axis=0)
        best = values[:, np.argsort(-fit)[:300]]
        ridge = make_pipeline(StandardScaler(), RidgeCV(np.logspace(0, 6, 7)))
        predictions = {
            "Ridge": ridge.fit(values[known], target[known]).predict(values[~known]),
            "LDSDecoder": stb.decoding.LDSDecoder()
            .fit(best[known], target[known], run[known])
            .predict(best[~known]),
            "LDSDecoder, choosing": stb.decoding.LDSDecoder(n_features="auto")
            .fit(values[known], target[known], run[known])
            .predict(values[~known]),
        }
        scores[name] = {"Best source (training)": fit.max()}
        for decoder, predicted in predictions.items():
            pairs = np.corrcoef(predicted.T, target[~known].T)
            scores[name][decoder] = (pairs[0, 2] + pairs[1, 3]) / 2
    return scores


if __name__ == "__main__":
    quick = start(__doc__)
    warnings.filterwarnings(
        "ignore", "No source is smooth|The dynamic beamformer found"
    )
    show("source_time_courses", time_courses(2 if quick else 12))
    people = [decode_attention(seed) for seed in range(1 if quick else 5)]
    show(
        "source_attention",
        ({"Sources": name} | means([p[name] for p in people]) for name in people[0]),
    )
