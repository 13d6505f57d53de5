"""Notice channels that share a name, but lie at other places on the head."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from .._runtime.messages import listing, warn
from ..core.scalp import HEAD_RADIUS, directions
from .channels import has_position, match_names

# MNE's montages put one 10-05 site up to 4.8 cm apart. Two nets differ by twice that.
_ELSEWHERE = 0.055  # m
_CURE = (
    "Channels are matched by name, so these are different caps taken for one. Check "
    "the montages, or bring everyone onto one cap with interpolate_to()."
)


def displaced(info: mne.Info, other: mne.Info) -> list[str]:
    """Return the EEG channels that lie elsewhere in the other recording."""
    ours, theirs = (
        {c["ch_name"]: c["loc"][:3] for c in i["chs"] if c["kind"] == FIFF.FIFFV_EEG_CH}
        for i in (info, other)
    )
    if not (names := match_names(list(ours), list(theirs))):
        return []
    here = np.array([ours[name] for name in names])
    there = np.array([theirs[name] for name in names.values()])
    is_placed = has_position(here) & has_position(there)
    here, there = here[is_placed], there[is_placed]
    if np.array_equal(here, there):
        return []
    apart = HEAD_RADIUS * np.linalg.norm(directions(here) - directions(there), axis=1)
    return np.array(list(names))[is_placed][apart > _ELSEWHERE].tolist()


def check_positions(info: mne.Info, fitted: mne.Info, owner: str) -> None:
    """Warn if ``owner`` has channels of these names at other positions."""
    if moved := displaced(info, fitted):
        warn(
            f"{owner} has channel {listing(moved)} at other positions than these "
            f"data. {_CURE}"
        )


def check_one_cap(people: Mapping[Any, mne.Info]) -> None:
    """Name the people whose channels lie elsewhere than the others'."""
    placed = [
        name
        for name, info in people.items()
        if has_position(np.array([ch["loc"][:3] for ch in info["chs"]])).any()
    ]
    moved = {name: displaced(people[name], people[placed[0]]) for name in placed[1:]}
    if odd := [name for name in moved if moved[name]]:
        fewer = min(odd, [name for name in placed if name not in odd], key=len)
        warn(
            f"Subject {listing(fewer)} has channel {listing(moved[odd[0]])} at other "
            f"positions than the rest. {_CURE}"
        )
