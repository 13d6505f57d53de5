"""Explain the sensor pattern of each output of a design by a few dipoles."""

import numpy as np

from ....core.typing import Array
from ..filters import apply_right, reciprocal
from .dipole_search import LEAST_MISFIT, SparseEffect, fit_dipoles
from .moments import Moments

# Whitening more sharply than this would magnify the errors of the head model.
_LEAST_LOADING = 0.05
# The dipole search can whiten more sharply while the pattern is weak. Its diagonal
# loading has three terms: a share of the noise, one for the sampling error of the
# covariance, and one for the error of the head model, which more samples do not lessen.
_NOISE_LOADING, _SAMPLING_LOADING, _MODEL_LOADING = 0.005, 0.3, 1e-4
# An output is refitted jointly with its partners: those whose estimation errors
# correlate with its own, as in seemingly unrelated regressions.
_MOST_PARTNERS, _LEAST_CORRELATION = 8, 0.2
# A residual is real from this multiple of the power that sampling error gives it.
REAL_RESIDUAL = 3


def residual_covariance(moments: Moments) -> Array:
    """Return the covariance of what the design leaves unexplained, regularised."""
    residual = moments.residual
    n = len(residual)
    # Noiseless data leave no residual; any multiple of the identity then serves.
    level = max(np.trace(residual), 1e-9 * np.trace(moments.xx)) / n
    return residual + (_LEAST_LOADING + n / moments.n_samples) * level * np.eye(n)


def pattern_decoder(pattern: Array, moments: Moments) -> Array:
    """Return the best linear prediction of the design from sensors of this pattern."""
    cross = pattern @ moments.yy
    return np.linalg.solve(cross @ pattern.T + residual_covariance(moments), cross).T


def unit_gain_pattern_filters(pattern: Array, moments: Moments) -> Array:
    """Return the filters of least noise that measure each pattern with a gain of 1."""
    whitener = np.linalg.inv(np.linalg.cholesky(residual_covariance(moments)))
    return np.linalg.pinv(whitener @ pattern, rtol=1e-9) @ whitener


def pattern_whitener(moments: Moments) -> Array:
    """Return the matrix that whitens the errors of the patterns and of their model."""
    residual, n_samples = moments.residual, moments.n_samples
    n, n_outputs = moments.xy.shape
    noise, signal = np.trace(residual), np.sum(moments.pattern * moments.xy) / n_outputs
    loading = (_NOISE_LOADING + _SAMPLING_LOADING * n / n_samples) * noise
    loading += _MODEL_LOADING * n_samples * signal
    return np.linalg.inv(np.linalg.cholesky(residual + loading / n * np.eye(n)))


def power_and_chance(
    patterns: Array, moments: Moments, folds: list[Moments]
) -> tuple[Array, Array]:
    """Return each pattern's whitened power, and that of its sampling error."""
    whitener = pattern_whitener(moments)
    shifts = [
        np.linalg.solve(moments.yy, (fold.xy - moments.pattern @ fold.yy).T)
        * (fold.n_samples / moments.n_samples)
        for fold in folds
    ]
    chance = np.sum((shifts @ whitener.T) ** 2, axis=(0, 2))
    chance *= len(folds) / (len(folds) - 1)
    return np.sum((whitener @ patterns) ** 2, axis=0), chance


def missed_share(fitted: Array, moments: Moments, folds: list[Moments]) -> Array:
    """Return the share of each pattern beyond chance that a fit clearly leaves out."""
    whole, chance = power_and_chance(moments.pattern, moments, folds)
    left = power_and_chance(moments.pattern - fitted, moments, folds)[0]
    return (
        (left > REAL_RESIDUAL * chance) * (left - chance) * reciprocal(whole - chance)
    )


def sparse_effect(gain: Array, moments: Moments, max_iter: int) -> SparseEffect:
    """Explain each output's pattern by few of the (locations, orientations, sensors).

    The fit is by generalised least squares, over sensors and over outputs.
    """
    whitener = pattern_whitener(moments)
    fields, patterns = apply_right(gain, whitener.T), (whitener @ moments.pattern).T
    # Directions in which the loading outweighs the noise are no further evidence.
    noise = whitener @ moments.residual @ whitener.T
    n_free = (
        np.trace(noise) ** 2 / np.sum(noise**2) if np.trace(noise) > 1 else len(noise)
    )
    errors = np.linalg.inv(moments.yy) * max(np.trace(noise), 0) / moments.n_samples
    errors += np.diag(LEAST_MISFIT * np.sum(patterns**2, axis=1))

    def locations(fit: SparseEffect) -> Array:
        return np.count_nonzero(fit.effect.reshape(len(gain), -1), axis=1) > 0

    def fit_jointly(output: int, candidates: Array | bool) -> SparseEffect:
        group = [output, *_partners(errors, output)]
        used = [fields[locations(fits[other]) | candidates] for other in group[1:]]
        root, pattern = _given_partners(
            patterns[group],
            np.linalg.inv(errors[np.ix_(group, group)]),
            [rows.reshape(-1, len(noise)) for rows in used],
        )
        return fit_dipoles(apply_right(fields, root), pattern, n_free, max_iter)

    fits = [fit_dipoles(fields, pattern, n_free, max_iter) for pattern in patterns]
    linked = [output for output in range(len(fits)) if _partners(errors, output)]
    for output in linked:
        # A misplaced partner would mislead. The regression on this output alone mixes
        # their sources, but has the least noise, so it shows where they may be.
        mixed = fit_dipoles(fields, whitener @ moments.xy[:, output], n_free, max_iter)
        fits[output] = fit_jointly(output, locations(mixed))
    for output in linked:
        fits[output] = fit_jointly(output, False)
    return SparseEffect(
        np.hstack([fit.effect for fit in fits]),
        max(fit.n_iter for fit in fits),
        all(fit.converged for fit in fits),
    )


def _partners(errors: Array, output: int) -> list[int]:
    spread = np.sqrt(np.diag(errors))
    correlation = np.abs(errors[output]) / (spread * spread[output])
    correlation[output] = 0
    best = np.argsort(-correlation)[:_MOST_PARTNERS]
    return best[correlation[best] > _LEAST_CORRELATION].tolist()


def _given_partners(
    patterns: Array, precision: Array, fields: list[Array]
) -> tuple[Array, Array]:
    """Return a new whitener for the first pattern, and that pattern with less error.

    Correlated outputs have correlated errors. What the others' ``fields`` cannot
    explain of their patterns is error, so it tells of the first one's too.
    """
    owner = np.repeat(np.arange(1, len(patterns)), [len(rows) for rows in fields])
    rows, weighted = np.vstack(fields), precision @ patterns
    gram = (rows @ rows.T) * precision[np.ix_(owner, owner)]
    shared = rows * precision[owner, :1]
    taken = shared.T @ np.linalg.pinv(gram, rtol=1e-10, hermitian=True)
    root = np.linalg.cholesky(precision[0, 0] * np.eye(rows.shape[1]) - taken @ shared)
    match = weighted[0] - taken @ np.sum(rows * weighted[owner], axis=1)
    return root, np.linalg.solve(root, match)
