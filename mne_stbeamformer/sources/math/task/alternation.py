"""The published fit of Θ: a lasso on the sources, in turn with the sources' update.

Each round of that alternation closes only about 1 / m of the gap, for m sources. Since
the sources have a closed form, we put that into the cost and minimise over Θ alone
(variable projection). The minima are the fixed points of the alternation.
"""

import warnings
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import lars_path

from ....core.subspace import principal_axes
from ....core.typing import Array
from .estimates import MinimumNorm, balanced_alpha
from .moments import Moments

# Candidates for the lasso's penalty, relative to the least that zeroes all weights.
PENALTIES = np.geomspace(0.99, 1e-3, 40)
_TOLERANCE = 1e-3
_NEW_PER_ROUND = 10


@dataclass(frozen=True)
class Weights:
    """The weights Θ, with α and the penalty of ½ mean ‖ΘᵀS - Y‖² + penalty ‖Θ‖₁."""

    theta: Array
    alpha: float
    penalty: float
    n_iter: int = 0
    converged: bool = True


def lasso_start(
    kernel: Array, moments: Moments, folds: list[Moments], sparsity: float | None = None
) -> tuple[Weights, float]:
    """Regress the design on the minimum norm; also return the relative penalty."""
    sparsity = sparsity or _best_sparsity(kernel, moments, folds)
    penalty = sparsity * float(np.abs(kernel @ moments.xy).max())
    theta = np.vstack(_paths(kernel, moments, np.array([penalty]))).T
    return Weights(theta, balanced_alpha(theta), penalty), sparsity


def _best_sparsity(kernel: Array, moments: Moments, folds: list[Moments]) -> float:
    penalties = np.abs(kernel @ moments.xy).max() * PENALTIES
    errors = np.zeros(len(penalties))
    for fold in folds:
        for output, path in enumerate(_paths(kernel, moments.without(fold), penalties)):
            filters = path @ kernel
            errors += np.sum((filters @ fold.xx) * filters, axis=1)
            errors -= 2 * filters @ fold.xy[:, output]
    return float(PENALTIES[np.argmin(errors)])


def _paths(kernel: Array, moments: Moments, penalties: Array) -> list[Array]:
    """Return each output's lasso weights, (penalties, sources)."""
    # One row per sensor has the same moments as all the samples.
    variance, axes = principal_axes(moments.xx)
    features = (axes * np.sqrt(variance)).T @ kernel.T
    size = np.linalg.norm(features, axis=0).max()
    paths = []
    for target in moments.xy.T @ axes / np.sqrt(variance):
        wanted = penalties / (size * len(target))
        with warnings.catch_warnings():
            # It reports each source that it passes over as a copy of an active one.
            warnings.simplefilter("ignore", ConvergenceWarning)
            knots, _, weights = lars_path(
                features / size, target, method="lasso", alpha_min=wanted[-1]
            )
        path = np.zeros((len(penalties), len(kernel)))
        for source in np.flatnonzero(weights.any(axis=1)):
            path[:, source] = np.interp(-wanted, -knots, weights[source]) / size
        paths.append(path)
    return paths


def alternate(
    inverse: MinimumNorm, moments: Moments, start: Weights, max_iter: int
) -> Weights:
    """Run an active-set method until Θ is the lasso's solution for its own sources."""
    theta, alpha, penalty = start.theta.copy(), start.alpha, start.penalty
    if not theta.any() or not alpha:
        return start
    for n_iter in range(max_iter + 1):
        slope = _cost(inverse, moments, theta, alpha)[1] / penalty
        violation = np.where(theta, np.abs(slope + np.sign(theta)), np.abs(slope) - 1)
        if violation.max() < _TOLERANCE or n_iter == max_iter:
            break
        signs = np.sign(theta)
        inactive = np.where(theta, 0, violation).ravel()
        entering = np.argsort(inactive)[-_NEW_PER_ROUND:]
        entering = entering[inactive[entering] > 0]
        signs.flat[entering] = -np.sign(slope.flat[entering])
        rows = np.flatnonzero(signs.any(axis=1))
        part = MinimumNorm(inverse.gain[:, rows], inverse.kernel[rows])
        theta[rows] = _descend(
            part, moments, Weights(theta[rows], alpha, penalty), signs[rows]
        )
    return Weights(theta, alpha, penalty, n_iter, bool(violation.max() < _TOLERANCE))


def _cost(
    inverse: MinimumNorm, moments: Moments, theta: Array, alpha: float
) -> tuple[float, Array]:
    """Return the cost at the best sources, without the penalty, and its gradient."""
    filters, unresolved = theta.T @ inverse.kernel, inverse.unresolved(theta)
    cross = moments.xy - moments.xx @ filters.T
    error = moments.yy - filters @ cross - moments.xy.T @ filters.T
    damping = np.linalg.inv(np.eye(len(error)) + alpha * theta.T @ unresolved)
    gradient = inverse.kernel @ cross + alpha * unresolved @ damping @ error
    return float(np.sum(damping * error)) / 2, -gradient @ damping


def _descend(
    inverse: MinimumNorm, moments: Moments, start: Weights, signs: Array
) -> Array:
    """Minimise over the active weights, each of which keeps its sign or becomes 0."""
    free = signs != 0
    unit = np.abs(start.theta).max() or 1 / np.sqrt(start.alpha)

    def expand(sizes: Array) -> Array:
        theta = np.zeros(signs.shape)
        theta[free] = unit * sizes * signs[free]
        return theta

    def objective(sizes: Array) -> tuple[float, Array]:
        cost, gradient = _cost(inverse, moments, expand(sizes), start.alpha)
        slope = gradient[free] * signs[free] / start.penalty + 1
        return cost / (start.penalty * unit) + sizes.sum(), slope

    result = minimize(
        objective,
        np.abs(start.theta[free]) / unit,
        jac=True,
        method="L-BFGS-B",
        bounds=[(0, None)] * int(free.sum()),
        options={"ftol": 0, "gtol": _TOLERANCE * 1e-3, "maxiter": 500},
    )
    return expand(result.x)
