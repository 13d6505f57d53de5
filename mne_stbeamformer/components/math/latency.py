"""Amplitude and latency of a component that moves from trial to trial."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.linalg import block_diag

from ...core.residuals import Residuals
from ...core.subspace import principal_axes
from ...core.typing import Array
from .fixed_response import likely_shapes, movement, without_movement
from .latency_model import Doubts, Fit, Model, unbiased_amplitudes, unshrunk_shifts
from .lcmv import Recipe
from .noise.cosines import along_time, cosines
from .readings import Readings

# A response's movement is measured over this share of the range of shifts, each way.
_STEP = 0.1
# A fit is repeated up to so many times, until the mean component changes this little.
_N_ROUNDS, _SETTLED = 6, 0.01
# What is left of a component this far above the noise still bends the filters, so it
# is sought in every round.
_CLEAR = 10.0
# Latencies are divided by the mean amplitude. If the fixed response's shapes leave it
# with a larger relative error, it may come out near zero, and they are left out.
_UNDETERMINED = 0.25


@dataclass(frozen=True)
class Estimates:
    """Each trial's amplitude, its probability of each shift, and its unshrunk shift."""

    amplitudes: Array
    probability: Array
    unshrunk: Array
    doubts: Doubts


def estimate(
    trials: Array,
    bank: Array,
    nulls: Array,
    shifts: Array,
    sfreq: float,
    folds: Array,
    recipe: Recipe,
) -> Estimates:
    """Measure the component in every trial.

    A strong component would pass for noise in the covariance. So the filters are
    refitted without it: first as the template has it, and then as it was found. Only
    then is the rest of the response known well enough to be cancelled, and each
    fold is read by filters that were fitted without it.
    """
    n_times = trials.shape[2]
    basis = cosines(n_times, recipe.layout.n_cosines or n_times)
    trials, bank, nulls = (along_time(x, basis.T) for x in (trials, bank, nulls))
    recipe = replace(recipe, layout=replace(recipe.layout, n_cosines=None))
    unshifted = bank[[np.argmin(np.abs(shifts))]]
    readings = Readings.under(
        recipe.noise(Residuals.of(trials)), trials, unshifted, nulls
    )
    noise = trials - np.tensordot(readings.outputs / readings.overlap, unshifted, 1)
    covariance = recipe.noise(Residuals.of(noise))
    whitener = recipe.layout.subspace(Residuals.of(noise)).whitener
    # A few principal shapes span the bank, and only those need filters.
    white = (whitener @ bank).reshape(len(bank), -1)
    mixtures = principal_axes(white @ white.T)[1]
    principal = np.tensordot(mixtures.T, bank, 1)
    halves = np.unique(folds, return_inverse=True)[1] % 2
    for _ in range(_N_ROUNDS):
        readings = Readings.held_out(trials, noise, principal, nulls, halves, recipe)
        readings = readings.mixed(mixtures)
        posterior = Model(readings, readings, shifts).fit().posterior
        components = posterior.components
        noise = trials - np.tensordot(components, bank, 1)
        if not posterior.clarity > _CLEAR:
            break

    error = (noise[::2].mean(axis=0) - noise[1::2].mean(axis=0)) / 2
    waves = np.array([trials.mean(axis=0), error]) @ basis
    moved = movement(waves, _STEP * np.ptp(shifts) * sfreq) @ basis.T
    fixed = likely_shapes(noise, components, bank, nulls, whitener, covariance)
    shapes = np.concatenate([principal, moved, fixed])
    readings = Readings.held_out(
        trials, noise, shapes, nulls, folds, recipe, len(principal)
    ).mixed(block_diag(mixtures, np.eye(len(moved) + len(fixed))))
    fit = _beside_fixed_response(readings, components.mean(axis=0), shifts)
    doubts = fit.doubts()
    if doubts.size_error > _UNDETERMINED:
        readings = readings.select(np.arange(len(bank) + len(moved)))
        fit = _beside_fixed_response(readings, components.mean(axis=0), shifts)
        doubts = replace(fit.doubts(), size_error=doubts.size_error)
    return Estimates(
        unbiased_amplitudes(fit.posterior),
        fit.posterior.probability,
        unshrunk_shifts(fit.posterior, shifts),
        doubts,
    )


def _beside_fixed_response(readings: Readings, component: Array, shifts: Array) -> Fit:
    """Fit the readings of the bank, two movements, and the fixed response's shapes.

    The fixed response is the mean trial without the mean ``component``. So each fit
    changes the movement that is to be cancelled, until the two agree.
    """
    count, shapes = len(shifts), np.arange(len(readings.overlap))
    noise = readings.select(shapes[:count]).noise / len(readings.outputs)
    mean = readings.select(np.delete(shapes, [count, count + 1]))
    mean, moving = mean.cancelling(count, noise), readings.select(shapes[: count + 2])
    fit = None
    for _ in range(_N_ROUNDS):
        trials = without_movement(moving, movement(component, _STEP * (count - 1)))
        fit = Model(trials, mean, shifts).fit(fit, np.sign(component.sum()))
        before, component = component, fit.posterior.components.mean(axis=0)
        change = component - before
        size, changed = (x @ trials.overlap @ x for x in (component, change))
        if changed <= _SETTLED**2 * size:
            break
    assert fit is not None
    return fit


def aligned_peak(traces: Array, shifts: Array, window: slice) -> float:
    """Return where the mean of (trials, times) peaks once each is moved back.

    The result and the ``shifts`` are in samples, and the peak is sought in a window.
    """
    samples = np.arange(traces.shape[1])
    moved = (
        np.interp(samples + shift, samples, trace)
        for trace, shift in zip(traces, shifts, strict=True)
    )
    fine = np.arange(window.start, window.stop - 0.95, 0.1)
    return float(fine[np.argmax(CubicSpline(samples, sum(moved))(fine))])
