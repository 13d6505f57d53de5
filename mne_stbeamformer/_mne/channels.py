"""Choose channels, match them by name, and account for projectors and rank."""

import re
from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from .._runtime.messages import check_option, listing, logger, warn
from ..core.typing import Array
from .channel_names import other_spelling, other_type, site_of
from .info_text import info_with

DATA_TYPES = ("eeg", "mag", "grad", "csd", "ecog", "seeg", "dbs", "hbo", "hbr")


def pick_names(info: mne.Info, picks: Any = None) -> list[str]:
    """Return the good channels among ``picks``; by default, those with brain data."""
    if picks is None:
        is_data = np.isin(channel_types(info), DATA_TYPES)
        names = _truly_eeg(info, np.array(info.ch_names)[is_data].tolist(), named=[])
    elif isinstance(picks, str) and picks == "all":
        names = info.ch_names
    else:
        try:
            names = placeholder(info).pick(picks).ch_names
        except (ValueError, IndexError) as error:
            raise ValueError(
                f"picks={picks!r} does not select channels of these data ({error}). "
                f"They have {listing(info.ch_names)}."
            ) from error
        given = np.ravel(picks).tolist()
        if {"eeg", "data"} & {pick for pick in given if isinstance(pick, str)}:
            names = _truly_eeg(info, names, named=given)
    good = [name for name in names if name not in info["bads"]]
    if not good:
        raise ValueError(
            f"No good data channel is left among {listing(info.ch_names)}. Check "
            "info['bads'] and the channel types, or name channels with picks."
        )
    return good


def _truly_eeg(info: mne.Info, names: list[str], named: list[Any]) -> list[str]:
    """Leave out the channels that are no EEG, and warn of those that may be none."""
    passed = {*info["bads"], *named}
    if others := [n for n in mistyped(info) if n in names and n not in passed]:
        names = [name for name in names if name not in others]
        warn(
            f"Leaving out {len(others)} channels whose type is EEG, but not their "
            f"names: {listing(others)}. Call set_channel_types(), or name them in "
            "picks to use them."
        )
    if strays := [n for n in _off_the_cap(info) if n in names and n not in passed]:
        warn(
            f"Channel {listing(strays)} is used as EEG, but has neither a position nor "
            "a 10-05 name, unlike the rest. An eye, mastoid or spare channel would add "
            "its own effect to the amplitudes. Call set_channel_types() or "
            "set_montage(), or choose the channels by name in picks."
        )
    return names


def _off_the_cap(info: mne.Info) -> list[str]:
    """Return the EEG channels at no known place, if most others are at one."""
    eeg = [ch for ch in info["chs"] if ch["kind"] == FIFF.FIFFV_EEG_CH]
    is_placed = has_position(np.array([ch["loc"][:3] for ch in eeg]).reshape(-1, 3))
    unplaced = [eeg[row]["ch_name"] for row in np.flatnonzero(~is_placed)]
    # Older systems have other rows of sites, or add a mark: Bz, B1, C11, Cza, Cz'.
    stems = {name: re.split(r"z[aAp']*$|\d", name)[0] for name in unplaced}
    rows = {stems[name] for name in unplaced if site_of(name) or name.endswith("z")}
    unknown = [name for name in unplaced if stems[name] not in rows]
    if 2 * is_placed.sum() > len(eeg):
        unknown += [n for n in unplaced if re.fullmatch("[am][12]", site_of(n) or "")]
    return unknown if 2 * len(unknown) < len(eeg) else []


def has_position(positions: Array) -> Array:
    """Say which of these (channels, 3) are positions: MNE has NaN or zero for none."""
    return np.asarray(np.isfinite(positions).all(axis=1) & positions.any(axis=1))


def mistyped(info: mne.Info) -> dict[str, str]:
    """Return the true types of EEG channels that are named after something else."""
    return {
        name: kind
        for row, name in enumerate(info.ch_names)
        if (kind := other_type(name)) and mne.channel_type(info, row) == "eeg"
    }


def placeholder(info: mne.Info, data: Array | None = None) -> mne.Evoked:
    """Return an Evoked through which MNE's public methods can act on ``info``."""
    data = np.zeros((info["nchan"], 1)) if data is None else data
    return mne.EvokedArray(data, info.copy(), verbose="error")


def match_names(wanted: Sequence[str], available: Sequence[str]) -> dict[str, str]:
    """Map each wanted name that is available to its spelling there.

    Where that leaves no doubt, case is ignored, and T3 to T6 are T7, T8, P7 and P8.
    """
    exact, asked = set(available), set(wanted)
    by_case: dict[str, list[str]] = {}
    for name in available:
        if name not in asked:
            by_case.setdefault(name.casefold(), []).append(name)
    own = {name.casefold() for name in wanted} if by_case and asked - exact else set()
    cap, matches = own | set(by_case), {}
    for name in wanted:
        if name in exact:
            matches[name] = name
            continue
        key = name.casefold()
        if key not in by_case and (other := other_spelling(key, cap)) not in own:
            key = other or key
        if len(by_case.get(key, [])) == 1:
            matches[name] = by_case.pop(key)[0]
    return matches


