"""Closed forms of the task-specific estimates, for given regression weights Θ.

They are from chapter 5 of Bahramisharif's thesis, whose equations are numbered here.
With lead field L, sensors X and design Y, the sources S minimise

    ‖S‖² + α ‖ΘᵀS - Y‖² + ‖LS - X‖² / λ²,

where λ² = 0 makes LS = X a constraint. The rows of Θᵀ act as further sensors, so the
minimum norm needs only an update of their rank. No sources × sources matrix is formed.
"""

from dataclasses import dataclass

import numpy as np

from ....core.typing import Array


@dataclass(frozen=True)
class MinimumNorm:
    """A (sensors, sources) lead field and its regularised pseudo-inverse."""

    gain: Array
    kernel: Array
    exact: bool = False

    @classmethod
    def of(cls, gain: Array, lambda2: float) -> "MinimumNorm":
        """Return Lᵀ(LLᵀ + λ²I)⁻¹. For λ² = 0 that gives Sp (eq. 5.2)."""
        if lambda2 < 1e-6:
            # Squaring the lead field would lose the digits that an exact fit needs.
            left, values, right = np.linalg.svd(gain, full_matrices=False)
            kept = values > 1e-12 * values[0]
            factors = values[kept] / (values[kept] ** 2 + lambda2)
            return cls(gain, (right[kept].T * factors) @ left[:, kept].T, not lambda2)
        gram = gain @ gain.T + lambda2 * np.eye(len(gain))
        return cls(gain, gain.T @ np.linalg.inv(gram))

    def unresolved(self, sources: Array) -> Array:
        """Return (I - KL) s: the part of sources that the minimum norm K misses."""
        return sources - self.kernel @ (self.gain @ sources)


@dataclass(frozen=True)
class Kernels:
    """The estimate ``sensors @ X + design @ Y``."""

    sensors: Array
    design: Array

    def through(self, decoder: Array) -> Array:
        """Return the one kernel of X that results if Y is ``decoder @ X``."""
        return self.sensors + self.design @ decoder


def task_kernels(inverse: MinimumNorm, theta: Array, alpha: float) -> Kernels:
    """Return the kernels of the non-linear estimate Sn (eq. 5.6).

    With Y's least-squares fit in place of Y, they give the linear Sl (eq. 5.5).
    """
    unresolved = inverse.unresolved(theta)
    capacitance = np.eye(theta.shape[1]) + alpha * theta.T @ unresolved
    design = alpha * np.linalg.solve(capacitance, unresolved.T).T
    if inverse.exact:
        # A second projection removes the rounding by which the sensors would see it.
        design = inverse.unresolved(design)
    return Kernels(inverse.kernel - design @ (theta.T @ inverse.kernel), design)


def balanced_alpha(theta: Array) -> float:
    """Return α = m / Tr(ΘᵀΘ) for m sources (eq. 5.7), or 0 without weights."""
    size = float(np.sum(theta**2))
    return len(theta) / size if size else 0.0


def kernels_around(inverse: MinimumNorm, guess: Kernels, alpha: float = 1.0) -> Kernels:
    """Return the kernels of Sn for a few sources whose courses are given by ``guess``.

    Θ is an orthonormal basis of those sources, and their courses stand for Y. Each
    column gets ``alpha`` times the balanced α of a lone one. Otherwise every further
    source would take α from the others.
    """
    both = np.hstack([guess.sensors, guess.design])
    if not len(rows := np.flatnonzero(both.any(axis=1))):
        return Kernels(inverse.kernel, guess.design)
    basis, sizes, _ = np.linalg.svd(both[rows], full_matrices=False)
    kept = sizes > 1e-9 * sizes[0]
    theta = np.zeros((len(both), kept.sum()))
    theta[rows] = basis[:, kept]
    kernels = task_kernels(inverse, theta, alpha * balanced_alpha(theta[:, :1]))
    return Kernels(
        kernels.through(theta.T @ guess.sensors),
        kernels.design @ (theta.T @ guess.design),
    )
