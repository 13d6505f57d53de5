"""The temporal axes in classifiers that version 0.2 pickled from long trials."""

from dataclasses import dataclass

import numpy as np
from scipy import fft


@dataclass(frozen=True)
class Cosines:
    """Orthonormal cosines, of which the slowest are rotated."""

    rotation: np.ndarray

    def matrix(self, n_times: int) -> np.ndarray:
        """Return them as (times, axes)."""
        axes, count = fft.dct(np.eye(n_times), norm="ortho"), len(self.rotation)
        axes[:, :count] = axes[:, :count] @ self.rotation
        return axes
