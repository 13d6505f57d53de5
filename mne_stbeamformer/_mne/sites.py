"""Where sensors lie: hemispheres, and the sites that planar pairs share."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from .._runtime.messages import listing, logger
from ..core.typing import Array
from .channels import channel_types, indices, pick_names

# In head coordinates: behind the line between the ears, and off the midline.
_POSTERIOR, _LATERAL = -0.02, 0.01  # m


def located_info(
    like: mne.Info, names: Sequence[str], types: Any, sfreq: float
) -> mne.Info:
    """Return new info whose channels lie where those of the same name do."""
    info = mne.create_info(list(names), sfreq, types)
    known = {ch["ch_name"]: ch for ch in like["chs"]}
    for new in info["chs"]:
        if old := known.get(new["ch_name"]):
            new["loc"], new["coord_frame"] = old["loc"].copy(), old["coord_frame"]
            # MNE tells types apart by their coils, such as those of fNIRS.
            if old["kind"] == new["kind"]:
                new["coil_type"] = old["coil_type"]
    if like["dev_head_t"] is not None:
        info["dev_head_t"] = like["dev_head_t"].copy()
    return info


def gradient_info(like: mne.Info, names: Sequence[str]) -> mne.Info:
    """Return the info of combined planar gradients, in T/m, at the named sensors."""
    info = located_info(like, names, "grad", like["sfreq"])
    # With a real coil type, MNE's plots would look for a partner of each channel.
    for channel in info["chs"]:
        channel["coil_type"] = mne.io.constants.FIFF.FIFFV_COIL_NONE
    return info.set_meas_date(like["meas_date"])


def locations(info: mne.Info, names: Sequence[str], cure: str) -> Array:
    """Return the position and axes of each named channel, as MNE stores them."""
    loc = np.array([info["chs"][index]["loc"] for index in indices(info, names)])
    unknown = ~np.isfinite(loc[:, :3]).all(axis=1) | ~loc[:, :3].any(axis=1)
    if unknown.any():
        raise ValueError(
            f"Channel {listing(np.array(names)[unknown])} has no position. {cure}."
        )
    return loc


def shared_sites(positions: Array) -> list[Array]:
    """Group the sensors that lie within a millimetre of each other."""
    near = np.linalg.norm(positions[:, None] - positions, axis=-1) < 1e-3
    first = near.argmax(axis=1)
    return [np.flatnonzero(first == index) for index in np.unique(first)]


def check_one_type(info: mne.Info, names: Sequence[str]) -> str:
    """Return the sensor type that the named channels share."""
    kinds = np.unique(channel_types(info)[indices(info, names)])
    if len(kinds) > 1:
        raise ValueError(
            f"The channels are of types {listing(kinds)}, whose units differ. Pick one "
            "type."
        )
    return str(kinds[0])


def posterior_sides(info: mne.Info) -> tuple[list[str], list[str]]:
    """Return the good posterior channels of the left and of the right hemisphere."""
    names = np.array(pick_names(info))
    cure = "Call set_montage(), or name the channels to use"
    positions = locations(info, names.tolist(), cure)[:, :3]
    is_meg = np.isin(
        channel_types(info)[indices(info, names.tolist())], ["mag", "grad"]
    )
    if info["dev_head_t"] is not None:
        positions[is_meg] = mne.transforms.apply_trans(
            info["dev_head_t"], positions[is_meg]
        )
    x, y = positions[:, 0], positions[:, 1]
    left, right = (
        names[(y < _POSTERIOR) & (side * x > _LATERAL)].tolist() for side in (-1, 1)
    )
    if not left or not right:
        raise ValueError(
            f"{listing(names)} include no posterior channel on one of the sides. Name "
            "the channels to use."
        )
    logger.info(f"Posterior: {listing(left, 400)} and {listing(right, 400)}.")
    return left, right
