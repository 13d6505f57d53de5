"""Sites and drawn templates that suit every cap in a group."""

from collections.abc import Mapping
from typing import Any

import mne
import numpy as np

from .._io.runner import Runner
from .._mne import channels
from .._mne.electrodes import (
    electrode_directions,
    nominal_directions,
    standard_directions,
)
from .._runtime.messages import listing, warn
from ..components.drawn import draw_template
from ..components.presets import PRESETS
from ..core.scalp import distances
from ..core.typing import Picks

# In metres: an electrode that is at a site, and one that is no longer its neighbour.
_SAME, _FAR = 0.005, 0.06
# Electrodes that are at most this much farther than the nearest surround the site.
_RING = 1.3


def place_of(
    preset: str,
    own: Mapping[str, Any],
    people: dict[Any, Any],
    runner: Runner,
    picks: Picks,
) -> dict[str, Any]:
    """Return ``tmin``, ``tmax`` and ``roi``: the user's ``own``, or the preset's."""
    usual = PRESETS[preset]
    where = {
        key: getattr(usual, key) if value is None else value
        for key, value in own.items()
    }
    if own["roi"] is None:
        # Of a pair of sites, the left one holds contralateral minus ipsilateral.
        where["roi"] = sites_for(people, runner, usual.roi[0], picks)
    return where


def sites_for(
    people: dict[Any, Any], runner: Runner, site: str, picks: Picks
) -> list[str]:
    """Return the channels that stand for a 10-05 site.

    That is the site itself. If someone lacks it or has it marked bad, their nearest
    electrodes are added, and everyone is measured on those that they have.
    """
    each = runner.run(_nearest, people, [(site, picks)] * len(people), "Finding sites")
    runner.require(each)
    sites = list(dict.fromkeys(name for own in each.values() for name in own[0]))
    if lacking := [name for name, (_, is_there) in each.items() if not is_there]:
        whom = f" of {listing(lacking)}" * (len(lacking) < len(each))
        warn(
            f"{site} is missing or bad in the data{whom}, so the component's sites are "
            f"{listing(sites)} for everyone. To choose others, give roi."
        )
    return sites


def _nearest(epochs: mne.BaseEpochs, site: str, picks: Picks) -> tuple[list[str], bool]:
    info, names = epochs.info, channels.pick_names(epochs.info, picks)
    electrodes = nominal_directions(info, electrode_directions(info))
    centre = standard_directions([site])
    apart = distances(centre, electrodes[channels.indices(info, names)])[0]
    apart = np.nan_to_num(apart, nan=np.inf)
    if np.isinf(apart.min()) and (found := channels.match_names([site], names)):
        return [found[site]], True
    if apart.min() > _FAR:
        raise ValueError(
            f"No good EEG electrode is known to lie within {100 * _FAR:.0f} cm of "
            f"{site}. Give the component's channels as roi, from {listing(names)}."
        )
    ring = np.array(names)[apart <= max(_RING * apart.min(), _SAME)]
    return ring.tolist(), bool(apart.min() < _SAME)


def drawn_for(
    people: dict[Any, Any], runner: Runner, preset: str | None, shape: Mapping[str, Any]
) -> mne.Evoked:
    """Draw the template on the cap with the most good electrodes."""
    each = runner.run(_draw, people, [(preset, dict(shape))] * len(people), "Drawing")
    runner.require(each)
    fullest = max(each, key=lambda name: len(each[name].ch_names))
    for message in runner.warnings[fullest]:
        warn(message)
    return each[fullest]


def _draw(
    epochs: mne.BaseEpochs, preset: str | None, shape: Mapping[str, Any]
) -> mne.Evoked:
    return draw_template(epochs, preset, **shape)
