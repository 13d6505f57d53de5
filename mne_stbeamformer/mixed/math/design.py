"""The matrices of a mixed model, and what they can identify."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ...core.typing import Array


@dataclass(frozen=True)
class Block:
    """Columns whose coefficients vary together over levels, numbered from 0."""

    columns: Array
    levels: Array

    @property
    def width(self) -> int:
        """The number of random effects in each level."""
        return self.columns.shape[1]

    @property
    def n_levels(self) -> int:
        """The number of people, or items."""
        return int(self.levels.max()) + 1

    def matrix(self) -> sparse.csr_array:
        """Return Z, with the columns of one level side by side."""
        n_rows, width = self.columns.shape
        places = self.levels[:, None] * width + np.arange(width)
        return sparse.csr_array(
            (self.columns.ravel(), places.ravel(), width * np.arange(n_rows + 1)),
            shape=(n_rows, self.n_levels * width),
        )

    def products(self, values: Array) -> Array:
        """Return Zᵀ values, as (levels, width, columns of ``values``)."""
        return (self.matrix().T @ values).reshape(self.n_levels, self.width, -1)

    def predict(self, effects: Array) -> Array:
        """Return Z effects, for effects of shape (levels, width)."""
        return np.sum(self.columns * effects[self.levels], axis=1)


def independent_columns(matrix: Array) -> Array:
    """Mark the columns that earlier ones do not explain, with lme4's tolerance."""
    basis = np.empty(matrix.shape[::-1])
    kept = np.zeros(matrix.shape[1], bool)
    for index, column in enumerate(matrix.T):
        rest, earlier = column, basis[: kept.sum()]
        for _ in range(2):  # The second pass removes the rounding errors of the first.
            rest = rest - (earlier @ rest) @ earlier
        if (size := np.linalg.norm(rest)) > 1e-7 * np.linalg.norm(column):
            basis[len(earlier)], kept[index] = rest / size, True
    return kept


def standardize(matrix: Array) -> tuple[Array, Array]:
    """Return orthogonal columns of mean square 1, and T: they are ``matrix @ T``."""
    if not matrix.shape[1]:
        return matrix, np.empty((0, 0))
    basis, triangle = np.linalg.qr(matrix)
    size = np.sqrt(len(matrix))
    return size * basis, linalg.solve_triangular(triangle, size * np.eye(len(triangle)))


def level_means(values: Array, levels: Array) -> Array:
    """Return, for each row of a matrix, the mean of the rows of its level."""
    sums = Block(np.ones((len(levels), 1)), levels).products(values)[:, 0]
    return (sums / np.bincount(levels)[:, None])[levels]


def unidentified(fixed: Array, blocks: list[Block]) -> tuple[Array, Array]:
    """Mark the blocks whose variances no response could determine.

    The covariance of the response is linear in the variances. If a change in them
    leaves the covariance of the residuals as it is, no likelihood can see it. Both
    covariances are compared by their product with a few arbitrary vectors.

    Returns the blocks that take part in such a change, and among them those whose
    change moves the standard errors of the fixed effects.
    """
    basis = standardize(fixed)[0] / np.sqrt(len(fixed))
    probes = np.random.default_rng(0).normal(size=(len(fixed), 3))
    probes[:, :2] -= basis @ (basis.T @ probes[:, :2])
    images, owners = [probes], [-1]
    for index, block in enumerate(blocks):
        z = standardize(block.columns)[0]
        sums = Block(z, block.levels).products(probes)[block.levels]
        for i, j in zip(*np.tril_indices(block.width), strict=True):
            images.append(z[:, [i]] * sums[:, j] + z[:, [j]] * sums[:, i])
            owners.append(index)
    whole = np.array(images)
    whole /= np.linalg.norm(whole, axis=(1, 2), keepdims=True) + 1e-300
    seen = whole[..., :2] - basis @ (basis.T @ whole[..., :2])
    hidden, idle = _null_projector(seen), _null_projector(whole)
    belongs = np.arange(len(blocks))[:, None] == owners
    return belongs @ np.diag(hidden) > 1e-6, belongs @ np.diag(hidden - idle) > 1e-6


def _null_projector(images: Array) -> Array:
    flat = images.reshape(len(images), -1)
    values, axes = np.linalg.eigh(flat @ flat.T)
    null = axes[:, values < 1e-13]
    return null @ null.T
