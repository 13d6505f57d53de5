"""Amplitude and latency of a component that moves from trial to trial."""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ...core.folds import splits
from ...core.residuals import Residuals, project
from ...core.typing import Array
from .latency_model import infer, unbiased_amplitudes, unshrunk_shifts
from .lcmv import Recipe
from .noise.covariance import Covariance

# The least share of a measured movement that is taken to be real, and not noise.
_LEAST_REAL = 0.4


@dataclass(frozen=True)
class Movement:
    """How the rest of the response changes when it is delayed, and a draw of its error.

    A condition that delays the component often delays other peaks too. Whatever of that
    passes the filters adds to the component's delay, or takes from it.
    """

    change: Array
    error: Array

    @classmethod
    def of(cls, rest: Array, step: float) -> "Movement":
        """Move the mean of the trials by ``step`` samples each way."""
        error = (rest[::2].mean(axis=0) - rest[1::2].mean(axis=0)) / 2
        later, earlier = (
            ndimage.shift([rest.mean(axis=0), error], (0, 0, by), mode="nearest")
            for by in (step, -step)
        )
        return cls(*(later - earlier))

    def filters(self, covariance: Covariance, bank: Array) -> Array:
        """Return Σ⁻¹a for each shift, less what the movement would add to it."""
        shapes = np.concatenate([bank, [self.change, self.error]])
        solved = covariance.solve(shapes)
        products, filters = project(shapes, solved), solved[:-2]
        leak, (energy, noise) = products[-2, :-2], np.diag(products)[-2:]
        # A movement that resembles the component's own must not cancel that.
        alike = leak @ np.linalg.lstsq(products[:-2, :-2], leak, rcond=1e-3)[0]
        real = max(energy - noise, _LEAST_REAL * energy, 2 * alike)
        if not real > 0:
            return filters
        return filters - np.multiply.outer(leak / real, solved[-2])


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
        movement: Movement | None = None,
    ) -> "Readings":
        """Filter each fold at every shift, with the covariance of the others' noise.

        Each fold's filters pass a fixed response in their own way, which would look
        like a difference between folds. So all folds share one reading of the mean.
        """
        outputs, overlaps = np.empty((len(trials), len(bank))), []
        mean, shared = trials.mean(axis=0, keepdims=True), np.zeros((1, len(bank)))
        for train, test in splits(folds):
            covariance = recipe.covariance(Residuals.of(noise[train]))
            filters = (
                movement.filters(covariance, bank)
                if movement
                else covariance.solve(bank)
            )
            overlap = project(bank, filters)
            size = np.diag(overlap).mean()
            reading = project(mean, filters) / size
            outputs[test] = project(trials[test], filters) / size - reading
            shared += reading * len(test) / len(trials)
            overlaps.append((overlap + overlap.T) / (2 * size))
        sizes = np.unique(folds, return_counts=True)[1]
        return cls(outputs + shared, np.average(overlaps, axis=0, weights=sizes))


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
    readings = Readings.of(trials, trials, bank, folds, recipe)
    is_unshifted = np.abs(shifts) == np.abs(shifts).min()
    found = readings.outputs / np.diag(readings.overlap) * is_unshifted
    for is_last in (False, True):
        noise = trials - np.tensordot(found, bank, 1)
        movement = Movement.of(noise, sfreq * np.ptp(shifts) / 10) if is_last else None
        readings = Readings.of(trials, noise, bank, folds, recipe, movement)
        posterior, size_error = infer(readings.outputs, readings.overlap, shifts)
        found = posterior.probability * posterior.amplitude
    return Estimates(
        unbiased_amplitudes(posterior, readings.overlap),
        found.sum(axis=1),
        posterior.probability,
        unshrunk_shifts(posterior, readings.overlap, shifts),
        size_error,
    )
