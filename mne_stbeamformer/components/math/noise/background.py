"""The background EEG or MEG: one covariance over channels times one over time."""

from dataclasses import dataclass, replace

import numpy as np

from ....core.residuals import Residuals, combine
from ....core.subspace import RANK_TOLERANCE, principal_axes, spatial_covariance
from ....core.typing import Array
from .cosines import along_time, cosines
from .layout import Layout
from .outliers import trial_weights
from .whitening import Whitening, leverage

# White noise is added: this share of the mean variance, and of each map's own. It keeps
# a template's errors in quiet directions from being amplified.
FLOOR = 0.1
# The other people's background counts as much as this many of a person's own trials.
_BORROWED_TRIALS = 100
# Components are turned down, in up to so many rounds, while one is this far above the
# noise.
_N_ROUNDS, _STRONG = 5, 3.0
# How far the variance along each pair of axes moves from their product to its own.
_OWN_VARIANCE = 0.7
# A dominant component has this share of the whole background's variance. In the real
# recordings of the benchmarks, the strongest has 2 to 6%.
_DOMINANCE = 0.1


@dataclass(frozen=True)
class Kronecker:
    """The covariance ``spatial`` ⊗ ``temporal``; the latter's mean variance is 1."""

    spatial: Array
    temporal: Array

    @classmethod
    def of(cls, trials: Array) -> "Kronecker":
        """Fit centred (trials, channels, times): first in space, then in time."""
        spatial = spatial_covariance(trials)
        variance, axes = principal_axes(spatial)
        white = ((axes / np.sqrt(variance)).T @ trials).reshape(-1, trials.shape[2])
        temporal = white.T @ white
        return cls(spatial, temporal / np.diag(temporal).mean())

    def toward(self, other: "Kronecker", share: float) -> "Kronecker":
        """Return a blend with another covariance, brought to this one's size."""
        size = np.trace(self.spatial) / np.trace(other.spatial)
        return Kronecker(
            (1 - share) * self.spatial + share * size * other.spatial,
            (1 - share) * self.temporal + share * other.temporal,
        )

    def axes(self) -> Whitening:
        """Return the principal axes of both factors, with each pair's variance."""
        (in_space, maps), (in_time, courses) = map(
            np.linalg.eigh, (self.spatial, self.temporal)
        )
        return Whitening(maps.T, courses, np.outer(in_time.clip(0), in_space.clip(0)))


@dataclass(frozen=True)
class Background:
    """The principal axes of the ongoing activity, and the variance along each pair.

    ``covariance`` is the person's own, on channels that are scaled by sensor type.
    """

    axes: Whitening
    covariance: Kronecker

    @classmethod
    def fit(
        cls, residuals: Residuals, layout: Layout, borrowed: Kronecker | None = None
    ) -> "Background":
        """Fit a sample of the trials, and blend in other people's covariance."""
        space, pilot = layout.subspace(residuals), residuals.pilot()
        slow = None
        if (layout.n_cosines or np.inf) < residuals.n_times:
            slow = cosines(residuals.n_times, layout.n_cosines or 0).T
            pilot = along_time(pilot, slow)
        pilot = _capped(space.reducer @ pilot)
        blend = own = _without_strong_components(pilot)
        share = 0.0
        if borrowed is not None:
            inside = space.basis.T @ borrowed.spatial @ space.basis
            share = _BORROWED_TRIALS / (_BORROWED_TRIALS + len(residuals.rows))
            blend = own.toward(replace(borrowed, spatial=inside), share)
        axes, power = blend.axes(), _OWN_VARIANCE * (1 - share)
        cells = np.mean(axes.rotate_time(axes.spatial @ pilot) ** 2, axis=0).T
        variance = axes.variance ** (1 - power) * cells**power
        temporal = axes.temporal if slow is None else slow @ axes.temporal
        return cls(
            Whitening(axes.spatial @ space.reducer, temporal, variance),
            replace(own, spatial=space.basis @ own.spatial @ space.basis.T),
        )

    @property
    def whitening(self) -> Whitening:
        """The whitening of the background plus the floor."""
        return _floored(self.axes)

    @property
    def whitened_variance(self) -> Array:
        """Each cell's variance after whitening: near 1, or near 0 under the floor."""
        return self.axes.variance / self.whitening.variance

    def leverage(self, n_trials: int) -> float:
        """Return the share of a trial that is cancelled because it was fitted."""
        cells = self.whitened_variance
        return leverage(n_trials, cells.sum(axis=0).max(), cells.sum(axis=1).max())

    def dominant_scores(self, residuals: Residuals) -> Array:
        """Return orthonormal trial scores of components that rival the background."""
        whitening, total = self.whitening, self.whitened_variance.sum()
        cells = whitening.rows(Residuals.of(residuals.pilot()))
        eigenvalues, scores = _spectrum(cells, _products(cells))
        edge = (1 + np.sqrt(total / len(cells))) ** 2
        is_dominant = eigenvalues / len(cells) > max(_DOMINANCE * total, 4 * edge)
        if not is_dominant.any():
            return np.empty((len(residuals), 0))
        loadings = scores[:, is_dominant].T @ cells
        filters = whitening.backward(loadings.reshape(-1, *whitening.variance.shape))
        scores = np.zeros((len(residuals), len(filters)))
        scores[residuals.rows] = residuals.project(filters)[residuals.rows]
        return np.linalg.qr(scores)[0]


