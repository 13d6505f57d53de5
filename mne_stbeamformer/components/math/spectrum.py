"""A matrix of gains G, and the inverses of G + I / v for a whole grid of variances v.

On G's eigenvectors, all of those are diagonal. Leaving out a fold adds a few ranks to
G, which Woodbury's identity takes care of, so one decomposition can serve all folds.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import lapack

from ...core.typing import Array


@dataclass(frozen=True)
class Spectrum:
    """On its ``axes``, G is diag(``values``) + ``added``ᵀ ``added``."""

    values: Array
    axes: Array
    added: Array

    @classmethod
    def of(cls, gains: Array) -> "Spectrum":
        """Decompose a matrix."""
        values, axes = np.linalg.eigh(gains)
        return cls(values, axes, axes[:0])

    def plus(self, rows: Array) -> "Spectrum":
        """Return G + rowsᵀ rows. Columns beyond G's size are ignored."""
        return replace(self, added=rows[:, : len(self.axes)] @ self.axes)

    def times(self, rows: Array) -> Array:
        """Return G times each of some rows, on the axes."""
        products = rows * self.values
        if len(self.added):
            products += rows @ self.added.T @ self.added
        return products

    def inverses(self, variances: Array) -> "Inverses":
        """Return (G + I / v)⁻¹ for each variance."""
        widening = 1 + variances[:, None] * self.values.clip(0)
        diagonals, count = variances[:, None] / widening, len(self.added)
        roots = np.empty((len(variances), count, count))
        for root, diagonal in zip(roots, diagonals if count else [], strict=False):
            scaled = self.added * np.sqrt(diagonal)
            factor = lapack.dpotrf(np.eye(count) + scaled @ scaled.T)[0]
            root[:] = lapack.dtrtri(factor)[0]
        log_determinants = np.log(widening).sum(axis=1)
        log_determinants -= 2 * np.log(np.einsum("vkk->vk", roots)).sum(axis=1)
        return Inverses(diagonals, self.added, roots, log_determinants)


@dataclass(frozen=True)
class Inverses:
    """For each variance, V = D - D UᵀR RᵀU D on the axes, and log |I + vG|.

    D is diagonal, U is what was ``added`` to G, and R is a small triangular root.
    """

    diagonals: Array
    added: Array
    roots: Array
    log_determinants: Array

    def products(self, first: Array, second: Array) -> Array:
        """Return firstᵀ V second, as (rows, variances). ``second`` may be one row."""
        if len(second) == 1:
            products = first @ (self.diagonals * second).T
        else:
            products = (first * second) @ self.diagonals.T
        if len(self.added):
            products -= np.vecdot(self._through(first), self._through(second)).T
        return products

    def mixed(self, shares: Array, rows: Array) -> Array:
        """Return V times each row, summed with its (rows, variances) shares."""
        mixed = shares @ self.diagonals * rows
        if len(self.added):
            back = self._through(rows) @ self.roots.mT @ self.added
            mixed -= np.einsum("rv,vk,vrk->rk", shares, self.diagonals, back)
        return mixed

    def _through(self, rows: Array) -> Array:
        return self.diagonals[:, None] * rows @ self.added.T @ self.roots
