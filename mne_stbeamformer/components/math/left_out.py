"""What each trial would read, had the filter been fitted without it."""

import numpy as np

from ...core.folds import contiguous_folds
from ...core.residuals import Residuals, centred, project
from ...core.typing import Array
from .crossfit import held_out_amplitudes
from .lcmv import Recipe, mixed
from .noise.model import NoiseModel
from .targets import Targets

_N_FOLDS = 5


def fit_with_left_out(
    recipe: Recipe, residuals: Residuals, templates: Array, targets: Targets
) -> tuple[Array, Array]:
    """Return the filters, and each trial's (trials, filters) held-out amplitudes."""
    rows, covariance = targets.rows(templates), recipe.covariance(residuals)
    if isinstance(covariance, NoiseModel):
        return _closed_form(covariance, residuals, rows, targets)
    trials, codes = residuals.trials, residuals.codes

    def fit(train: Array) -> Array | None:
        if len(train) <= len(np.unique(codes[train])):
            return None
        others = recipe.covariance(Residuals.of(trials[train], codes[train]))
        return mixed(others.solve(rows), rows, targets)

    weights = mixed(covariance.solve(rows), rows, targets)
    folds = contiguous_folds(codes, _N_FOLDS)
    return weights, held_out_amplitudes(trials, folds, fit, weights)


def _closed_form(
    noise: NoiseModel, residuals: Residuals, rows: Array, targets: Targets
) -> tuple[Array, Array]:
    """Take each trial's residual r out of the covariance, by Sherman and Morrison."""
    codes, count, ridge = residuals.codes, len(rows), noise.ridge
    solved = noise.solve(np.concatenate([rows, residuals.means]))
    outputs = project(residuals.trials, solved)
    of_residuals = outputs - project(residuals.means, solved)[codes]
    weights = ridge.weights[:-1]
    hat = 1 - ridge.penalty * ridge.diagonal[:-1] / weights
    # Leaving a trial out also moves the mean of its class.
    sizes = np.bincount(codes)[codes]
    moved = np.where(sizes > 1, sizes / np.maximum(sizes - 1, 1), 0)
    # Without r, Σ⁻¹ gains this factor times Σ⁻¹rrᵀΣ⁻¹.
    factor = moved * weights / (ridge.penalty * np.maximum(1 - moved * hat, 1e-12))
    change = factor[:, None] * of_residuals[:, :count]
    of_trial = ridge.penalty * hat / weights
    of_trial += of_residuals[np.arange(len(codes)), count + codes]
    outputs = outputs[:, :count] + of_trial[:, None] * change
    gains = change[..., None] * of_residuals[:, None, :count]
    gains += project(solved[:count], rows)
    amplitudes = (outputs[:, None] @ targets.mixtures(gains))[:, 0]
    amplitudes += centred(amplitudes, codes) * noise.leverage / (1 - noise.leverage)
    return mixed(solved[:count], rows, targets), amplitudes
