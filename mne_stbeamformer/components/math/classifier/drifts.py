"""Offsets and drifts that dwarf the rest of a trial, as in unfiltered recordings.

Left as they are, they would own the spatial axes of the noise model and set its floor.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import legvander

from ....core.typing import Array

_N_COURSES = 8
# A slow course is a drift at this many times the variance of the fourth strongest.
_MOST = 10.0


@dataclass(frozen=True)
class Drifts:
    """Orthonormal (times, drifts) courses, and the factors that turn them down."""

    courses: Array
    gains: Array

    @classmethod
    def of(cls, trials: Array) -> "Drifts":
        """Find them without labels; ordinary epochs have none."""
        n_times = trials.shape[2]
        if n_times < 2 * _N_COURSES:
            return cls(np.zeros((n_times, 0)), np.zeros(0))
        basis = np.linalg.qr(legvander(np.linspace(-1, 1, n_times), _N_COURSES - 1))[0]
        slow = trials @ basis
        slow -= np.median(slow, axis=0)
        # Every channel counts the same whatever its unit, and artefacts are capped.
        sizes = np.linalg.norm(slow, axis=2)
        typical = np.median(sizes, axis=0)
        if not typical.any():
            return cls(np.zeros((n_times, 0)), np.zeros(0))
        scale = np.maximum(sizes, 3 * typical)[:, typical > 0, None]
        slow = (slow[:, typical > 0] / scale).reshape(-1, _N_COURSES)
        axes = np.linalg.eigh(slow.T @ slow)[1]
        variance = np.median((slow @ axes) ** 2, axis=0)
        usual = max(np.sort(variance)[-4], 1e-9 * variance.max())
        is_drift = variance > _MOST * usual
        # The larger a drift, the less it can tell, so the less of it is left.
        gains = np.sqrt(_MOST) * usual / variance[is_drift]
        return cls(basis @ axes[:, is_drift], gains)

    def damp(self, waves: Array) -> Array:
        """Turn down the drifts of (..., times) waves."""
        if not len(self.gains):
            return waves
        return waves - (waves @ self.courses * (1 - self.gains)) @ self.courses.T