def _floored(axes: Whitening) -> Whitening:
    cells = axes.variance
    return replace(axes, variance=cells + FLOOR * (cells.mean() + cells.mean(axis=0)))


def _capped(trials: Array) -> Array:
    """Turn down the loudest trials, which would own the axes and shift the mean."""
    weights = trial_weights(np.einsum("nct,nct->n", trials, trials))
    trials -= combine(trials, (weights / weights.sum())[:, None])
    trials *= np.sqrt(weights)[:, None, None]
    return trials


def _without_strong_components(trials: Array) -> Kronecker:
    """Turn down the trials' strong, time-locked components in place, and fit them.

    Those are no product of space and time, and would bend the axes. The sample
    covariance cancels them afterwards.
    """
    covariance, flat = Kronecker.of(trials), trials.reshape(len(trials), -1)
    for _ in range(_N_ROUNDS):
        axes = covariance.axes()
        whitening = _floored(axes)
        cells = whitening.white(trials)
        products = _products(cells)
        # Eigenvectors take most of the time, and real recordings seldom need them.
        eigenvalues = np.linalg.eigvalsh(products)[::-1]
        eigenvalues = eigenvalues[eigenvalues > RANK_TOLERANCE * eigenvalues[0]]
        n_cells = np.sum(axes.variance / whitening.variance)
        edge = _noise_edge(eigenvalues, len(trials), n_cells)
        if not eigenvalues[0] > _STRONG * edge:
            break
        eigenvalues, scores = _spectrum(cells, products)
        is_strong = eigenvalues > edge
        scores, kept = scores[:, is_strong], np.sqrt(edge / eigenvalues[is_strong])
        flat -= scores * (1 - kept) @ (scores.T @ flat)
        covariance = Kronecker.of(trials)
    return covariance


def _products(cells: Array) -> Array:
    """Return the products of all trials or of all cells, whichever are fewer."""
    return cells @ cells.T if len(cells) <= cells.shape[1] else cells.T @ cells


def _spectrum(cells: Array, products: Array) -> tuple[Array, Array]:
    """Return the squared singular values, largest first, and the trials' scores."""
    values, vectors = principal_axes(products)
    if len(cells) <= cells.shape[1]:
        return values, vectors
    return values, cells @ vectors / np.sqrt(values)


def _noise_edge(eigenvalues: Array, n_trials: int, n_cells: float) -> float:
    """Return the largest eigenvalue that noise gives (Marchenko and Pastur, 1967)."""
    bulk = eigenvalues[: int(np.ceil(min(n_trials, n_cells)))]
    level = np.median(bulk) / max(n_trials, n_cells)
    return float(level * (np.sqrt(n_trials) + np.sqrt(n_cells)) ** 2)
