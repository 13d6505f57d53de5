"""A smooth scalp map and a smooth bump in time, from geometry alone."""

import numpy as np

from .typing import Array

HEAD_RADIUS = 0.09  # m
# The standard deviation of a map; benchmarks/components/drawn.py compares others.
MAP_WIDTH = 0.1  # m
_SDS_PER_WINDOW = 2.8
_SDS_TO_ZERO = 3.0
# Where a head's centre lies in head coordinates, in electrodes' distances from zero.
_USUAL_CENTRE = np.array([0.0, 0.1, 0.35])
MIRROR = np.array([-1.0, 1.0, 1.0])


def directions(positions: Array, trusted: Array | slice = slice(None)) -> Array:
    """Return unit vectors from the head's centre to positions in any unit."""
    radii = np.linalg.norm(positions[trusted], axis=1)
    positions = positions / np.median(radii)
    is_centred = np.ptp(radii) < 0.01 * radii.max()
    centre = np.zeros(3) if is_centred else _centre(positions[trusted])
    return (positions - centre) / np.linalg.norm(positions - centre, axis=1)[:, None]


def _centre(positions: Array) -> Array:
    """Fit a sphere; where few electrodes leave it open, keep the usual centre."""
    shifted = positions - _USUAL_CENTRE
    design = 2 * (shifted - shifted.mean(axis=0))
    design[:, 0] = 0  # The centre is on the midline, even if the electrodes are not.
    normal = design.T @ design + 0.3 * np.eye(3)
    return _USUAL_CENTRE + np.linalg.solve(normal, design.T @ np.sum(shifted**2, 1))


def distances(first: Array, second: Array) -> Array:
    """Return the straight distance in metres between each pair of directions."""
    return HEAD_RADIUS * np.linalg.norm(first[:, None] - second, axis=-1)


def scalp_map(electrodes: Array, centres: Array, width: float = MAP_WIDTH) -> Array:
    """Return at each electrode the mean of a Gaussian around each centre."""
    return np.exp(-0.5 * (distances(electrodes, centres) / width) ** 2).mean(axis=1)


def bump(times: Array, tmin: float, tmax: float) -> Array:
    """Return a Gaussian in the middle of the window, lowered so that it reaches 0."""
    step = times[1] - times[0] if len(times) > 1 else 1.0
    deviation = max((tmax - tmin) / _SDS_PER_WINDOW, step / 2)
    gaussian = np.exp(-0.5 * ((times - (tmin + tmax) / 2) / deviation) ** 2)
    floor = np.exp(-0.5 * _SDS_TO_ZERO**2)
    return np.maximum(gaussian - floor, 0) / (1 - floor)
