"""Difference waves that artefacts cannot own."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...core.batches import blocks
from ...core.contrast import Labellings
from ...core.residuals import Residuals, combine
from ...core.subspace import spatial_covariance
from ...core.typing import Array
from .noise.background import Background
from .noise.layout import Layout

# With fewer trials, no real effect could stand out from chance and be spared.
_LEAST_TRIALS_TO_DENOISE = 40
# A component that rivals the whole background is slow, so these cosines show it.
_N_COSINES = 40
# An imbalance of up to this many standard errors is put down to chance.
CHANCE = 3


def difference_waves(trials: Array, sides: Array) -> Array:
    """Return for each row of ``sides`` the mean of side +1 minus any side -1."""
    first, second = sides.T > 0, sides.T < 0
    weights = first / first.sum(axis=0) - second / np.maximum(second.sum(axis=0), 1)
    return combine(trials, weights)


@dataclass(frozen=True)
class Averager:
    """Trials with their weights, their spatial covariance, and any dominant noise."""

    trials: Array
    weights: Array
    covariance: Array
    nuisance: Array

    @classmethod
    def of(
        cls, trials: Array, types: Array, weights: Array, denoise: bool
    ) -> "Averager":
        """Do the work that needs no labels."""
        residuals = Residuals.around(trials, weights > 0)
        nuisance = np.empty((len(trials), 0))
        is_enough = np.count_nonzero(weights) >= _LEAST_TRIALS_TO_DENOISE
        if denoise and is_enough and residuals.pilot().any():
            background = Background.fit(residuals, Layout(types, n_cosines=_N_COSINES))
            nuisance = background.dominant_scores(residuals)
        return cls(trials, weights, channel_covariance(residuals, weights), nuisance)

    @property
    def n_samples(self) -> int:
        """How many samples the covariance is from."""
        return int(np.count_nonzero(self.weights)) * self.trials.shape[2]

    @cached_property
    def peakiness(self) -> float:
        """How much more the noisiest channel varies at its worst time than on average.

        Blinks that follow the stimulus come at one time, where chance thus adds more.
        """
        traces = self.trials[self.weights > 0, np.argmax(np.diag(self.covariance))]
        variance = traces.var(axis=0)
        return float(variance.max() / variance.mean()) if variance.any() else 1.0

    def waves(self, labellings: Labellings) -> tuple[Array, Array]:
        """Return each labelling's wave, and its error variance in trials' variances.

        What chance puts of a dominant component into a contrast is taken out.
        """
        coefficients = labellings.coefficients(self.weights).T
        errors = np.sum(coefficients**2, axis=0)
        imbalance = self.nuisance.T @ coefficients
        chance = CHANCE * np.sqrt(errors / np.count_nonzero(self.weights))
        coefficients -= self.nuisance @ np.where(
            np.abs(imbalance) < chance, imbalance, 0
        )
        return combine(self.trials, coefficients), errors


def channel_covariance(residuals: Residuals, weights: Array) -> Array:
    """Return the weighted spatial covariance of centred trials."""
    total = np.zeros((residuals.trials.shape[1],) * 2)
    for block in blocks(len(residuals), residuals.trials[0].size):
        part = residuals[block]
        if not np.all(weights[block] == 1):
            part *= np.sqrt(weights[block, None, None])
        total += len(part) * spatial_covariance(part)
    return total / weights.sum()
