"""The sensor projection of a component (Parra et al., 2002, eq. 3)."""

import numpy as np

from ...core.batches import blocks
from ...core.typing import Array


def project_component(data: Array, component: Array) -> Array:
    """Return the slopes of (trials, channels, times) data on a component.

    Both are centred, and ``a = X y / (y . y)``. One value per trial gives a map per
    time point. A (trials, times) component gives one map, as (channels, 1).
    """
    centred = component - component.mean()
    spread = np.abs(centred).max()
    if spread <= 1e-13 * np.abs(component).max():
        raise ValueError(
            f"The component is constant ({component.flat[0]:g}), so no sensor varies "
            "with it. Give values that differ between the epochs."
        )
    centred = centred / spread
    centred -= centred.mean()
    weights = centred / (np.sum(centred**2) * spread)
    # As the weights sum to zero, any origin centres the data. A near one loses least.
    origin = data[0] if component.ndim == 1 else data[0, :, :1]
    formula = "ict,i->ct" if component.ndim == 1 else "ict,it->c"
    slopes = np.zeros(origin.shape)
    for run in blocks(len(data), data[0].size):
        slopes += np.einsum(formula, data[run] - origin, weights[run]).reshape(
            origin.shape
        )
    return slopes
