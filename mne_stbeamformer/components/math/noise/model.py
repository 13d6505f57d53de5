"""The noise of one person's trials: a background, plus their sample covariance."""

from dataclasses import dataclass, replace

import numpy as np

from ....core.residuals import Residuals
from ....core.typing import Array
from .outliers import trial_weights
from .ridge import Ridge
from .whitening import Whitening


@dataclass(frozen=True)
class NoiseModel:
    """Σ = I + ZᵀWZ / λ, for centred trials Z after ``whitening``.

    The ridge holds held-out trials too, with no weight, so that they can be scored. Its
    last row is an epoch of zeros, the origin of ``absolute_amplitude``. ``leverage`` is
    the fraction by which an amplitude shrinks because the whitening saw its trial.
    """

    whitening: Whitening
    ridge: Ridge
    leverage: float = 0.0

    @classmethod
    def of(
        cls,
        residuals: Residuals,
        whitening: Whitening,
        penalty: float = np.inf,
        robust: bool = False,
    ) -> "NoiseModel":
        """Whiten the trials. With ``robust``, the loudest of them count for less."""
        white = np.empty((len(residuals) + 1, whitening.variance.size))
        whitening.rows(residuals, out=white[:-1])
        white[-1] = whitening.white(-residuals.means[:1])
        weights, rows = np.zeros(len(white)), residuals.rows
        weights[rows] = 1
        if robust:
            mean = weights @ white / len(rows)
            energy = np.vecdot(white, white) - 2 * (white @ mean) + mean @ mean
            weights[rows] = trial_weights(energy[rows])
        return cls(whitening, Ridge.of(white, weights, penalty))

    def with_penalty(self, penalty: float) -> "NoiseModel":
        """Return the model with another λ."""
        return replace(self, ridge=replace(self.ridge, penalty=penalty))

    def without(self, test: Array) -> "NoiseModel":
        """Return the model whose sample covariance lacks the ``test`` trials."""
        return replace(self, ridge=self.ridge.without(test))

    def solve(self, templates: Array) -> Array:
        """Return Σ⁻¹a for each (channels, times) template, up to a common factor."""
        solved = self.ridge.solve(self.whitening.white(templates))
        shape = self.whitening.variance.shape
        return self.whitening.backward(solved.reshape(len(templates), *shape))
