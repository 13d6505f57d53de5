"""Regression ERPs by least squares, with errors that allow for correlated noise."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import sparse, stats
from scipy.linalg import blas, lapack

from ...core.batches import blocks
from ...core.typing import Array
from .design import EventModel, Pieces, by_model

# So many independent stretches give a standard error about 40 degrees of freedom.
_N_STRETCHES = 40
# A stretch is so many responses long, so that little of the noise spans two of them.
_LEAST_LENGTH = 4
# A variance that is inflated so much is infinite but for rounding.
_SINGULAR = 1e9
# The fewest and the most samples to handle at a time; few in a short recording.
_BLOCK = 2**14, 2**18

Progress: TypeAlias = Callable[[list[slice]], Iterable[slice]]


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

    def weighted(self, rows: slice) -> sparse.csr_array:
        """Return WX in some rows."""
        design = self.design[rows].copy()
        design.data *= np.repeat(self.weights[rows], np.diff(design.indptr))
        return design

    def levels(self, rows: slice) -> sparse.csr_array:
        """Return the L for which offsets take LᵀL from the weights of some rows."""
        weights, samples = self.weights[rows], np.arange(rows.start, rows.stop)
        piece = np.searchsorted(self.pieces.edges, samples, "right")
        piece -= piece[0]
        totals = np.maximum(np.bincount(piece, weights), 1e-300)
        cells = piece, np.arange(len(piece))
        return sparse.csr_array((weights / np.sqrt(totals[piece]), cells))

    def scores(self, rows: slice, coefficients: Array | None = None) -> Array:
        """Return XᵀW(y - Xβ) of some rows, or XᵀWy without coefficients."""
        design, weights = self.design[rows], self.weights[rows, None]
        levels = self.levels(rows) if self.have_offsets else None
        scores = np.empty((design.shape[1], len(self.data)))
        budget = np.clip(self.data.size // 64, *_BLOCK)
        for some in blocks(len(self.data), len(weights), budget):
            rest = self.data[some, rows].T.copy()
            if coefficients is not None:
                rest -= design @ coefficients[:, some]
            offsets = 0 if levels is None else levels.T @ (levels @ rest)
            rest *= weights
            rest -= offsets
            scores[:, some] = design.T @ rest
        return scores


@dataclass(frozen=True)
class Solution:
    """(columns, channels) ``coefficients``, and the ``inverse`` of XᵀWX.

    ``shares`` holds each of the ``stretches``' part of each column's information. The
    inverse can outweigh a short recording, so it is made in place and never copied.
    """

    problem: Problem
    stretches: list[slice]
    coefficients: Array
    inverse: Array
    shares: Array

    @classmethod
    def of(
        cls, problem: Problem, models: list[EventModel], progress: Progress = iter
    ) -> "Solution":
        """Solve the normal equations once for all channels."""
        stretches = problem.stretches(max(len(model.lags) for model in models))
        count = problem.design.shape[1]
        gram = np.zeros((count, count), order="F")
        products, parts = np.zeros((count, len(problem.data))), []
        for rows in progress(stretches):
            own = (problem.design[rows].T @ problem.weighted(rows)).tocoo()
            gram[own.coords] += own.data
            parts.append(own.diagonal())
            products += problem.scores(rows)
            if problem.have_offsets:
                sums = (problem.levels(rows) @ problem.design[rows]).toarray()
                _add_outer(gram, sums.T, -1)
        sizes = np.sum(parts, axis=0)
        if not sizes.all():
            raise Confounded(sizes == 0)
        if problem.have_offsets:
            _pin_levels(gram, sizes, models)
        _invert(gram, sizes)
        return cls(problem, stretches, gram @ products, gram, parts / sizes)

    @property
    def n_stretches(self) -> Array:
        """Among how many equal stretches each column's events are in effect spread."""
        return 1 / np.sum(self.shares**2, axis=0)

    def standard_errors(
        self, transform: Callable[[Array], Array], progress: Progress = iter
    ) -> Array:
        """Return those of a linear ``transform`` of the coefficients.

        This is the cluster-robust sandwich (Liang and Zeger, 1986): it takes only the
        stretches to be independent. Few of them widen it as Student's t would, and
        with a single one the error is unknown.
        """
        variance = np.zeros_like(self.coefficients)
        for rows in progress(self.stretches):
            variance += transform(self._change(rows)) ** 2
        freedom = np.where(self.n_stretches > 1.001, self.n_stretches - 1, np.nan)
        widening = stats.t.ppf(0.975, freedom) / stats.norm.ppf(0.975)
        return np.sqrt(variance) * (widening * np.sqrt(1 + 1 / freedom))[:, None]

    def _change(self, rows: slice) -> Array:
        """Return how far the residuals of some rows move the coefficients."""
        return self.inverse @ self.problem.scores(rows, self.coefficients)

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
                np.vecdot(peaks @ self.inverse[own, own], peaks).max()
                for own in (slice(term[0], term[-1] + 1) for term in terms)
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
    _add_outer(gram, free, 1)


def _add_outer(gram: Array, columns: Array, sign: int) -> None:
    if columns.size:
        blas.dgemm(sign, columns, columns, 1, gram, trans_b=True, overwrite_c=True)


def _invert(gram: Array, sizes: Array) -> None:
    """Invert in place. LAPACK works in the upper triangle, and leaves the lower one."""
    scale = sizes**-0.5
    gram *= scale
    gram *= scale[:, None]
    diagonal = np.diag(gram).copy()
    failed = lapack.dpotrf(gram, clean=False, overwrite_a=True)[1]
    failed = failed or lapack.dpotri(gram, overwrite_c=True)[1]
    if failed or not np.diag(gram).max() < _SINGULAR:
        np.fill_diagonal(gram, diagonal)
        values, vectors = np.linalg.eigh(gram, "L")
        is_null = values <= max(values[0], 1 / _SINGULAR)
        raise Confounded(np.sum(vectors[:, is_null] ** 2, axis=1))
    for column in range(len(gram)):
        gram[column:, column] = gram[column, column:]
    gram *= scale
    gram *= scale[:, None]
