"""The sample covariance of whitened trials, in the smaller of its two forms."""

from abc import ABC, abstractmethod

import numpy as np

from .residuals import Residuals
from .subspace import blocks
from .typing import Array
from .whitening import Whitening


def trial_weights(energy: Array) -> Array:
    """Return factors that cap each trial at twice the median energy."""
    cap = 2 * np.median(energy[energy > 0])
    return np.sqrt(cap / np.maximum(energy, cap))


class Scatter(ABC):
    """S = ZᵀZ / n for n whitened residuals Z.

    ``matrix`` is ZᵀZ or ZZᵀ, which have the same non-zero eigenvalues.
    """

    matrix: Array

    def __init__(self, residuals: Residuals, whitening: Whitening) -> None:
        self.residuals, self.whitening = residuals, whitening

    @property
    def trace(self) -> float:
        """The total variance."""
        return float(np.trace(self.matrix)) / len(self.residuals)

    @property
    def squared_norm(self) -> float:
        """The sum of the squared entries of S."""
        return float(np.vdot(self.matrix, self.matrix)) / len(self.residuals) ** 2

    @abstractmethod
    def solve(self, templates: Array, ridge: float, used: Array | None = None) -> Array:
        """Return (S / ridge + I)⁻¹ a, on the sensors, from the trials in ``used``."""


class TrialScatter(Scatter):
    """The Gram form, for fewer trials than features. It solves by Woodbury's identity."""

    def __init__(
        self, residuals: Residuals, whitening: Whitening, gram: Array, robust: bool
    ) -> None:
        super().__init__(residuals, whitening)
        self.weights = np.ones((len(gram), 1))
        if robust:
            self.weights = trial_weights(np.diag(gram))[:, None]
            gram *= self.weights
            gram *= self.weights.T
        self.matrix = gram

    def solve(self, templates: Array, ridge: float, used: Array | None = None) -> Array:
        """Return (S / ridge + I)⁻¹ a, on the sensors, from the trials in ``used``."""
        rows = np.arange(len(self.matrix)) if used is None else used
        gram = self.matrix.copy() if used is None else self.matrix[np.ix_(used, used)]
        gram.flat[:: len(gram) + 1] += len(gram) * ridge
        overlap = self.weights * self.residuals.project(self._precision(templates))
        coefficients = np.zeros_like(overlap)
        coefficients[rows] = np.linalg.solve(gram, overlap[rows])
        explained = self.residuals.combine(self.weights * coefficients)
        return self._precision(templates - explained)

    def _precision(self, patterns: Array) -> Array:
        return self.whitening.backward(self.whitening.forward(patterns))


class FeatureScatter(Scatter):
    """The usual form, for more trials than features."""

    def __init__(
        self, residuals: Residuals, whitening: Whitening, robust: bool
    ) -> None:
        super().__init__(residuals, whitening)
        self.cells = whitened_rows(residuals, whitening)
        if robust:
            energy = np.einsum("np,np->n", self.cells, self.cells)
            self.cells *= trial_weights(energy)[:, None]
        self.matrix = self.cells.T @ self.cells

    def solve(self, templates: Array, ridge: float, used: Array | None = None) -> Array:
        """Return (S / ridge + I)⁻¹ a, on the sensors, from the trials in ``used``."""
        left_out = self.cells[:0] if used is None else np.delete(self.cells, used, 0)
        matrix = self.matrix - left_out.T @ left_out
        matrix /= (len(self.cells) - len(left_out)) * ridge
        matrix.flat[:: len(matrix) + 1] += 1
        white = self.whitening.forward(templates)
        solved = np.linalg.solve(matrix, white.reshape(len(white), -1).T)
        return self.whitening.backward(solved.T.reshape(white.shape))


def whitened_rows(
    residuals: Residuals, whitening: Whitening, rows: slice = slice(None)
) -> Array:
    """Return the whitened residuals as (trials, features)."""
    cells = np.empty((len(residuals), *whitening.variance[rows].shape))
    for block in blocks(len(cells), residuals.trials[0].size):
        cells[block] = whitening.forward(residuals[block], rows)
    return cells.reshape(len(cells), -1)


def make_scatter(
    residuals: Residuals, whitening: Whitening, robust: bool = False
) -> Scatter:
    """Return the scatter of whitened residuals; ``robust`` tames outlying trials."""
    if len(residuals) > whitening.variance.size:
        return FeatureScatter(residuals, whitening, robust)
    gram = np.zeros((len(residuals), len(residuals)))
    # Half of the spatial axes at a time halves the memory.
    half = (len(whitening.variance) + 1) // 2
    for start in range(0, len(whitening.variance), half):
        cells = whitened_rows(residuals, whitening, slice(start, start + half))
        gram += cells @ cells.T
        del cells
    return TrialScatter(residuals, whitening, gram, robust)
