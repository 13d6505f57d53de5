"""The EOG channels of epochs, and the maps that cancel eye movements."""

import mne
import numpy as np

from ..core.eyes import eye_subspace, regressed_maps
from ..core.typing import Array
from . import channels
from .electrodes import electrode_directions
from .sensors import Sensors, unwrap


def eog_names(info: mne.Info) -> list[str]:
    """Return the good channels that record the eyes, by their type or their name."""
    kinds = dict(zip(info.ch_names, channels.channel_types(info), strict=True))
    kinds |= channels.mistyped(info)
    return [n for n, kind in kinds.items() if kind == "eog" and n not in info["bads"]]


def eye_maps(sensors: Sensors) -> Array:
    """Return (maps, channels): those of the EOG, and those that positions give."""
    maps = np.empty((0, len(sensors.names)))
    if names := eog_names(sensors.inst.info):
        eog = unwrap(sensors.inst, None, *sensors.times[[0, -1]], names=names)
        maps = regressed_maps(sensors.data, eog.data)
    electrodes = electrode_directions(sensors.info)
    is_placed = np.isfinite(electrodes[:, 0])
    if is_placed.sum() > len(maps) + 3 and is_placed[sensors.types == "eeg"].all():
        drawn = eye_subspace(electrodes[is_placed])
        maps = np.vstack([maps, drawn @ np.eye(len(is_placed))[is_placed]])
    if not 0 < len(maps) < len(sensors.names) - 1:
        raise ValueError(
            "nulls='eyes' needs EOG channels, or positions for all electrodes, and "
            "four or more other channels. Call set_channel_types() or set_montage(), "
            "or give the eyes' template as an Evoked."
        )
    return maps
