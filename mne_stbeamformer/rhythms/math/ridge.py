"""Ridge regression whose penalty is chosen on blocks of consecutive samples."""

import numpy as np

from ...core.folds import held_out_blocks
from ...core.subspace import principal_axes
from ...core.typing import Array

# Relative to a feature's variance, so the choice holds for any number of samples.
PENALTIES = np.logspace(-5, 2, 15)


def standardize(features: Array) -> tuple[Array, Array, Array]:
    """Return z-scores, means and deviations. A constant feature scores zero."""
    mean = features.mean(axis=0)
    scores = features - mean
    scale = np.sqrt(np.einsum("ij,ij->j", scores, scores) / len(scores))
    constant = (scale <= 1e-12 * np.abs(mean)) | (features == features[0]).all(axis=0)
    scale[constant] = np.inf
    scores /= scale
    return scores, mean, scale


def choose_penalty(scores: Array, targets: Array) -> float:
    """Return the penalty, shared by all centred targets, of least held-out error."""
    scatter, cross = scores.T @ scores, scores.T @ targets
    loss = np.zeros(len(PENALTIES))
    for block, scored in held_out_blocks(len(scores)):
        x, y = scores[block], targets[block]
        n_rest = len(scores) - len(x)
        x_mean, y_mean = -x.sum(axis=0) / n_rest, -y.sum(axis=0) / n_rest
        weights = ridge_path(
            (scatter - x.T @ x) / n_rest - np.outer(x_mean, x_mean),
            (cross - x.T @ y) / n_rest - np.outer(x_mean, y_mean),
            PENALTIES,
        )
        errors = (scores[scored] - x_mean) @ weights - (targets[scored] - y_mean)
        loss += np.einsum("ijk,ijk->i", errors, errors)
    return float(PENALTIES[np.argmin(loss)])


def ridge_path(covariance: Array, cross: Array, penalties: Array) -> Array:
    """Return (penalties, features, targets) weights; null directions get none."""
    variance, axes = principal_axes(covariance)
    return axes @ ((axes.T @ cross) / (variance + penalties[:, None])[..., None])


def slopes(predictors: Array, responses: Array) -> Array:
    """Return least-squares slopes without intercept, whatever the predictors' units."""
    norms = np.linalg.norm(predictors, axis=0)
    # Below this a column is the rounding error of another, as the sine of π is.
    norms[norms <= 1e-15 * norms.max()] = np.inf
    inverse = np.linalg.pinv(predictors / norms, rcond=1e-9)
    return inverse @ responses / norms[:, None]
