"""Spherical heads that are the same on every machine.

MNE stands in for the shells with three dipoles (Berg and Scherg's approximation). Its
search for their depths and weights ends elsewhere on each kind of processor, which
would let one seed give different data. So each head keeps one of those solutions.
"""

from dataclasses import dataclass

import mne
import numpy as np
from mne.bem import ConductorModel


@dataclass(frozen=True)
class Shells:
    """Relative radii and conductivities, and the dipoles that approximate them."""

    radii: tuple[float, ...]
    conductivities: tuple[float, ...]
    depths: tuple[float, float, float]
    weights: tuple[float, float, float]

    def fitted_to(self, info: mne.Info) -> ConductorModel:
        """Return the sphere that fits these sensors."""
        sphere = mne.make_sphere_model(
            "auto",
            "auto",
            info,
            relative_radii=self.radii,
            sigmas=self.conductivities,
            verbose="error",
        )
        sphere["mu"], sphere["lambda"] = np.array(self.depths), np.array(self.weights)
        return sphere


THREE_SHELLS = Shells(
    (0.87, 0.92, 1.0),
    (0.33, 0.0042, 0.33),
    (0.958128, 0.58478, -0.008452),
    (0.367073, 1.521791, 0.128352),
)
FOUR_SHELLS = Shells(
    (0.9, 0.92, 0.97, 1.0),
    (0.33, 1.0, 0.004, 0.33),
    (0.944836, 0.66776, -0.291317),
    (0.414714, 2.071802, -0.03085),
)
