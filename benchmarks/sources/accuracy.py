"""Errors of place and time course against MNE's solvers, with a wrong head model."""

import warnings
from itertools import product

import numpy as np
import pandas as pd

import mne_stbeamformer as stb

from ..measure import show, start
from . import simulation as sim

N_SOURCES, N_TIMES = 500, 2000
# The ratio at the sensors in decibels. For two sources also their correlation, their
# distance in mm, and the number of outputs that they follow.
CASES = {
    "0 dB": (0, None, None, 1),
    "−20 dB": (-20, None, None, 1),
    "−25 dB": (-25, None, None, 1),
    "Two": (-10, 0.0, (60, 200), 2),
    "Two, r = 0.9": (-10, 0.9, (60, 200), 2),
    "Close, r = 0.9": (-10, 0.9, (15, 30), 2),
    "Close, one output": (-10, 0.9, (15, 30), 1),
}


def background(rng, seed, gain, real):
    """Return the noise of the data, and other noise for a covariance."""
    if real:
        (noise,), (other,) = sim.real_background(real, seed)
        first = rng.integers(noise.shape[1] - N_TIMES)
        return noise[:, first : first + N_TIMES], other
    brain = gain @ sim.autoregression(rng, 0.5, N_SOURCES, 2 * N_TIMES)
    noise = brain / sim.rms(brain) + 0.5 * rng.standard_normal(brain.shape)
    return np.split(noise, 2, axis=1)


def simulate(seed, real, decibels, correlation, distances, n_outputs):
    """Return data, noise covariance, design, and the sources' places and courses."""
    rng = np.random.default_rng(seed)
    head = sim.sphere_forward(N_SOURCES, other_head=True, real=real)
    gain, places = sim.lead_field(head), rng.choice(N_SOURCES, 2, replace=False)
    while (
        distances and not distances[0] < sim.distance_mm(head, *places) < distances[1]
    ):
        places = rng.choice(N_SOURCES, 2, replace=False)
    # The design accounts for half of each source's variance.
    parts = sim.autoregression(rng, 0.95, 2, 2, N_TIMES)
    if correlation is None:
        places, parts = places[:1], parts[:1]
    else:
        parts[1] = correlation * parts[0] + np.sqrt(1 - correlation**2) * parts[1]
    parts[n_outputs:, 0] = parts[0, 0]
    courses = parts.sum(axis=1)
    signal = sim.MOMENT * gain[:, places] @ courses
    noise, other = background(rng, seed, gain, real)
    scale = sim.rms(signal) / sim.rms(noise) / 10 ** (decibels / 20)
    raw = sim.as_raw(signal + scale * noise, real)
    noise_cov = sim.covariance_of(scale * other, real)
    return raw, noise_cov, parts[:n_outputs, 0], places, courses


def solve(raw, forward, noise_cov, design):
    """Yield each method's name, its time courses and its maps of activity."""
    found = {
        "LCMV": sim.lcmv(raw, forward, noise_cov, "unit-noise-gain"),
        "Dynamic": stb.dynamic_beamformer(raw, forward, noise_cov=noise_cov),
    }
    for name, stc in found.items():
        yield name, stc.data, stc.data.var(axis=1)[None]
    # The peers get the design too, by a regression of their estimate on it.
    regression = np.linalg.pinv(design - design.mean(axis=1, keepdims=True))
    found = {
        method: sim.minimum_norm(raw, forward, noise_cov, method)
        for method in ("dSPM", "eLORETA")
    } | {"LCMV": found["LCMV"]}
    for name, method in (("Task-specific", "nonlinear"), ("Its linear form", "linear")):
        found[name] = stb.task_specific_inverse(
            raw, forward, design, method=method, noise_cov=noise_cov
        )
    for name, stc in found.items():
        yield f"{name}, slope", stc.data, (stc.data @ regression).T ** 2


def place_error(forward, maps, places):
    """Return the mean distance from each source to the peak in its part of space."""
    distances = np.linalg.norm(
        forward["source_rr"][:, None] - forward["source_rr"][places], axis=2
    )
    nearest = distances.argmin(axis=1)
    peaks = [
        np.argmax(maps[k % len(maps)] * (nearest == k)) for k in range(len(places))
    ]
    return 1e3 * distances[peaks, range(len(places))].mean()


def run(n_runs, real):
    forward = sim.sphere_forward(N_SOURCES, real=real)
    for (case, settings), seed in product(CASES.items(), range(n_runs)):
        raw, noise_cov, design, places, courses = simulate(seed, real, *settings)
        for name, data, maps in solve(raw, forward, noise_cov, design):
            pairs = zip(data[places], courses, strict=True)
            yield {
                "case": case,
                "Method": name,
                "place": place_error(forward, maps, places),
                # The solvers differ in unit, so each gets its best scale.
                "course": np.mean([1 - np.corrcoef(*p)[0, 1] ** 2 for p in pairs]),
            }


if __name__ == "__main__":
    n_runs = 2 if start(__doc__) else 40
    warnings.filterwarnings("ignore", "The dynamic beamformer found nothing")
    for name, real in {"simulated": None, "real": "motor_imagery"}.items():
        table = pd.DataFrame(run(n_runs, real))
        places = table.pivot_table("place", "Method", "case", sort=False)
        show(f"source_place_{name}", places.round(1).reset_index())
        table = table[table["Method"] != "LCMV, slope"].replace(
            ", slope", "", regex=True
        )
        courses = table.pivot_table("course", "Method", "case", sort=False)
        show(f"source_course_{name}", courses.round(2).reset_index())
