"""The scalp maps of eye movements, drawn from positions or regressed from the EOG."""

from itertools import product

import numpy as np

from .residuals import centred
from .scalp import MIRROR
from .typing import Array

# The right eye, in radii of the head from its centre, and how far it may be from there.
_EYE, _DOUBT = np.array([0.35, 0.65, -0.4]), 0.12
_CHANNELS_PER_MAP, _MOST_MAPS = 5, 6


def _field(electrodes: Array, eye: Array, moment: Array) -> Array:
    """Return the potential of the same dipole in both eyes."""
    offsets = electrodes[:, None] - np.array([eye, eye * MIRROR])
    return np.sum(offsets @ moment / np.linalg.norm(offsets, axis=2) ** 3, axis=1)


def movement_maps(electrodes: Array) -> dict[str, Array]:
    """Return the map of each kind of movement, at (electrodes, 3) directions."""
    return {
        "horizontal eye movements": _field(electrodes, _EYE, np.array([1.0, 0, 0])),
        "blinks or vertical eye movements": _field(
            electrodes, _EYE, np.array([0, 0.5, 1])
        ),
    }


def eye_subspace(electrodes: Array) -> Array:
    """Return (maps, electrodes) that hold any movement of both eyes, wherever they lie.

    Each map that is cancelled costs a channel, so a small cap gets fewer.
    """
    places = _EYE + _DOUBT * np.array(list(product((-1, 1), repeat=3)))
    fields = np.array([_field(electrodes, e, m) for e in places for m in np.eye(3)])
    fields /= np.linalg.norm(fields, axis=1, keepdims=True)
    count = np.clip(len(electrodes) // _CHANNELS_PER_MAP, 2, _MOST_MAPS)
    return np.linalg.svd(fields, full_matrices=False)[2][:count]


def regressed_maps(trials: Array, eog: Array) -> Array:
    """Return each EOG channel's (maps, channels) covariance with the trials."""
    deviations = centred(eog.reshape(len(eog), -1), np.zeros(len(eog))).reshape(
        eog.shape
    )
    maps = np.tensordot(deviations, trials, ((0, 2), (0, 2)))
    return maps[maps.any(axis=1)]
