"""The deviance of a linear mixed model, and its gradient.

The response has covariance σ²V, with V = I + Σ Z S² Zᵀ over the blocks. The parameters
are the entries of the symmetric roots S. They need no bounds, and a variance of zero or
a correlation of ±1 is an ordinary minimum in them. The fixed effects and σ² are solved
for. After one pass over the rows, only cross-products are used.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from ...core.typing import Array
from .design import Block


@dataclass(frozen=True)
class Evaluation:
    """The model at one value of its parameters."""

    deviance: float
    gradient: Array
    coefficients: Array
    covariance: Array
    noise: float
    effects: list[Array]


class Likelihood:
    """Cross-products of the design, from which the deviance follows.

    The grouping with the most effects, called main, is eliminated level by level. The
    other groupings and the fixed effects then make up one dense system.
    """

    def __init__(self, response: Array, fixed: Array, blocks: list[Block]) -> None:
        self.n_rows, self.n_fixed = fixed.shape
        self.widths = [block.width for block in blocks]
        levels = max(blocks, key=lambda block: block.width * block.n_levels).levels
        self._lower = [np.tril_indices(width) for width in self.widths]
        self._main: dict[int, slice] = {}
        self._other: dict[int, Array] = {}
        n_main = self._n_other = 0
        for index, block in enumerate(blocks):
            if np.array_equal(block.levels, levels):
                self._main[index] = slice(n_main, n_main + block.width)
                n_main += block.width
            else:
                places = np.arange(block.n_levels * block.width)
                self._other[index] = self._n_other + places.reshape(-1, block.width)
                self._n_other += len(places)
        main = Block(np.hstack([blocks[i].columns for i in self._main]), levels)
        rest = sparse.hstack(
            [blocks[i].matrix() for i in self._other]
            + [sparse.csr_array(np.c_[fixed, response])]
        )
        self._within = main.products(main.columns)
        self._between = (
            (main.matrix().T @ rest).toarray().reshape(main.n_levels, n_main, -1)
        )
        self._rest = (rest.T @ rest).toarray()

    def roots(self, parameters: Array) -> list[Array]:
        """Unpack each block's S."""
        roots, start = [], 0
        for width, (rows, columns) in zip(self.widths, self._lower, strict=True):
            root = np.empty((width, width))
            entries = parameters[start : (start := start + len(rows))]
            root[rows, columns] = root[columns, rows] = entries
            roots.append(root)
        return roots

    def parameters(self, roots: list[Array]) -> Array:
        """Pack the lower triangles."""
        return np.concatenate([r[i] for r, i in zip(roots, self._lower, strict=True)])

    def freedom(self, reml: bool) -> int:
        """Return the degrees of freedom of σ²."""
        return self.n_rows - reml * self.n_fixed

    def __call__(self, parameters: Array, reml: bool) -> Evaluation:
        """Evaluate -2 log likelihood, restricted or not."""
        roots, n_other = self.roots(parameters), self._n_other
        log_det, within, between, rest = self._without_main(roots)
        scale = np.eye(len(rest) - 1)
        for index, places in self._other.items():
            scale[places[:, :, None], places[:, None]] = roots[index]
        system = scale @ rest[:-1, :-1] @ scale
        system[np.arange(n_other), np.arange(n_other)] += 1
        factor = np.linalg.cholesky(system)
        whitener = linalg.solve_triangular(
            factor, scale, lower=True, check_finite=False
        )
        solution = whitener.T @ (whitener @ rest[:-1, -1])
        to_residual = np.append(-solution, 1)
        noise = rest[-1] @ to_residual / self.freedom(reml)
        if not noise > 0:
            raise np.linalg.LinAlgError("The model leaves no residual.")
        # Only the restricted likelihood integrates over the fixed effects too.
        integrated = whitener[: None if reml else n_other]
        log_det += 2 * np.log(np.diag(factor)[: len(integrated)]).sum()

        slopes, effects = [], []
        for index, root in enumerate(roots):
            if index in self._main:
                own = self._main[index]
                gram, cross = within[:, own, own], between[:, own]
            else:
                places = self._other[index]
                gram, cross = rest[places[:, :, None], places[:, None]], rest[places]
            pull, explained = cross @ to_residual, cross[..., :-1] @ integrated.T
            by_variance = (gram - explained @ explained.mT).sum(axis=0)
            by_root = 2 * (by_variance - pull.T @ pull / noise) @ root
            slopes.append(by_root + by_root.T - np.diag(np.diag(by_root)))
            effects.append(pull @ root @ root)
        return Evaluation(
            log_det + self.freedom(reml) * (1 + np.log(2 * np.pi * noise)),
            self.parameters(slopes),
            solution[n_other:],
            noise * whitener[:, n_other:].T @ whitener[:, n_other:],
            noise,
            effects,
        )

    def _without_main(self, roots: list[Array]) -> tuple[float, Array, Array, Array]:
        """Return log |V| and the cross-products through V⁻¹, for the main part of V."""
        root = np.zeros(self._within.shape[1:])
        for index, own in self._main.items():
            root[own, own] = roots[index]
        systems = np.eye(len(root)) + root @ self._within @ root
        inverses = np.linalg.inv(systems)
        shrink = root @ inverses @ root
        fitted = shrink @ self._between
        return (
            np.linalg.slogdet(systems)[1].sum(),
            self._within - self._within @ shrink @ self._within,
            self._between - self._within @ fitted,
            self._rest - np.tensordot(self._between, fitted, ([0, 1], [0, 1])),
        )
