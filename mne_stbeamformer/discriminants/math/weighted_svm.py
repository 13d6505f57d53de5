"""The spatially weighted SVM, in its convex form.

The paper's eq. 2 learns the SVM's ``w`` along with sensor weights ``D``. With
``beta = D w`` it is ``min |beta|_1^2 / 2 + sum_i c_i hinge_i``, and its dual is
``max sum(alpha) - |A' alpha|_inf^2 / 2`` for ``A = diag(y) X``. A primal-dual
interior-point method solves it for several sets of costs at once. ``correlation`` is
``A' alpha`` throughout.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ...core.typing import Array

_GAP = 1e-9
_MAX_STEPS = 100
_NEW_FEATURES = 64


def fit_weighted_svm(X: Array, labels: Array, costs: Array) -> tuple[Array, Array]:
    """Return ``beta`` and the intercept for each row of positive (fits, trials) costs.

    The answer is sparse, so it is sought among a few features, and others are added
    for as long as the dual solution shows that they would help.
    """
    signs = np.where(labels, 1.0, -1.0)
    coefs = np.zeros((len(costs), X.shape[1]))
    used = np.zeros(X.shape[1], bool)
    priority = np.abs((signs * _balanced_duals(costs, labels)[0]) @ X)
    intercepts = np.zeros(len(costs))
    unsolved: Array = np.arange(len(costs))
    while len(unsolved):
        used[np.argsort(np.where(used, np.inf, -priority))[:_NEW_FEATURES]] = True
        found, intercepts[unsolved], duals = _interior_point(
            X[:, used], signs, costs[unsolved]
        )
        coefs[np.ix_(unsolved, used)] = found
        correlation = np.abs((duals * signs) @ X)
        bound = correlation[:, used].max(axis=1)
        violated = correlation.max(axis=1) > bound * (1 + 1e-6)
        priority = correlation[violated].sum(axis=0)
        unsolved = unsolved[violated]
    return coefs, intercepts


def check_costs(costs: Any, name: str) -> Array:
    """Return costs as an array, if there are any and all are above zero."""
    array = np.asarray(costs)
    valid = array.dtype.kind in "iuf" and array.size
    if not (valid and np.all((array > 0) & np.isfinite(array))):
        raise ValueError(f"{name} must be finite and above 0; got {np.unique(array)}.")
    return array.astype(float)


def sensor_weights(coefs: Array) -> Array:
    """Return the unit-norm weights ``d``, for which ``d^2 = |beta| / |beta|_1``."""
    total = np.abs(coefs).sum()
    return np.sqrt(np.abs(coefs) / total) if total else np.zeros_like(coefs)


def _balanced_duals(costs: Array, labels: Array) -> Array:
    """Return multipliers strictly inside the costs, with equal sums in both classes."""
    first, second = (costs[:, side].sum(axis=1)[:, None] for side in (labels, ~labels))
    return costs * np.minimum(first, second) / (2 * np.where(labels, first, second))


def _interior_point(X: Array, signs: Array, costs: Array) -> tuple[Array, Array, Array]:
    """Follow the central path from a feasible point, with Mehrotra's corrector.

    Each row of ``primal`` joins the positive and negative parts of ``beta``, the
    hinge losses and the margins' slack. ``dual`` holds their multipliers.
    """
    n, p = X.shape
    signed = np.column_stack([X, np.ones(n)]) * signs[:, None]
    alpha = _balanced_duals(costs, signs > 0)
    correlation = alpha @ signed[:, :p]
    norm = (
        2 * np.abs(correlation).max(axis=1, keepdims=True)
        + np.sqrt(alpha.sum(1))[:, None]
    )
    parts = np.tile(norm / (2 * p), 2 * p)
    primal = np.hstack([parts, np.full_like(costs, 2), np.ones_like(costs)])
    dual = np.hstack([norm - correlation, norm + correlation, costs - alpha, alpha])
    intercepts = np.zeros(len(costs))
    for _ in range(_MAX_STEPS):
        norm = primal[:, : 2 * p].sum(axis=1)
        objective = norm**2 / 2 + (costs * primal[:, 2 * p : -n]).sum(axis=1)
        gap = (primal * dual).sum(axis=1)
        going = gap > _GAP * objective
        if not going.any():
            break
        x, z = primal[going], dual[going]
        newton = _newton_system(signed, x, z, intercepts[going])
        dx, dz, _ = newton(-x * z)
        length = _step_length(x, dx, z, dz)
        predicted = ((x + length * dx) * (z + length * dz)).mean(axis=1, keepdims=True)
        mean = gap[going, None] / x.shape[1]
        # A blocked predictor says little about the curvature, so it is trusted less.
        dx, dz, db = newton(mean * (predicted / mean) ** 3 - x * z - length * dx * dz)
        length = 0.99 * _step_length(x, dx, z, dz)
        primal[going], dual[going] = x + length * dx, z + length * dz
        intercepts[going] += length[:, 0] * db
    else:
        raise RuntimeError("The SVM did not converge. Lower C, or scale the features.")
    # Of a variable and its multiplier, the smaller is zero at the optimum.
    parts = np.where(
        primal[:, : 2 * p] > 1e-3 * dual[:, : 2 * p], primal[:, : 2 * p], 0
    )
    coefs = parts[:, :p] - parts[:, p:]
    coefs[np.abs(coefs).sum(axis=1) ** 2 < 10 * _GAP * objective] = 0
    return coefs, intercepts, dual[:, -n:]


def _newton_system(
    signed: Array, primal: Array, dual: Array, intercepts: Array
) -> Callable[[Array], tuple[Array, Array, Array]]:
    """Return the map from a wanted change of ``primal * dual`` to a feasible step.

    All but ``beta`` and the intercept are eliminated, which leaves one small positive
    definite system.
    """
    n, p = len(signed), signed.shape[1] - 1
    cuts = [p, 2 * p, 2 * p + n]
    up, down, hinge, slack = np.split(primal / dual, cuts, axis=1)
    total, weight = up + down, 1 / (hinge + slack)
    tilt = (up - down) / total
    stiffness = 1 + 4 * (up * down / total).sum(axis=1, keepdims=True)
    matrix = np.array([(signed.T * row) @ signed for row in weight])
    matrix[:, :p, :p] += tilt[:, :, None] * (tilt / stiffness)[:, None]
    diagonal = np.einsum("kii->ki", matrix)
    diagonal[:, :p] += 1 / total
    diagonal *= 1 + 1e-14  # Duplicate features would make it singular.
    # Rounding moves the iterates off the constraints, and each step leads them back.
    coefs = np.column_stack([primal[:, :p] - primal[:, p : 2 * p], intercepts])
    primal_residual = 1 - coefs @ signed.T - primal[:, 2 * p : -n] + primal[:, -n:]
    dual_residual = dual[:, -n:] @ signed
    dual_residual[:, :p] += (dual[:, :p] - dual[:, p : 2 * p]) / 2

    def solve(change: Array) -> tuple[Array, Array, Array]:
        r_up, r_down, r_hinge, r_slack = np.split(change / dual, cuts, axis=1)
        r_beta, r_margin = r_up - r_down, r_slack - r_hinge + primal_residual
        r_norm = (r_up + r_down - tilt * r_beta).sum(axis=1, keepdims=True)
        right = (weight * r_margin) @ signed + dual_residual
        right[:, :p] += r_beta / total - tilt * r_norm / stiffness
        step = np.linalg.solve(matrix, right[..., None])[..., 0]
        d_beta = step[:, :p]
        d_norm = (r_norm + (tilt * d_beta).sum(axis=1, keepdims=True)) / stiffness
        d_correlation = (d_beta - r_beta) / total + tilt * d_norm
        d_alpha = weight * (r_margin - step @ signed.T)
        d_dual = np.hstack(
            [d_norm - d_correlation, d_norm + d_correlation, -d_alpha, d_alpha]
        )
        return (change - primal * d_dual) / dual, d_dual, step[:, p]

    return solve


def _step_length(primal: Array, d_primal: Array, dual: Array, d_dual: Array) -> Array:
    """Return the longest step, up to 1, that keeps every variable positive."""
    fastest = -np.minimum(d_primal / primal, d_dual / dual).min(axis=1, keepdims=True)
    return 1 / np.maximum(fastest, 1)
