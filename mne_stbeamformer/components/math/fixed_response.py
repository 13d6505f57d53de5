"""The rest of the evoked response, which does not move with the timed component."""

import numpy as np
from scipy import ndimage

from ...core.typing import Array
from .noise.covariance import Covariance
from .readings import Readings

# The least share of a measured movement that is taken to be real, and not noise.
_LEAST_REAL = 0.4
# The fixed response's power in the component's map, over that in an average other map.
_IN_OWN_MAP = 4.0
# A map that follows the estimated component by this share is all the component's.
_FOLLOWING = 0.7


def likely_shapes(
    residuals: Array,
    components: Array,
    bank: Array,
    nulls: Array,
    whitener: Array,
    noise: Covariance,
) -> Array:
    """Return what the fixed response may add to the component's own map.

    There it cannot be told from the component. But it shows in all other maps too, and
    its time courses are the same everywhere. ``residuals`` are the trials without their
    ``components``, which are (trials, shifts) sizes of the templates in the ``bank``.
    """
    template = bank[len(bank) // 2]
    maps, sizes, courses = np.linalg.svd(whitener @ template)
    if len(maps) == 1:
        return bank[:0]
    # The first of these white maps is the component's.
    to_maps = maps.T @ whitener
    rest = to_maps[1:] @ residuals.mean(axis=0)
    known = (to_maps[1:] @ nulls).reshape(len(nulls), rest.size).T
    rest -= (known @ np.linalg.lstsq(known, rest.ravel())[0]).reshape(rest.shape)

    # A template whose map is wrong leaves the component in the other maps too.
    waves = components @ (to_maps[0] @ bank)
    mean = waves.mean(axis=0)
    pattern = rest @ mean / max(mean @ mean, 1e-300)
    weights = noise.solve(template[None])[0] @ courses[0]
    weights = weights @ np.linalg.pinv(to_maps)
    share = _following(np.r_[0, pattern], to_maps @ residuals, waves - mean, weights)
    rest -= np.clip(share / _FOLLOWING, 0, 1) * np.outer(pattern, mean)

    _, strengths, fixed = np.linalg.svd(rest, full_matrices=False)
    fixed *= strengths[:, None] * np.sqrt(_IN_OWN_MAP / len(rest))
    return (template @ courses[0] / sizes[0])[:, None] * fixed[:, None]


def _following(pattern: Array, trials: Array, changes: Array, weights: Array) -> float:
    """Return the share of a map that follows the component's (trials, times) changes.

    Those hold the noise that the filter's ``weights`` pass, which must not be counted.
    """
    reader = pattern - weights * (weights @ pattern) / (weights @ weights)
    expected = reader @ pattern * np.vdot(changes, changes)
    return float(np.vdot(reader @ trials, changes) / expected) if expected > 0 else 0.0


def movement(waves: Array, step: float) -> Array:
    """Return how waves change from ``step`` samples earlier to as many later."""
    later, earlier = (
        ndimage.shift(waves, [0] * (waves.ndim - 1) + [by], order=1, mode="nearest")
        for by in (step, -step)
    )
    return later - earlier


def without_movement(readings: Readings, own: Array) -> Readings:
    """Cancel the change that a delay of the fixed response would make.

    A condition that delays the component often delays other peaks too, and whatever of
    that passes the filters changes the component's delay. The last two shapes are the
    mean trial's movement and a draw of its error. The component's ``own`` movement is
    given as sizes of the shapes before them.
    """
    count = len(own)
    mixtures = np.eye(count + 2)
    mixtures[count, :count] = -own
    readings = readings.mixed(mixtures)
    energy, noise = np.diag(readings.overlap)[count:]
    # A movement that resembles the component's own must not cancel that.
    whitener = readings.select(np.arange(count)).whitener
    alike = np.sum((readings.overlap[count, :count] @ whitener) ** 2)
    real = max(energy - noise, _LEAST_REAL * energy, 2 * alike)
    return readings.select(np.arange(count + 1)).cancelling(count, real - energy)
