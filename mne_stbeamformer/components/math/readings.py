"""What matched filters read of each trial, for several shapes at once."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import stats

from ...core.residuals import Residuals, project
from ...core.typing import Array
from .crossfit import Fold, cross_fit
from .lcmv import Recipe
from .noise.covariance import Covariance

# The median of a squared standard normal value.
_MEDIAN_SQUARE = stats.chi2.median(1)


@dataclass(frozen=True)
class Readings:
    """aᵀΣ⁻¹x as (trials, shapes), and aᵀΣ⁻¹a between shapes, up to a common factor."""

    outputs: Array
    overlap: Array

    @classmethod
    def under(
        cls, noise: Covariance, trials: Array, shapes: Array, nulls: Array
    ) -> "Readings":
        """Filter trials for each shape, and cancel the nulls."""
        rows = np.concatenate([shapes, nulls])
        solved = noise.solve(rows)
        found = cls(project(trials, solved), project(rows, solved))
        return found.cancelling(len(shapes))

    @classmethod
    def held_out(
        cls,
        trials: Array,
        noise: Array,
        shapes: Array,
        nulls: Array,
        folds: Array,
        recipe: Recipe,
        n_gauges: int | None = None,
    ) -> "Readings":
        """Filter each fold, with the covariance of the other folds' noise.

        Each fold's filters pass a fixed response in their own way, which would look
        like a difference between folds. So all folds share one reading of the mean,
        and have the same mean gain for the first ``n_gauges`` shapes.
        """
        mean = trials.mean(axis=0, keepdims=True)

        def measure(fold: Fold) -> tuple[Array, Array]:
            scored = np.concatenate([trials[fold.test] - mean, -mean])
            own = cls.under(fold.noise(), scored, shapes, nulls)
            size = np.diag(own.overlap)[:n_gauges].mean()
            return own.outputs[None] / size, (own.overlap + own.overlap.T) / (2 * size)

        scores = cross_fit(Residuals.of(noise), folds, recipe, measure)
        deviations = scores.amplitudes[0]
        sizes = np.unique(folds, return_counts=True)[1]
        return cls(
            deviations + np.mean(scores.absolute - deviations, axis=0),
            np.average(scores.templates, axis=0, weights=sizes),
        )

    @cached_property
    def whitener(self) -> Array:
        """The (shapes, axes) matrix to the axes on which the noise is white."""
        values, axes = np.linalg.eigh(self.overlap)
        kept = values > 1e-3 * values[-1]
        return axes[:, kept] / np.sqrt(values[kept])

    @property
    def noise(self) -> float:
        """A first guess at the noise's variance, since most axes hold little else."""
        white = (self.outputs - self.outputs.mean(axis=0)) @ self.whitener
        return float(np.median(white**2) / _MEDIAN_SQUARE)

    def select(self, shapes: Array) -> "Readings":
        """Return the readings of the shapes with these indices."""
        return Readings(self.outputs[:, shapes], self.overlap[np.ix_(shapes, shapes)])

    def mixed(self, mixtures: Array) -> "Readings":
        """Return the readings of new shapes, given as (new, old) weights."""
        return Readings(self.outputs @ mixtures.T, mixtures @ self.overlap @ mixtures.T)

    def cancelling(self, count: int, ridge: float = 0.0) -> "Readings":
        """Keep the first ``count`` shapes, with filters that cancel the others.

        With a ``ridge``, the others count as noise of the variance 1 / ridge.
        """
        own, others = slice(count), slice(count, None)
        system = self.overlap[others, others]
        inverse = np.linalg.pinv(system + ridge * np.eye(len(system)), hermitian=True)
        leaks = inverse @ self.overlap[others, own]
        return Readings(
            self.outputs[:, own] - self.outputs[:, others] @ leaks,
            self.overlap[own, own] - self.overlap[own, others] @ leaks,
        )