def common_names(
    names: Sequence[str], other: Sequence[str], owner: str
) -> dict[str, str]:
    """Map the data's channels that ``owner`` has too, and log those left out."""
    matches = match_names(names, other)
    if not matches:
        raise ValueError(
            f"The data and {owner} have no good channel in common: the data have "
            f"{listing(names)}, and {owner} has {listing(other)}. Make the names agree "
            "with rename_channels()."
        )
    if unused := [name for name in names if name not in matches]:
        logger.info(f"Leaving out {listing(unused, 400)}: not in {owner}.")
    shared = set(matches.values())
    if absent := [name for name in other if name not in shared]:
        logger.info(f"Leaving out {listing(absent, 400)} of {owner}: not in the data.")
    return matches


def require_names(info: mne.Info, wanted: Sequence[str], owner: str) -> list[str]:
    """Return the data's spelling of the channels that a fitted model needs."""
    matches = match_names(wanted, info.ch_names)
    if missing := [name for name in wanted if name not in matches]:
        raise ValueError(
            f"{owner} needs channel {listing(missing)}, which these data lack. "
            "Fit it again on the channels that they have."
        )
    if bad := [name for name in matches.values() if name in info["bads"]]:
        raise ValueError(
            f"{owner} needs channel {listing(bad)}, which these data mark as bad. "
            "Call interpolate_bads(), or fit it again without that channel."
        )
    return list(matches.values())


def check_same_types(info: mne.Info, other: mne.Info, owner: str) -> None:
    """Raise if a channel of the data measures something else for ``owner``."""
    ours = dict(zip(info.ch_names, channel_types(info), strict=True))
    theirs = dict(zip(other.ch_names, channel_types(other), strict=True))
    for name, spelling in match_names(other.ch_names, info.ch_names).items():
        if ours[spelling] != theirs[name]:
            raise ValueError(
                f"{owner} has {name!r} as {theirs[name]}, and these data as "
                f"{ours[spelling]}. Preprocess both alike."
            )


def indices(info: mne.Info, names: Sequence[str]) -> Array:
    """Return the positions of channels in ``info``."""
    position = {name: index for index, name in enumerate(info.ch_names)}
    return np.array([position[name] for name in names], int)


def pending_projector(info: mne.Info) -> Array | None:
    """Return the matrix of projectors that are not applied yet, if there are any."""
    if all(proj["active"] for proj in info["projs"]):
        return None
    return placeholder(info, np.eye(info["nchan"])).apply_proj(verbose="error").data


def projector(info: mne.Info, names: Sequence[str]) -> Array:
    """Return what all projectors, applied or not, do to the named channels."""
    pending = info.copy()
    for proj in pending["projs"]:
        proj["active"] = False
    rows = indices(info, list(match_names(names, info.ch_names).values()))
    matrix = pending_projector(pending)
    return np.eye(len(rows)) if matrix is None else matrix[np.ix_(rows, rows)]


def projected_info(info: mne.Info, names: Sequence[str]) -> mne.Info:
    """Return the info of the named channels, with all projectors marked as applied."""
    if list(names) == info.ch_names:
        picked = info.copy()
    else:
        picked = mne.pick_info(info, indices(info, names), verbose="error")
    for proj in picked["projs"]:
        proj["active"] = True
    return picked


def gathered_info(like: mne.Info, chs: Sequence[dict[str, Any]]) -> mne.Info:
    """Return ``like`` with these channels, some of which other recordings describe."""
    names = [channel["ch_name"] for channel in chs]
    if set(names) <= set(like.ch_names):
        return projected_info(like, names)
    donor = mne.create_info(names, like["sfreq"])
    for blank, channel in zip(donor["chs"], chs, strict=True):
        blank.update(channel)
    return info_with(like, chs=donor["chs"], ch_names=names, nchan=len(names))


def si_unit(kind: str) -> str:
    """Return the unit of a channel type."""
    units = {
        "mag": "T",
        "grad": "T/m",
        "csd": "V/m²",
        "hbo": "M",
        "hbr": "M",
        "misc": "",
    }
    return units.get(kind, "V")


def channel_types(info: mne.Info) -> Array:
    """Return each channel's type."""
    # Without picks, MNE first looks every name up.
    return np.array(info.get_channel_types(np.arange(info["nchan"])))


def rank_limit(info: mne.Info, rank: Any = None) -> int:
    """Return the most spatial directions to keep; empty ones are dropped anyway.

    ``rank`` is as in MNE, or an integer. Types that a dict leaves out keep them all.
    """
    types = channel_types(info)
    if rank is None or isinstance(rank, str):
        check_option("rank", rank, (None, "info", "full"))
        rank = {} if rank == "full" else _rank_after_sss(info)
    if isinstance(rank, dict):
        limit = len(types)
        for kind, kept in rank.items():
            check_option("Each key of rank", kind, ("meg", *DATA_TYPES))
            count = int(
                np.isin(types, ["mag", "grad"] if kind == "meg" else kind).sum()
            )
            limit -= max(count - int(kept), 0)
        rank = limit
    if not isinstance(rank, int | np.integer) or not 0 < rank <= len(types):
        raise ValueError(
            f"rank must be None, 'info', 'full', a dict by channel type or an integer "
            f"from 1 to {len(types)}; got {rank!r}."
        )
    return int(rank)


def _rank_after_sss(info: mne.Info) -> dict[str, int]:
    for step in info["proc_history"]:
        if n_free := step.get("max_info", {}).get("sss_info", {}).get("nfree"):
            return {"meg": int(n_free)}
    return {}
