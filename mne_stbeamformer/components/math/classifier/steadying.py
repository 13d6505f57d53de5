"""Trials whitened twice: by the noise of the recording, and then each by its own.

Noise is not the same in all trials. A blink, a burst of alpha or a loose electrode
makes a few spatial directions loud for one trial. Turning those down in that trial
keeps what its other directions say, where rejecting it would lose them.
"""

from dataclasses import dataclass

import numpy as np

from ....core.batches import blocks
from ....core.typing import Array
from ..noise.whitening import Whitening


@dataclass(frozen=True)
class Steadier:
    """Maps trials to (temporal axes, spatial axes) arrays of about unit variance.

    ``noise`` is the variance of each entry after ``whitening``.
    """

    centre: Array
    whitening: Whitening
    noise: Array

    def __call__(self, trials: Array) -> Array:
        """Return the whitened trials, each divided by its own spatial covariance."""
        steadied = np.empty((len(trials), *self.noise.shape))
        for block in blocks(len(trials), trials[0].size):
            white = self.whitening.forward(trials[block] - self.centre)
            steadied[block] = self._steady(np.ascontiguousarray(white))
        return steadied

    @property
    def trust(self) -> float:
        """The weight of the recording's covariance against a trial's own.

        A trial says less about its covariance the more channels it has per sample.
        """
        samples, channels = (self.noise.sum(axis=axis).max() for axis in (0, 1))
        return float(2 + 4 * channels / samples)

    def _steady(self, white: Array) -> Array:
        """Return Z (ZᵀZ / times + trust · energy · I)⁻¹, of the size of the noise."""
        _, n_times, n_channels = white.shape
        level = self.noise.mean()
        # Four more values of the usual size matter only where a trial has few.
        squares = np.einsum("ntc,ntc->n", white, white) + 4 * level
        energy = (squares / (self.noise.size + 4))[:, None, None]
        white = white / np.sqrt(energy)
        loading = self.trust * np.eye(min(n_times, n_channels))
        if n_channels <= n_times:
            steadied = white @ np.linalg.inv(white.mT @ white / n_times + loading)
        else:
            steadied = np.linalg.inv(white @ white.mT / n_times + loading) @ white
        # This undoes the division for a trial whose directions are all equally loud.
        return steadied * (self.trust + max(1, n_channels / n_times)) * np.sqrt(level)
