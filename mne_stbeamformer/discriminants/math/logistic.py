"""Logistic regression on the samples of a window, for many folds at once.

Each fit minimises ``sum_i c_i mean_t log(1 + exp(-s_i y_it)) + reg |v|^2 / 2``, where
``y_it = v . x_it + b`` is the discriminating component (Parra et al., 2002, eq. 1),
``s_i`` is +1 or -1, and ``c_i`` gives both classes one weight.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ...core.batches import blocks
from ...core.nulls import Progress, quietly
from ...core.subspace import find_subspace
from ...core.typing import Array
from .quasi_newton import minimize_together
from .search import choose_penalty

Penalty: TypeAlias = float | Literal["auto"]

FITS_AT_ONCE = 128
_CACHE_VALUES = 2**15


@dataclass(frozen=True)
class WindowSamples:
    """A window's samples, in coordinates that depend on no label.

    ``features`` is (trials, times, signals + nuisances + 1); the last is constant. It
    equals ``(sensors - mean) @ transform`` before that constant.
    """

    features: Array
    transform: Array
    mean: Array
    n_signals: int

    def on_sensors(self, coefs: Array) -> tuple[Array, Array]:
        """Return the sensor weights and the intercepts of rows of coefficients."""
        weights = coefs[..., :-1] @ self.transform.T
        return weights, coefs[..., -1] - weights @ self.mean


def window_samples(
    data: Array,
    types: Array,
    *,
    trials: Array | None = None,
    n_nuisances: int = 0,
    max_rank: int | None = None,
) -> WindowSamples:
    """Scale (trials, channels, times) data, whose last channels are nuisances."""
    trials = np.arange(len(data)) if trials is None else trials
    n_channels, n_times = data.shape[1:]
    runs = blocks(len(trials), n_channels * n_times, 2**16)
    # Measuring from one sample keeps a flat channel at exactly zero.
    origin = data[trials[0], :, :1]
    shift = sum((data[trials[run]] - origin).sum(axis=(0, 2)) for run in runs)
    mean = origin[:, 0] + shift / (len(trials) * n_times)

    def centred(run: slice) -> Array:
        return (data[trials[run]].transpose(0, 2, 1) - mean).reshape(-1, n_channels)

    covariance = np.zeros((n_channels, n_channels))
    for samples in map(centred, runs):
        covariance += samples.T @ samples / (len(trials) * n_times)
    signals, nuisances = _coordinates(covariance, types, n_nuisances, max_rank)
    transform = np.hstack([signals, nuisances])
    features = np.ones((len(trials), n_times, transform.shape[1] + 1))
    for run in runs:
        rotated = centred(run) @ transform
        features[run, :, :-1] = rotated.reshape(-1, n_times, transform.shape[1])
    return WindowSamples(features, transform, mean, signals.shape[1])


def _coordinates(
    covariance: Array, types: Array, n_nuisances: int, max_rank: int | None
) -> tuple[Array, Array]:
    """Return the maps from all channels to cleaned signals, and to white nuisances."""
    n_signals = len(covariance) - n_nuisances
    regress_out = np.eye(len(covariance), n_signals)
    nuisances = np.zeros((len(covariance), 0))
    if n_nuisances:
        noise = find_subspace(
            covariance[n_signals:, n_signals:], np.arange(n_nuisances)
        )
        nuisances = np.pad(noise.whitener.T, ((n_signals, 0), (0, 0)))
        regress_out -= nuisances @ (nuisances.T @ covariance[:, :n_signals])
    cleaned = regress_out.T @ covariance @ regress_out
    # What the nuisances explain in full leaves rounding errors, not a signal.
    left = np.diag(cleaned) > 1e-12 * np.diag(covariance)[:n_signals]
    subspace = find_subspace(
        cleaned * np.outer(left, left), types[:n_signals], max_rank
    )
    return (regress_out * left) @ subspace.reducer.T, nuisances


class LogisticWindow:
    """Fit one window's samples to any labels, on any subsets of the trials."""

    def __init__(self, samples: WindowSamples, reg: Penalty) -> None:
        is_number = isinstance(reg, int | float | np.number) and 0 < reg < np.inf
        if not (is_number or isinstance(reg, str) and reg == "auto"):
            raise ValueError(f"reg must be 'auto' or a number above 0; got {reg!r}.")
        self.samples, self._reg = samples, float(reg) if is_number else None
        self.trial_means = samples.features.mean(axis=1)
        signals = samples.features[..., : samples.n_signals]
        self._variance = (
            np.einsum("itp,itp->p", signals, signals) / signals[..., 0].size
        )
        self._free = np.append(np.arange(samples.n_signals), -1)
        self._nuisances = slice(samples.n_signals, -1)
        n_trials, _, n_features = samples.features.shape
        self._hessian_at_zero = self._hessian(np.zeros(n_features), np.ones(n_trials))

    def penalty(self, labels: Array, train: Array | slice = slice(None)) -> float:
        """Return the penalty of a fit on these trials."""
        if self._reg is not None:
            return self._reg
        means = self.trial_means[train, : self.samples.n_signals]
        return choose_penalty(means, self._variance, labels[train])

    def fit_all(self, labels: Array) -> Array:
        """Return the coefficients for boolean labels, from all trials."""
        return self._fit(labels[None], np.ones((1, len(labels)), bool))[0]

    def cross_fit(
        self, labels: Array, folds: Array, progress: Progress = quietly
    ) -> tuple[Array, Array]:
        """Return the coefficients from all trials, and each trial's from other folds.

        The first fit gives the others a start and a curvature. That saves time and
        leaks nothing, since each has one optimum and runs until it is reached.
        """
        overall = self.fit_all(labels)
        start = overall[self._free]
        hessian = self._hessian(overall, _class_weights(labels, np.ones_like(labels)))
        levels, folds = np.unique(folds, return_inverse=True)
        coefs = np.empty((len(levels), len(overall)))
        for batch in progress(blocks(len(levels), 1, FITS_AT_ONCE), "Folds"):
            train = folds != np.arange(len(levels))[batch, None]
            coefs[batch] = self._solve(labels[None], train, start, hessian)
        return overall, self._on_common_scale(coefs, overall)[folds]

    def _on_common_scale(self, coefs: Array, overall: Array | None = None) -> Array:
        """Give the fits of all folds one zero, and with chosen penalties one spread.

        A fold's own intercept centres it on the other folds, which would inflate the
        differences between folds. The zero and spread come from ``overall``, and are
        the same for every trial.
        """
        slopes, means = coefs[:, :-1], self.trial_means[:, :-1]
        if self._reg is None:
            spreads = np.linalg.norm(slopes @ means.T, axis=1, keepdims=True)
            common = 1 if overall is None else np.linalg.norm(means @ overall[:-1])
            slopes = slopes * common / np.where(spreads > 0, spreads, np.inf)
        return np.c_[slopes, np.full(len(coefs), 0 if overall is None else overall[-1])]

    def held_out_scores(self, labels: Array, folds: Iterable[Array]) -> Array:
        """Return held-out scores for rows of labellings, up to a scale and a shift."""
        numbered = [np.unique(row, return_inverse=True)[1] for row in folds]
        counts = [row.max() + 1 for row in numbered]
        train = np.concatenate([row != np.unique(row)[:, None] for row in numbered])
        coefs = self._on_common_scale(
            self._fit(np.repeat(labels, counts, axis=0), train)
        )
        own_fits = np.array(numbered) + (np.cumsum(counts) - counts)[:, None]
        return np.array([self.scores(coefs[row]) for row in own_fits])

    def scores(self, coefs: Array) -> Array:
        """Return each trial's mean over the window (eq. 2), by its own fit."""
        return np.einsum("ij,ij->i", self.trial_means, coefs)

    def _fit(self, labels: Array, train: Array) -> Array:
        start, hessian = np.zeros(len(self._free)), self._hessian_at_zero
        batches = blocks(len(labels), 1, FITS_AT_ONCE)
        return np.vstack(
            [self._solve(labels[b], train[b], start, hessian) for b in batches]
        )

    def _solve(
        self, labels: Array, train: Array, start: Array, hessian: Array
    ) -> Array:
        """Fit each row of ``train``; those with one penalty share a curvature."""
        labels = np.broadcast_to(labels, train.shape)
        regs = np.array([self.penalty(*fit) for fit in zip(labels, train, strict=True)])
        coefs = np.empty((len(train), self.trial_means.shape[1]))
        for reg in np.unique(regs):
            fits = regs == reg
            coefs[fits] = self._minimize(labels[fits], train[fits], reg, start, hessian)
        return coefs

    def _minimize(
        self, labels: Array, train: Array, reg: float, start: Array, hessian: Array
    ) -> Array:
        penalty = np.append(np.full(self.samples.n_signals, reg), 0.0)
        weights = _class_weights(labels, train)
        # The labels enter the loss through a term that is linear in the coefficients.
        linear_term = np.where(labels, weights, -weights) @ self.trial_means / 2
        nuisance_slopes = self._nuisance_slopes(train)

        def expand(points: Array, fits: Array) -> Array:
            removed = np.einsum("ker,kr->ke", nuisance_slopes[fits], points[:, :-1])
            return np.hstack([points[:, :-1], -removed, points[:, -1:]])

        def evaluate(points: Array, fits: Array) -> tuple[Array, Array]:
            coefs = expand(points, fits)
            value, slope = self._log_cosh(coefs, weights[fits])
            value += points**2 @ penalty / 2 - (linear_term[fits] * coefs).sum(axis=1)
            slope -= linear_term[fits]
            gradient = slope[:, self._free] + penalty * points
            gradient[:, :-1] -= np.einsum(
                "ker,ke->kr", nuisance_slopes[fits], slope[:, self._nuisances]
            )
            return value, gradient

        starts = np.tile(start, (len(train), 1))
        points = minimize_together(evaluate, starts, hessian + np.diag(penalty))
        return expand(points, np.arange(len(train)))

    def _log_cosh(self, coefs: Array, weights: Array) -> tuple[Array, Array]:
        """Return the weighted sum of log cosh(y / 2) and its gradient, for each fit."""
        features = self.samples.features
        n_trials, n_times, n_features = features.shape
        value, gradient = np.zeros(len(coefs)), np.zeros_like(coefs)
        weights, halved = np.ascontiguousarray(weights.T) / n_times, coefs.T / 2
        for run in blocks(n_trials, n_times * len(coefs), _CACHE_VALUES):
            flat = features[run].reshape(-1, n_features)
            half = (flat @ halved).reshape(-1, n_times, len(coefs))
            tanh = np.tanh(half)
            # log cosh h = |h| - log(1 + |tanh h|), which cannot overflow.
            loss = np.abs(half, out=half)
            loss -= np.log(1 + np.abs(tanh))
            value += np.einsum("itk,ik->k", loss, weights[run])
            tanh *= weights[run, None]
            gradient += tanh.reshape(len(flat), -1).T @ flat
        return value, gradient / 2

    def _hessian(self, coefs: Array, weights: Array) -> Array:
        features = self.samples.features
        n_trials, n_times, n_features = features.shape
        hessian = np.zeros((n_features, n_features))
        for run in blocks(n_trials, n_times * n_features, 2**16):
            variance = (1 - np.tanh(features[run] @ coefs / 2) ** 2) / 4
            root = np.sqrt(variance * weights[run, None] / n_times)
            flat = (features[run] * root[..., None]).reshape(-1, n_features)
            hessian += flat.T @ flat
        return hessian[np.ix_(self._free, self._free)]

    def _nuisance_slopes(self, train: Array) -> Array:
        """Regress the signals on the nuisances, in each fit's own training trials.

        A regression on all trials would pull held-out scores to the wrong side
        whenever a nuisance differs between the classes.
        """
        features, n_signals = self.samples.features, self.samples.n_signals
        n_nuisances = features.shape[2] - n_signals - 1
        if not n_nuisances:
            return np.zeros((len(train), 0, n_signals))
        products = features[..., self._nuisances].transpose(0, 2, 1) @ features
        share = train / train.sum(axis=1, keepdims=True)
        means = share @ self.trial_means
        moments = np.tensordot(share / features.shape[1], products, 1)
        moments -= means[:, self._nuisances, None] * means[:, None]
        inverse = np.linalg.pinv(moments[..., self._nuisances], 1e-10, hermitian=True)
        return inverse @ moments[..., :n_signals]


def _class_weights(labels: Array, train: Array) -> Array:
    """Return trial weights with a mean of 1, and the same sum in both classes."""
    n_train = train.sum(axis=-1, keepdims=True)
    n_first = (train & labels).sum(axis=-1, keepdims=True)
    return train * n_train / (2 * np.where(labels, n_first, n_train - n_first))
