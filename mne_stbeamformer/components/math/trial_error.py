"""A standard error for each trial."""

import numpy as np

from ...core.residuals import Residuals, centred
from ...core.subspace import type_scales
from ...core.typing import Array


def trial_energy(residuals: Residuals, types: Array) -> Array:
    """Return how far each trial lies from the mean trial, over all sensor types."""
    trials, mean = residuals.trials, residuals.means[0]
    power = np.vecdot(trials, trials) - 2 * np.vecdot(trials, mean)
    power = np.maximum(power + np.vecdot(mean, mean), 0)
    return power @ type_scales(power[residuals.rows].mean(axis=0), types) ** -2.0


def standard_errors(
    values: Array, classes: Array, energy: Array, is_used: Array
) -> Array:
    """Return each trial's deviation under the model variance = s² energy^power.

    Both parameters are fitted to the spread of the used ``values`` within classes, so
    any real variation there counts as error.
    """
    squares = centred(values[is_used], classes[is_used]) ** 2
    freedom = len(squares) - len(np.unique(classes[is_used]))
    if freedom < 1:
        return np.full(len(values), np.nan)
    relative = np.maximum(energy / (energy[is_used].mean() or 1), 1e-6)
    shapes = relative ** np.linspace(0, 1, 11)[:, None]
    # An artefact adds to the error in proportion, whatever ordinary trials do.
    shapes[:, ~is_used] = np.maximum(relative[~is_used], 1)
    levels = np.sum(squares / shapes[:, is_used], axis=1, keepdims=True) / freedom
    if not levels.all():
        return np.zeros(len(values))
    variances = shapes * levels
    return np.sqrt(variances[np.argmin(np.log(variances[:, is_used]).sum(axis=1))])
