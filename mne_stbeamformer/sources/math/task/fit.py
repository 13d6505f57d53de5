"""Fit one of the four task-specific estimates to whitened samples."""

from dataclasses import dataclass, replace

import numpy as np

from ....core.typing import Array
from ..filters import load_diagonal
from .alternation import alternate, lasso_start
from .beamformer import Beamformers, beamformer_weights, common_sparsity
from .estimates import Kernels, MinimumNorm, kernels_around, task_kernels
from .moments import Moments, fold_moments
from .own_activity import own_activity_kernel
from .sparse_pattern import (
    missed_share,
    pattern_decoder,
    sparse_effect,
    unit_gain_pattern_filters,
)


@dataclass(frozen=True)
class Settings:
    """What the user chose.

    ``sparsity`` is the lasso's λ over the least that leaves no source, or None to
    cross-validate it. ``alpha`` multiplies the α of eq. 5.7.
    """

    method: str
    solver: str
    lambda2: float
    max_iter: int
    sparsity: float | None = None
    alpha: float = 1.0


@dataclass(frozen=True)
class TaskFit:
    """A fitted model, in the units of the sensors and the design that it was given.

    The estimate is ``kernels.sensors @ X + kernels.design @ Y + offset``. ``decoder``
    predicts the centred design from the centred sensors alone, and ``effect`` holds
    the (sources, outputs) slopes of the estimate on the design. ``missed`` is the share
    of each output's sensor pattern that its dipoles, if it has any, leave unexplained.
    ``dipoles`` marks their (locations, outputs), and ``sparsity`` is that of a lasso.
    """

    kernels: Kernels
    offset: Array
    decoder: Array
    intercept: Array
    effect: Array
    n_iter: int
    converged: bool
    missed: Array | None = None
    dipoles: Array | None = None
    sparsity: float | None = None


@dataclass(frozen=True)
class _Solution:
    """A fit to standardised data.

    The design's zero is arbitrary, so its mean says nothing about the sources' mean.
    ``level_filter`` reads the design's level from the mean of the sensors instead.
    """

    level_filter: Array
    kernels: Kernels
    decoder: Array
    n_iter: int = 0
    converged: bool = True
    missed: Array | None = None
    dipoles: Array | None = None
    sparsity: float | None = None


def fit_task(gain: Array, sensors: Array, design: Array, settings: Settings) -> TaskFit:
    """Fit (locations, orientations, rank) lead fields to (rows, samples) arrays.

    Both arrays are standardised in place. The design explains variation about the mean.
    """
    sensor_mean, design_mean = sensors.mean(axis=1), design.mean(axis=1)
    sensors -= sensor_mean[:, None]
    design -= design_mean[:, None]
    sensor_size = np.linalg.norm(sensors) / np.sqrt(sensors.size)
    if not sensor_size or not gain.any():
        raise ValueError(
            "The data or the lead fields are zero once the reference and the "
            "projectors are applied. Check the channels and the forward model."
        )
    design_size = design.std(axis=1)
    sensors /= sensor_size
    design /= design_size[:, None]
    # As in MNE, lambda2 is relative to a mean eigenvalue of 1 in LLᵀ.
    gain_size = np.linalg.norm(gain) / np.sqrt(len(sensors))

    moments = Moments.of(sensors, design)
    solve = _solve_beamformer if settings.method == "beamformer" else _solve_joint
    solution = solve(gain / gain_size, moments, fold_moments(sensors, design), settings)

    kernels = Kernels(
        solution.kernels.sensors / gain_size,
        solution.kernels.design * (sensor_size / gain_size) / design_size,
    )
    level = design_size * (solution.level_filter @ sensor_mean) / sensor_size
    decoder = solution.decoder * design_size[:, None] / sensor_size
    pattern = moments.pattern * sensor_size / design_size
    return TaskFit(
        kernels,
        kernels.design @ (level - design_mean),
        decoder,
        design_mean - decoder @ sensor_mean,
        kernels.sensors @ pattern + kernels.design,
        int(solution.n_iter),
        bool(solution.converged),
        solution.missed,
        solution.dipoles,
        solution.sparsity,
    )


def _of_sensors_alone(kernel: Array, moments: Moments) -> Kernels:
    return Kernels(kernel, np.zeros((len(kernel), len(moments.yy))))


def _solve_joint(
    gain: Array, moments: Moments, folds: list[Moments], settings: Settings
) -> _Solution:
    inverse = MinimumNorm.of(gain.reshape(-1, gain.shape[2]).T, settings.lambda2)
    if settings.method == "pinv":
        kernels = _of_sensors_alone(inverse.kernel, moments)
        decoder = pattern_decoder(moments.pattern, moments)
        return _Solution(decoder, kernels, decoder)
    is_linear = settings.method == "linear"
    if settings.solver == "pattern":
        found = sparse_effect(gain, moments, settings.max_iter)
        own = own_activity_kernel(gain, found.effect, moments, folds)
        guess = Kernels(own, found.effect - own @ moments.pattern)
        kernels = kernels_around(inverse, guess, settings.alpha)
        pattern = inverse.gain @ found.effect
        level_filter = unit_gain_pattern_filters(pattern, moments)
        decoder = pattern_decoder(pattern, moments)
        convergence = found.n_iter, found.converged
        missed, sparsity = missed_share(pattern, moments, folds), None
        dipoles = np.count_nonzero(found.effect.reshape(*gain.shape[:2], -1), 1) > 0
    else:
        start, sparsity = lasso_start(inverse.kernel, moments, folds, settings.sparsity)
        start = replace(start, alpha=settings.alpha * start.alpha)
        seen = moments.of_prediction() if is_linear else moments
        weights = alternate(inverse, seen, start, settings.max_iter)
        kernels = task_kernels(inverse, weights.theta, weights.alpha)
        level_filter = weights.theta.T @ inverse.kernel
        # Θ suits sources that hold the design, so without it the scale is off.
        variance = np.linalg.pinv(
            level_filter @ moments.xx @ level_filter.T, hermitian=True
        )
        decoder = (level_filter @ moments.xy).T @ variance @ level_filter
        convergence, missed, dipoles = (weights.n_iter, weights.converged), None, None
    if is_linear:
        kernels = _of_sensors_alone(kernels.through(moments.least_squares), moments)
    return _Solution(
        level_filter, kernels, decoder, *convergence, missed, dipoles, sparsity
    )


def _solve_beamformer(
    gain: Array, moments: Moments, folds: list[Moments], settings: Settings
) -> _Solution:
    # The sensors have a mean variance of 1, so lambda2 is a relative loading.
    covariance = load_diagonal(moments.xx, settings.lambda2, "lambda2").matrix
    beams = Beamformers.of(gain, covariance, moments.xy)
    sparsity = settings.sparsity or common_sparsity(beams, moments, folds)
    weights = beamformer_weights(
        beams, moments, sparsity, settings.alpha, settings.max_iter
    )
    kernel = beams.kernel(weights.theta, weights.alpha).reshape(-1, len(covariance))
    kernels = _of_sensors_alone(kernel, moments)
    convergence = weights.n_iter, weights.converged
    return _Solution(
        beams.decoder, kernels, beams.decoder, *convergence, sparsity=sparsity
    )
