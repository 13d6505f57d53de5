"""Limited-memory BFGS for many smooth, strictly convex problems at once."""

from collections.abc import Callable

import numpy as np

from ...core.typing import Array

_HISTORY = 8
_MAX_STEPS = 1000
# Twice the predicted distance from the optimum, in units of the objective.
_TOLERANCE = 1e-11


def minimize_together(
    evaluate: Callable[[Array, Array], tuple[Array, Array]],
    start: Array,
    hessian: Array,
) -> Array:
    """Return one minimiser per row of ``start``.

    ``evaluate(points, problems)`` gives the values and gradients of the numbered
    problems. ``hessian`` is near that of every problem; it only affects the speed.
    """
    inverse = np.linalg.inv(hessian)
    solution, point = start.copy(), start.copy()
    active: Array = np.arange(len(start))
    value, gradient = evaluate(point, active)
    history: list[tuple[Array, Array]] = []
    length: Array = np.ones(len(start))
    for _ in range(_MAX_STEPS):
        direction = -_inverse_hessian_times(gradient, history, inverse)
        slope = _dot(direction, gradient)
        going = -slope > _TOLERANCE
        if not going.all():
            solution[active] = point + direction
            if not going.any():
                return solution
            active, point, value, gradient, direction, slope, length = (
                a[going]
                for a in (active, point, value, gradient, direction, slope, length)
            )
            history = [(step[going], change[going]) for step, change in history]
        step = length[:, None] * direction
        new_value, new_gradient = evaluate(point + step, active)
        history = [*history[1 - _HISTORY :], (step, new_gradient - gradient)]
        rounding = 1e-11 * (1 + np.abs(value))
        better = new_value <= value + 1e-4 * length * slope + rounding
        point[better] += step[better]
        value[better], gradient[better] = new_value[better], new_gradient[better]
        length = np.where(better, 1.0, length / 2)
    raise RuntimeError(
        f"The fit did not converge in {_MAX_STEPS} steps. Regularise it more strongly."
    )


def _inverse_hessian_times(
    vector: Array, history: list[tuple[Array, Array]], inverse: Array
) -> Array:
    """Run the two-loop recursion, row by row."""
    # A step too small to show any curvature is left out.
    products = [_dot(step, change) for step, change in history]
    curvatures = [np.where(product > 0, product, np.inf) for product in products]
    shares = []
    for (step, change), curvature in zip(history[::-1], curvatures[::-1], strict=True):
        shares.append(_dot(step, vector) / curvature)
        vector = vector - shares[-1][:, None] * change
    vector = vector @ inverse
    if history:
        change = history[-1][1]
        scale = np.ones(len(vector))
        norm = _dot(change @ inverse, change)
        vector *= np.divide(products[-1], norm, scale, where=products[-1] > 0)[:, None]
    for (step, change), curvature in zip(history, curvatures, strict=True):
        vector += (shares.pop() - _dot(change, vector) / curvature)[:, None] * step
    return vector


def _dot(first: Array, second: Array) -> Array:
    return np.einsum("ij,ij->i", first, second)
