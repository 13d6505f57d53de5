"""Where EEG electrodes lie, from their positions or else from their names."""

from functools import cache

import mne
import numpy as np

from ..core.scalp import MIRROR, directions, distances
from ..core.typing import Array
from .channel_names import mirrored_site, plain_name, site_of

# Beyond this, a name such as BioSemi's "C3" does not mean the 10-20 site.
_SAME_SITE = 0.04  # m
_MIRROR_TOLERANCE = 0.015  # m


@cache
def _standard() -> dict[str, Array]:
    # MNE 1.13 renamed this montage.
    is_renamed = "colin27_1005" in mne.channels.get_builtin_montages()
    name = "colin27_1005" if is_renamed else "standard_1005"
    montage = mne.channels.make_standard_montage(name)
    montage.apply_trans(mne.channels.compute_native_head_t(montage))
    places = montage.get_positions()["ch_pos"]
    unit = directions(np.array(list(places.values())))
    return {name.casefold(): row for name, row in zip(places, unit, strict=True)}


def standard_directions(names: list[str]) -> Array:
    """Return the directions of 10-05 sites, with NaN for other names."""
    unknown = np.full(3, np.nan)
    rows = [_standard().get(plain_name(name), unknown) for name in names]
    return np.array(rows).reshape(-1, 3)


def electrode_directions(info: mne.Info) -> Array:
    """Return each channel's direction, with NaN unless it is EEG at a known place."""
    is_eeg = np.array(info.get_channel_types()) == "eeg"
    # As a file would hold them, so that saving changes no result.
    positions = np.array([ch["loc"][:3] for ch in info["chs"]], np.float32).astype(
        float
    )
    is_placed = is_eeg & np.isfinite(positions).all(axis=1) & positions.any(axis=1)
    found = np.full(positions.shape, np.nan)
    if _has_standard_names(info):
        found[is_eeg] = standard_directions(info.ch_names)[is_eeg]
    # A few positions do not say where the head's centre is.
    if is_placed.sum() < 8:
        is_placed &= np.isnan(found[:, 0])
    if (is_good := ~np.isin(info.ch_names, info["bads"])[is_placed]).any():
        found[is_placed] = directions(positions[is_placed], is_good)
    return found


def _has_standard_names(info: mne.Info) -> bool:
    names = [info.ch_names[row] for row in mne.pick_types(info, eeg=True, exclude=())]
    return 2 * np.isfinite(standard_directions(names)[:, 0]).sum() > len(names)


def site_directions(info: mne.Info, electrodes: Array, sites: list[str]) -> Array:
    """Return where 10-05 sites lie: at the cap's electrode, or else by the standard."""
    found = standard_directions(sites)
    if _has_standard_names(info):
        own = dict(zip(map(plain_name, info.ch_names), electrodes, strict=True))
        for row, site in zip(found, map(plain_name, sites), strict=True):
            if site in own and distances(row[None], own[site][None]) < _SAME_SITE:
                row[:] = own[site]
    return found


def nominal_directions(info: mne.Info, electrodes: Array) -> Array:
    """Return where electrodes should lie by their 10-05 names, if they have them."""
    if not _has_standard_names(info):
        return electrodes
    by_name = standard_directions(info.ch_names)
    return np.where(np.isnan(by_name + electrodes), electrodes, by_name)


def mirror_partners(info: mne.Info, electrodes: Array) -> Array:
    """Return each electrode's partner across the midline: itself on it, -1 for none."""
    # Digitised positions are never quite symmetric, and names are.
    places = nominal_directions(info, electrodes)
    apart = np.nan_to_num(distances(places * MIRROR, places), nan=np.inf)
    if _has_standard_names(info):
        # Dense sites are closer to each other than the standard's are to symmetry.
        sites = np.array([site_of(name) or "" for name in info.ch_names])
        is_named = (sites != "") & np.isfinite(places[:, 0])
        is_pair = np.array([*map(mirrored_site, sites)])[:, None] == sites
        apart[is_named[:, None] & is_named] = np.inf
        apart[is_named[:, None] & is_named & is_pair] = 0
    nearest, rows = apart.argmin(axis=1), np.arange(len(places))
    is_mutual = (nearest[nearest] == rows) & (apart[rows, nearest] < _MIRROR_TOLERANCE)
    return np.where(is_mutual, nearest, -1)
