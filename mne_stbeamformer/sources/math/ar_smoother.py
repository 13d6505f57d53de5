"""The exact Kalman filter and smoother of many noisy first-order autoregressions.

The dynamic beamformer (Bahramisharif's thesis, eq. 6.3 and 6.4) reduces to this model
of the unit-gain beamformer's output z.

For z = s + noise, the smoothed s solves (I + r Λ) s = z, where Λ is the tridiagonal
precision of the stationary process. Elimination down that matrix is the Kalman filter,
and substitution back up is the smoother. Each step works on thousands of sources.
"""

from dataclasses import dataclass
from itertools import chain, repeat

import numpy as np

from ...core.batches import blocks
from ...core.typing import Array
from .filters import reciprocal

_CHECK_EVERY = 32
# The rows that one step touches should fit in the processor's cache.
_MOST_SOURCES = 6000


@dataclass(frozen=True)
class Dynamics:
    """Per source: s[t] = coefficient s[t - 1] + innovation, seen through white noise.

    ``innovation`` and ``noise`` are variances. The thesis calls the first two a and q.
    """

    coefficient: Array
    innovation: Array
    noise: Array

    def __getitem__(self, rows: slice) -> "Dynamics":
        """Return the dynamics of some sources."""
        return Dynamics(self.coefficient[rows], self.innovation[rows], self.noise[rows])

    @property
    def variance(self) -> Array:
        """The stationary variance of each source."""
        return self.innovation / (1 - self.coefficient**2)

    @property
    def smoothing(self) -> Array:
        """The ratio of noise to innovation; at 0, the observations pass unchanged."""
        return self.noise / np.where(self.innovation > 0, self.innovation, 1)

    def spectrum(self, frequencies: Array) -> Array:
        """Return the states' (sources, frequencies) power, by cycles per sample."""
        turned = np.outer(self.coefficient, np.exp(2j * np.pi * frequencies))
        return self.innovation[:, None] / np.abs(1 - turned) ** 2

    def error_variance(self, causal: bool) -> Array:
        """Return the expected squared error of each state, far from the ends."""
        a, q, r = self.coefficient, self.innovation, self.noise
        root = np.sqrt((q + r * (1 - a) ** 2) * (q + r * (1 + a) ** 2))
        return q * r * reciprocal((root + q + r * (1 - a**2)) / 2 if causal else root)

    def peaks(self) -> tuple[Array, Array]:
        """Return 0, for no rhythm, and the frequency that halves the power."""
        ratio = (1 - self.coefficient) / (1 + self.coefficient)
        return np.zeros_like(ratio), np.arctan(ratio) / np.pi


def estimate_states(
    values: Array, dynamics: Dynamics, segments: list[slice], causal: bool
) -> None:
    """Replace zero-mean (times, ..., sources) observations by the expected states.

    The state starts afresh in each segment of the first axis.
    """
    n_sources = values.shape[-1]
    width = -(-n_sources // -(-n_sources // _MOST_SOURCES))
    for part in blocks(n_sources, 1, width):
        _estimate(values[..., part], dynamics[part], segments, causal)


def _estimate(
    values: Array, dynamics: Dynamics, segments: list[slice], causal: bool
) -> None:
    coupling = dynamics.smoothing * dynamics.coefficient
    # The diagonal is smaller by this much at both ends, where a neighbour is missing.
    corner = coupling * dynamics.coefficient
    longest = max(segment.stop - segment.start for segment in segments)
    pivots = _inverse_pivots(1 + dynamics.smoothing, coupling, corner, longest)
    for segment in segments:
        rows = values[segment]
        _eliminate(rows, pivots, coupling)
        if causal:
            _end_each_row(rows, pivots, corner)
        else:
            _end_each_row(rows[-1:], [pivots[min(len(rows), len(pivots)) - 1]], corner)
            _substitute(rows, pivots, coupling)


def _inverse_pivots(
    first: Array, coupling: Array, corner: Array, n_times: int
) -> list[Array]:
    """Return 1 / pivot for each time, until it no longer changes."""
    diagonal, squared = first + corner, coupling**2
    pivots = [1 / first]
    while len(pivots) < n_times:
        pivot = squared * pivots[-1]
        np.subtract(diagonal, pivot, out=pivot)
        pivots.append(np.reciprocal(pivot, out=pivot))
        if not len(pivots) % _CHECK_EVERY and np.all(
            np.abs(pivot - pivots[-2]) <= 1e-15 * pivot
        ):
            break
    return pivots


def _eliminate(rows: Array, pivots: list[Array], coupling: Array) -> None:
    carried = np.zeros_like(rows[0])
    for row, pivot in zip(rows, chain(pivots, repeat(pivots[-1])), strict=False):
        row += carried
        row *= pivot
        np.multiply(row, coupling, out=carried)


def _end_each_row(rows: Array, pivots: list[Array], corner: Array) -> None:
    """Rescale eliminated rows as if each were the last, which gives filtered states."""
    for row, pivot in zip(rows, pivots, strict=False):
        row /= 1 - corner * pivot
    rows[len(pivots) :] /= 1 - corner * pivots[-1]


def _substitute(rows: Array, pivots: list[Array], coupling: Array) -> None:
    later, carried = rows[-1], np.empty_like(rows[0])
    gain = coupling * pivots[-1]
    for time in range(len(rows) - 2, -1, -1):
        if time < len(pivots):
            np.multiply(coupling, pivots[time], out=gain)
        np.multiply(later, gain, out=carried)
        later = rows[time]
        later += carried
