"""The linear discriminants of classifiers that versions 0.1 and 0.2 pickled."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Discriminants:
    """One per class. Version 0.1 also kept a ``whitening``, to damp noisy trials."""

    centre: np.ndarray
    patterns: np.ndarray
    filters: np.ndarray
    whitening: Any = None

    def __call__(self, trials: np.ndarray) -> np.ndarray:
        """Return (trials, classes) scores."""
        offsets = np.sum(self.filters * (self.centre + self.patterns / 2), axis=(1, 2))
        scores = np.tensordot(trials, self.filters, ((1, 2), (1, 2))) - offsets
        if self.whitening is None:
            return scores
        whiten = self.whitening.forward
        energy = [np.mean(whiten(trial[None] - self.centre) ** 2) for trial in trials]
        return (
            scores / np.sqrt(np.add(energy, 4 / self.whitening.variance.size))[:, None]
        )
