"""The published simulations of the task-specific inverse, and one on a real montage."""

import warnings

import numpy as np

import mne_stbeamformer as stb
from mne_stbeamformer.sources.math.task import estimates
from mne_stbeamformer.sources.math.task.alternation import (
    Weights,
    alternate,
    lasso_start,
)
from mne_stbeamformer.sources.math.task.fit import Settings, fit_task
from mne_stbeamformer.sources.math.task.moments import Moments, fold_moments
from mne_stbeamformer.sources.math.task.sparse_pattern import sparse_effect

from ..measure import show, start
from . import simulation as sim

VARIANTS = {
    "nonlinear": ("nonlinear", "pattern"),
    "nonlinear, alternating": ("nonlinear", "alternating"),
    "linear": ("linear", "pattern"),
    "beamformer": ("beamformer", "pattern"),
    "pinv": ("pinv", "pattern"),
}


def known_weights(n_runs):
    """Correlate estimate and truth: 8 sensors, 100 sources and a known Θ."""
    for n_outputs in (1, 10, 30, 60, 90):
        scores = []
        for seed in range(n_runs):
            rng = np.random.default_rng(seed)
            gain, sources = rng.uniform(size=(8, 100)), rng.standard_normal((100, 1000))
            theta = rng.standard_normal((100, n_outputs))
            data = gain @ sources + 0.1 * rng.standard_normal((8, 1000))
            design, inverse = theta.T @ sources, estimates.MinimumNorm.of(gain, 0)
            kernels = estimates.task_kernels(
                inverse, theta, estimates.balanced_alpha(theta)
            )
            found = (
                inverse.kernel @ data,
                kernels.through(Moments.of(data, design).least_squares) @ data,
                kernels.sensors @ data + kernels.design @ design,
            )
            scores.append(
                [np.corrcoef(s.ravel(), sources.ravel())[0, 1] for s in found]
            )
        means = dict(
            zip(("pinv", "linear", "nonlinear"), np.mean(scores, axis=0), strict=True)
        )
        yield {"outputs": n_outputs} | means


def judged(effect, true):
    power = effect.ravel() ** 2
    return power.argmax() == true, power[true] / power.sum()


def alternation_from_pattern(gain, data, design):
    """Return the effect if the published alternation follows the pattern search."""
    data, design = (
        values - values.mean(axis=1, keepdims=True) for values in (data, design)
    )
    moments, inverse = Moments.of(data, design), estimates.MinimumNorm.of(gain, 0)
    theta = np.linalg.pinv(sparse_effect(gain.T[:, None], moments, 100).effect).T
    penalty = lasso_start(inverse.kernel, moments, fold_moments(data, design))[
        0
    ].penalty
    begin = Weights(theta, estimates.balanced_alpha(theta), penalty)
    end = alternate(inverse, moments, begin, 100)
    kernels = estimates.task_kernels(inverse, end.theta, end.alpha)
    return kernels.sensors @ moments.pattern + kernels.design


def one_flipping_source(n_runs):
    """Find one source of 100, which flips from 2 to -2, with 10 noisy sensors."""
    design, results = np.repeat([[1.0, -1.0]], 1000, axis=1), {}
    for seed in range(n_runs):
        rng = np.random.default_rng(seed)
        gain = rng.uniform(size=(10, 100))
        data = 2 * gain[:, :1] @ design + rng.standard_normal((10, 2000))
        effects = {
            name: fit_task(
                gain.T[:, None], data.copy(), design.copy(), Settings(*variant, 0, 1000)
            ).effect
            for name, variant in VARIANTS.items()
        }
        effects["nonlinear, both solvers in turn"] = alternation_from_pattern(
            gain, data, design
        )
        for name, effect in effects.items():
            results.setdefault(name, []).append([*judged(effect, 0), effect[0, 0] / 2])
    for name, rows in results.items():
        found, share, size = np.mean(rows, axis=0)
        yield {"method": name, "found": found, "share": share, "size": size}


def recording(seed, amplitude, n_times):
    """Return EEG from the other head, its design, and the source that follows it."""
    rng = np.random.default_rng(seed)
    design = sim.autoregression(rng, 0.9, n_times)
    sources = sim.autoregression(rng, 0.5, 200, n_times)
    sources[true := rng.integers(200)] += amplitude * design
    data = sim.lead_field(sim.sphere_forward(200, other_head=True)) @ sources
    data += 0.1 * sim.rms(data) * rng.standard_normal(data.shape)
    return sim.as_raw(sim.MOMENT * data), design, true


def one_among_200(n_runs):
    forward = sim.sphere_forward(200)
    cases = [("nonlinear", amplitude) for amplitude in (0.5, 1, 3)]
    for name, amplitude in cases + [(name, 3) for name in list(VARIANTS)[1:]]:
        method, solver = VARIANTS[name]
        rows = []
        for seed in range(n_runs if name == "nonlinear" else n_runs // 4):
            raw, design, true = recording(seed, amplitude, 4000)
            _, model = stb.task_specific_inverse(
                raw, forward, design, method=method, solver=solver, return_model=True
            )
            effect = model.get_effect().data[:, 0]
            rows.append([*judged(effect, true), effect[true] / sim.MOMENT / amplitude])
        means = zip(("found", "share", "size"), np.mean(rows, axis=0), strict=True)
        yield {"method": name, "amplitude": amplitude, "runs": len(rows)} | dict(means)


def held_out_test(n_runs):
    for amplitude, count in [(0, 4 * n_runs), (3, n_runs // 2)]:
        pvalues, painted = [], []
        for seed in range(count):
            raw, design, _ = recording(seed, amplitude, 1000)
            stc, model = stb.task_specific_inverse(
                raw, sim.sphere_forward(200), design, return_model=True
            )
            peak = np.abs(model.get_effect().data).argmax()
            painted.append(abs(np.corrcoef(stc.data[peak], design)[0, 1]))
            pvalues.append(
                model.score(raw, design, n_permutations=199, rng=seed).pvalue
            )
        yield {
            "amplitude": amplitude,
            "runs": count,
            "r of the peak with the design": np.mean(painted),
            "p <= 0.05": np.mean(np.array(pvalues) <= 0.05),
        }


if __name__ == "__main__":
    runs = 8 if start(__doc__) else 100
    warnings.simplefilter("error")
    show("source_known_weights", known_weights(runs // 4))
    show("source_flipping", one_flipping_source(runs))
    show("source_among_200", one_among_200(runs))
    show("source_held_out", held_out_test(runs))
