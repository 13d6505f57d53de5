"""Regression ERPs by least squares, with errors that allow for correlated noise."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse, stats
from scipy.linalg import lapack

from ...core.batches import blocks
from ...core.typing import Array
from .design import EventModel, Pieces, by_model

# So many independent stretches give a standard error about 40 degrees of freedom.
_N_STRETCHES = 40
# A stretch is so many responses long, so that little of the noise spans two of them.
_LEAST_LENGTH = 4
# A variance that is inflated so much is infinite but for rounding.
_SINGULAR = 1e9


class Confounded(ValueError):
    """The design cannot tell some columns apart; ``args[0]`` is their share in that."""


@dataclass(frozen=True)
class Problem:
    """(channels, rows) data, their design, and each row's weight.

    If the pieces ``have_offsets``, as after a baseline, each gets a constant.
    """

    data: Array
    design: sparse.csr_array
    weights: Array
    pieces: Pieces
    have_offsets: bool

    def stretches(self, longest: int) -> list[slice]:
        """Cut the rows into parts with about as many events, and never cut an epoch."""
        is_heard = np.diff(self.design.indptr) > 0
        heard = np.cumsum(self.weights * is_heard)
        edges = self.pieces.edges
        if self.pieces.hear_outside:
            longest = max(longest, edges[1])
        count = self.weights.sum() // (_LEAST_LENGTH * longest)
        count = int(np.clip(count, 2, _N_STRETCHES))
        cuts = np.searchsorted(heard, heard[-1] * np.arange(1, count) / count)
        if self.pieces.hear_outside:
            cuts = edges[np.searchsorted(edges, cuts)]
        cuts = np.unique(np.r_[0, cuts, edges[-1]])
        return [slice(a, b) for a, b in zip(cuts, cuts[1:], strict=False)]

    def moments(self, rows: slice) -> tuple[sparse.csr_array, Array, Array]:
        """Return XᵀWX and XᵀWy of some rows. Offsets take SᵀS from the former."""
        design, weights = self.design[rows], self.weights[rows]
        weighted = design.copy()
        weighted.data *= np.repeat(weights, np.diff(design.indptr))
        products = np.zeros((design.shape[1], len(self.data)))
        for some in blocks(len(weights), len(self.data), 2**19):
            products += weighted[some].T @ self.data[:, rows][:, some].T
        sums = np.zeros((0, design.shape[1]))
        if self.have_offsets:
            piece = np.searchsorted(
                self.pieces.edges, np.arange(rows.start, rows.stop), "right"
            )
            piece -= piece[0]
            totals = np.maximum(np.bincount(piece, weights), 1e-300)
            cells = piece, np.arange(len(piece))
            means = sparse.csr_array((weights / np.sqrt(totals[piece]), cells))
            sums = (means @ design).toarray()
            products -= sums.T @ (means @ self.data[:, rows].T)
        return design.T @ weighted, products, sums


@dataclass(frozen=True)
class Solution:
    """(columns, channels) ``coefficients``, and the ``inverse`` of XᵀWX.

    ``scores`` holds each stretch's XᵀW(y - Xβ), and ``shares`` its part of each
    column's information.
    """

    coefficients: Array
    inverse: Array
    scores: list[Array]
    shares: Array

    @classmethod
    def of(
        cls,
        problem: Problem,
        models: list[EventModel],
        progress: Callable[[list[slice]], Iterable[slice]] = iter,
    ) -> "Solution":
        """Solve the normal equations once for all channels."""
        stretches = problem.stretches(max(len(model.lags) for model in models))
        parts = [problem.moments(rows) for rows in progress(stretches)]
        gram = np.zeros((problem.design.shape[1],) * 2)
        for own, _, _ in parts:
            gram += own.toarray()
        sizes = np.diag(gram).copy()
        if not sizes.all():
            raise Confounded(sizes == 0)
        if problem.have_offsets:
            sums = np.concatenate([own for *_, own in parts])
            gram -= sums.T @ sums
            _pin_levels(gram, sizes, models)
        inverse = _inverse(gram, sizes)
        coefficients = inverse @ sum(products for _, products, _ in parts)
        for own, products, sums in parts:
            products -= own @ coefficients - sums.T @ (sums @ coefficients)
        shares = np.array([own.diagonal() for own, _, _ in parts]) / sizes
        return cls(coefficients, inverse, [scores for _, scores, _ in parts], shares)

    @property
    def n_stretches(self) -> Array:
        """Among how many equal stretches each column's events are in effect spread."""
        return 1 / np.sum(self.shares**2, axis=0)

    def standard_errors(self, transform: Callable[[Array], Array]) -> Array:
        """Return those of a linear ``transform`` of the coefficients.

        This is the cluster-robust sandwich (Liang and Zeger, 1986): it takes only the
        stretches to be independent. Few of them widen it as Student's t would, and
        with a single one the error is unknown.
        """
        rows = transform(self.inverse)
        variance = sum((rows @ scores) ** 2 for scores in self.scores)
        freedom = np.where(self.n_stretches > 1.001, self.n_stretches - 1, np.nan)
        widening = stats.t.ppf(0.975, freedom) / stats.norm.ppf(0.975)
        return np.sqrt(variance) * (widening * np.sqrt(1 + 1 / freedom))[:, None]

    def inflation(self, models: list[EventModel], width: int) -> list[float]:
        """Return how many times overlap raises the variance of each response.

        Slow waves suffer most, so it is the worst for a peak of ``width`` samples.
        """
        found = []
        columns = by_model(np.arange(len(self.inverse)), models)
        for model, terms in zip(models, columns, strict=True):
            peak = np.hanning(min(width, len(model.lags)) + 2)[1:-1]
            places = np.arange(len(model.lags) - len(peak) + 1)
            peaks = np.zeros((len(places), len(model.lags)))
            peaks[places[:, None], places[:, None] + np.arange(len(peak))] = peak
            variance = [
                np.vecdot(peaks @ self.inverse[np.ix_(own, own)], peaks).max()
                for own in terms
            ]
            alone = np.diag(np.linalg.inv(model.values.T @ model.values))
            found.append(float(np.max(variance / alone) / (peak @ peak)))
        return found


def _pin_levels(gram: Array, sizes: Array, models: list[EventModel]) -> None:
    """Fix the level of responses that fill their epochs, which offsets absorb."""
    lengths = [len(model.lags) for model in models for _ in model.values.T]
    levels = np.repeat(np.eye(len(lengths)), lengths, axis=0)
    levels /= np.sqrt(sizes @ levels)
    values, vectors = np.linalg.eigh(levels.T @ gram @ levels)
    free = sizes[:, None] * levels @ vectors[:, values < 1 / _SINGULAR]
    gram += free @ free.T


def _inverse(gram: Array, sizes: Array) -> Array:
    scale = np.outer(sizes, sizes) ** -0.5
    gram = gram * scale
    factor, failed = lapack.dpotrf(gram)
    if not failed:
        upper = lapack.dpotri(factor, overwrite_c=True)[0]
        if np.diag(upper).max() < _SINGULAR:
            return (upper + np.triu(upper, 1).T) * scale
    values, vectors = np.linalg.eigh(gram)
    is_null = values <= max(values[0], 1 / _SINGULAR)
    raise Confounded(np.sum(vectors[:, is_null] ** 2, axis=1))
