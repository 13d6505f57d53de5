"""Maximum likelihood for a linear mixed model."""

from dataclasses import dataclass

import numpy as np
from scipy import differentiate, optimize

from ...core.typing import Array
from .design import Block, standardize
from .inference import Inference
from .likelihood import Evaluation, Likelihood

# A standard deviation below this share of the residual's counts as zero, as in lme4.
SINGULAR = 1e-4
MAX_ROUNDS = 12


@dataclass(frozen=True)
class Fit:
    """A fitted model, in its columns' units; ``deviance`` is what was minimised."""

    inference: Inference
    deviations: list[Array]
    effects: list[Array]
    noise: float
    deviance: float
    ml_deviance: float
    singular: Array
    converged: bool

    @property
    def coefficients(self) -> Array:
        """The fixed effects."""
        return self.inference.to_fixed @ self.inference.coefficients


@dataclass(frozen=True)
class _Minimum:
    parameters: Array
    at: Evaluation
    inverse_hessian: Array
    covariance_slopes: Array
    converged: bool


def fit_model(response: Array, fixed: Array, blocks: list[Block], reml: bool) -> Fit:
    """Fit on standardised columns, so that units and offsets cannot matter."""
    x, to_fixed = standardize(fixed)
    plain = x.T @ response / len(x)
    unit = np.sqrt(np.mean((response - x @ plain) ** 2))
    if not unit > 1e-13 * np.abs(response).max():
        raise np.linalg.LinAlgError("The model leaves no residual.")
    if not blocks:
        return _regression(plain, to_fixed, float(unit), len(x))
    columns, to_blocks = zip(*(standardize(b.columns) for b in blocks), strict=True)
    likelihood = Likelihood(
        (response - x @ plain) / unit,
        x,
        [Block(z, block.levels) for z, block in zip(columns, blocks, strict=True)],
    )
    start = likelihood.parameters([0.5 * np.eye(block.width) for block in blocks])
    best = _minimize(likelihood, start, reml)
    full = _minimize(likelihood, best.parameters, False) if reml else best

    inference = Inference(
        plain + unit * best.at.coefficients,
        unit**2 * best.at.covariance,
        to_fixed,
        unit**2 * best.covariance_slopes,
        best.inverse_hessian,
        likelihood.freedom(reml),
    )
    roots, noise = likelihood.roots(best.parameters), unit * np.sqrt(best.at.noise)
    deviance = best.at.deviance + 2 * likelihood.freedom(reml) * np.log(unit)
    deviance -= 2 * reml * np.linalg.slogdet(to_fixed)[1]
    ml_deviance = full.at.deviance + 2 * len(x) * np.log(unit)
    return Fit(
        inference,
        [
            noise * np.linalg.norm(to @ _positive(root, SINGULAR), axis=1)
            for to, root in zip(to_blocks, roots, strict=True)
        ],
        [unit * b @ to.T for to, b in zip(to_blocks, best.at.effects, strict=True)],
        float(noise),
        float(deviance),
        float(ml_deviance),
        np.array([np.abs(np.linalg.eigvalsh(r)).min() < SINGULAR for r in roots]),
        best.converged and full.converged,
    )


def _regression(coefficients: Array, to_fixed: Array, rms: float, n_rows: int) -> Fit:
    """Return the least-squares fit of standardised columns, as R's lm does."""
    count = len(coefficients)
    noise = rms * float(np.sqrt(n_rows / (n_rows - count)))
    inference = Inference(
        coefficients,
        np.eye(count) * noise**2 / n_rows,
        to_fixed,
        np.zeros((0, count, count)),
        np.zeros((0, 0)),
        n_rows - count,
    )
    deviance = float(n_rows * (1 + np.log(2 * np.pi * rms**2)))
    return Fit(inference, [], [], noise, deviance, deviance, np.zeros(0, bool), True)


def _minimize(likelihood: Likelihood, parameters: Array, reml: bool) -> _Minimum:
    """Descend until the curvature confirms a minimum.

    The gradient vanishes at every variance of zero, so a descent can end on a saddle.
    """

    def objective(values: Array) -> tuple[float, Array]:
        at = likelihood(values, reml)
        return at.deviance, at.gradient

    for _ in range(MAX_ROUNDS):
        descent = optimize.minimize(
            objective, parameters, jac=True, method="BFGS", options={"gtol": 1e-5}
        )
        found = likelihood.parameters(
            [_positive(r) for r in likelihood.roots(descent.x)]
        )
        at = likelihood(found, reml)
        hessian, covariance_slopes = _derivatives(likelihood, found, reml)
        # In these units, the tolerances hold for variances of any size.
        units = np.maximum(np.abs(found), 1)
        values, axes = np.linalg.eigh(units * hessian * units[:, None])
        axes = units[:, None] * axes
        curved = values > 1e-4
        inverse = axes[:, curved] / values[curved] @ axes[:, curved].T
        is_saddle = values[0] < -1e-3
        converged = not is_saddle and at.gradient @ inverse @ at.gradient < 1e-7
        if converged:
            break
        parameters = found + 0.1 * is_saddle * axes[:, 0]
    return _Minimum(found, at, inverse, covariance_slopes, bool(converged))


def _derivatives(
    likelihood: Likelihood, parameters: Array, reml: bool
) -> tuple[Array, Array]:
    """Return the Hessian, and the slopes of the coefficients' covariance."""

    def evaluate(values: Array) -> Array:
        at = likelihood(values, reml)
        return np.r_[at.gradient, at.covariance.ravel()]

    # One central difference is enough; refining it makes a fit up to five times slower.
    jacobian = differentiate.jacobian(
        lambda points: np.apply_along_axis(evaluate, 0, points),
        parameters,
        initial_step=1e-4 * np.maximum(np.abs(parameters), 0.1),
        order=2,
        maxiter=1,
    ).df
    hessian, slopes = np.split(jacobian, [len(parameters)])
    shape = (len(parameters), likelihood.n_fixed, likelihood.n_fixed)
    return (hessian + hessian.T) / 2, slopes.T.reshape(shape)


def _positive(root: Array, least: float = 0) -> Array:
    """Return the positive root of the same covariance, without tiny deviations."""
    values, axes = np.linalg.eigh(root)
    return axes * np.where(np.abs(values) > least, np.abs(values), 0) @ axes.T
