"""The slope of a magnetic field along the helmet."""

import numpy as np

from ...core.typing import Array


def planar_operator(positions: Array, normals: Array, sites: Array) -> Array:
    """Return the (2, sites, sensors) weights of a field's slope along the helmet.

    At each site a plane through its own value is fitted to the other sensors, with
    weights that fall off at the distance of the fourth nearest.
    """
    operator = np.zeros((2, len(sites), len(positions)))
    for row, site in enumerate(sites):
        offsets = positions - positions[site]
        distance = np.linalg.norm(offsets, axis=1)
        root_weight = np.exp(-((distance / np.sort(distance)[4]) ** 2))
        tangents = np.linalg.svd(normals[site][None])[2][1:]
        design = offsets @ tangents.T * root_weight[:, None]
        operator[:, row] = np.linalg.pinv(design) * root_weight
        operator[:, row, site] -= operator[:, row].sum(axis=1)
    return operator
