"""Amplitude and latency of a component that moves from trial to trial."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage
from scipy.interpolate import CubicSpline

from ...core.residuals import Residuals, project
from ...core.typing import Array
from .crossfit import Fold, cross_fit
from .latency_model import infer, unbiased_amplitudes, unshrunk_shifts
from .lcmv import Recipe
from .noise.cosines import along_time, cosines

# The least share of a measured movement that is taken to be real, and not noise.
_LEAST_REAL = 0.4


def movement(rest: Array, basis: Array, step: float) -> Array:
    """Return how the mean trial changes when it is delayed, and a draw of the error.

    A condition that delays the component often delays other peaks too. Whatever of that
    passes the filters adds to the component's delay, or takes from it. ``basis`` turns
    the trials' cosines into samples, and the delay is ``step`` samples each way.
    """
    error = (rest[::2].mean(axis=0) - rest[1::2].mean(axis=0)) / 2
    waves = np.array([rest.mean(axis=0), error]) @ basis
    later, earlier = (
        ndimage.shift(waves, (0, 0, by), order=1, mode="nearest")
        for by in (step, -step)
    )
    return (later - earlier) @ basis.T


def _without_movement(products: Array) -> Array:
    """Return mixtures of filters that cancel a movement, the last two shapes."""
    mixtures = np.eye(len(products))[:-2]
    leak, (energy, noise) = products[-2, :-2], np.diag(products)[-2:]
    # A movement that resembles the component's own must not cancel that.
    values, axes = np.linalg.eigh(products[:-2, :-2])
    kept = values > 1e-3 * values[-1]
    alike = np.sum((leak @ axes[:, kept]) ** 2 / values[kept])
    real = max(energy - noise, _LEAST_REAL * energy, 2 * alike)
    if real > 0:
        mixtures[:, -2] = -leak / real
    return mixtures


@dataclass(frozen=True)
class Readings:
    """aᵀΣ⁻¹x as (trials, shifts), and aᵀΣ⁻¹a between shifts, on a scale near 1."""

    outputs: Array
    overlap: Array

    @classmethod
    def of(
        cls,
        trials: Array,
        noise: Array,
        bank: Array,
        folds: Array,
        recipe: Recipe,
        nulls: Array | None = None,
        moved: Array | None = None,
    ) -> "Readings":
        """Filter each fold at every shift, with the covariance of the others' noise.

        Each fold's filters pass a fixed response in their own way, which would look
        like a difference between folds. So all folds share one reading of the mean.
        """
        mean = trials.mean(axis=0, keepdims=True)
        passed = bank if moved is None else np.concatenate([bank, moved])
        shapes = passed if nulls is None else np.concatenate([passed, nulls])
        count = len(passed)

        def measure(fold: Fold) -> tuple[Array, Array]:
            solved = fold.noise().solve(shapes)
            products = project(shapes, solved)
            leaks = np.linalg.solve(products[count:, count:], products[count:, :count])
            mixtures = np.hstack([np.eye(count), -leaks.T])
            if moved is not None:
                mixtures = _without_movement(mixtures @ products[:, :count]) @ mixtures
            overlap = mixtures @ products[:, : len(bank)]
            size = np.diag(overlap).mean()
            scored = np.concatenate([trials[fold.test] - mean, -mean])
            outputs = project(scored, solved) @ mixtures.T / size
            return outputs[None], (overlap + overlap.T) / (2 * size)

        scores = cross_fit(Residuals.of(noise), folds, recipe, measure)
        deviations = scores.amplitudes[0]
        sizes = np.unique(folds, return_counts=True)[1]
        return cls(
            deviations + np.mean(scores.absolute - deviations, axis=0),
            np.average(scores.templates, axis=0, weights=sizes),
        )


@dataclass(frozen=True)
class Estimates:
    """Each trial's amplitude, its probability of each shift, and its unshrunk shift.

    ``shrunk_amplitudes`` are the posterior means, by which the last was scaled, and
    ``size_error`` is the relative standard error of that scale.
    """

    amplitudes: Array
    shrunk_amplitudes: Array
    probability: Array
    unshrunk: Array
    size_error: float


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
    then is the rest of the response known well enough to cancel its movement.
    """
    n_times = trials.shape[2]
    basis = cosines(n_times, recipe.layout.n_cosines or n_times)
    trials, bank, nulls = (along_time(x, basis.T) for x in (trials, bank, nulls))
    recipe = replace(recipe, layout=replace(recipe.layout, n_cosines=None))
    unshifted = bank[[np.argmin(np.abs(shifts))]]
    readings = Readings.of(trials, trials, unshifted, folds, recipe, nulls)
    noise = trials - np.tensordot(readings.outputs, unshifted, 1)
    readings = Readings.of(trials, noise, bank, folds, recipe, nulls)
    posterior, _ = infer(readings.outputs, readings.overlap, shifts)
    found = (posterior.probability * posterior.amplitude) @ posterior.sharpening
    noise = trials - np.tensordot(found, bank, 1)
    moved = movement(noise, basis, sfreq * np.ptp(shifts) / 10)
    readings = Readings.of(trials, noise, bank, folds, recipe, nulls, moved)
    posterior, size_error = infer(readings.outputs, readings.overlap, shifts)
    return Estimates(
        unbiased_amplitudes(posterior),
        np.vecdot(posterior.probability, posterior.amplitude),
        posterior.probability,
        unshrunk_shifts(posterior, shifts),
        size_error,
    )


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
