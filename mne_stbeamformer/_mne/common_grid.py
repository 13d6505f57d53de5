"""The channels and times on which people can be pooled."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np

from .._runtime.messages import listing, logger, warn
from ..core.typing import Array
from . import channels
from .positions import check_one_cap
from .sensors import Sensors
from .templates import resampled
from .times import span


def common_grid(people: Mapping[Any, Sensors]) -> tuple[mne.Info, Array]:
    """Return the channels that most have, and the first's times that all have."""
    info, times = _shared_info([*people.values()]), _shared_times([*people.values()])
    _warn_of_odd_people(people)
    check_one_cap({name: own.info for name, own in people.items()})
    return info, times


def on_channels(common: mne.Info, own: mne.Info) -> tuple[Array, Array]:
    """Return the rows of the channels that both have, in the one and in the other."""
    names = channels.match_names(common.ch_names, own.ch_names)
    return channels.indices(common, [*names]), channels.indices(own, [*names.values()])


def _warn_of_odd_people(people: Mapping[Any, Sensors]) -> None:
    """Name people whose epochs or units would spoil everybody's template."""
    lengths = {name: np.ptp(person.times) for name, person in people.items()}
    usual = np.median(list(lengths.values()))
    if short := [name for name, length in lengths.items() if length < 0.7 * usual]:
        warn(
            f"The epochs of subject {listing(short)} are much shorter than the rest, "
            "and the template covers only the times that all share. Cut them alike."
        )
    sizes = {name: np.abs(person.data[0]).max() for name, person in people.items()}
    kinds = {frozenset(person.types) for person in people.values()}
    usual = np.quantile(list(sizes.values()), 0.5, method="lower")
    odd = [
        name for name, size in sizes.items() if not usual / 300 <= size <= usual * 300
    ]
    if odd and len(kinds) == 1:
        warn(
            f"The data of subject {listing(odd)} are hundreds of times larger or "
            "smaller than the rest, so people do not count equally. Check their units."
        )


def _shared_info(people: Sequence[Sensors]) -> mne.Info:
    """Return the channels of a majority, so that a few bad ones cost nothing."""
    votes: Counter[str] = Counter()
    described: dict[str, Any] = {}
    for person in people:
        spelling = channels.match_names(person.names, list(votes))
        for channel in person.info["chs"]:
            name = spelling.get(channel["ch_name"], channel["ch_name"])
            votes[name] += 1
            described.setdefault(name, channel)
    names = [name for name, count in votes.items() if count > len(people) / 2]
    if not names:
        raise ValueError(
            f"Most people have no channel in common, among {listing(votes)}. Make the "
            "names agree with rename_channels()."
        )
    if rare := [name for name in votes if name not in names]:
        logger.info(f"Leaving out {listing(rare, 400)}: too few people have them.")
    return channels.gathered_info(people[0].info, [described[n] for n in names])


def _shared_times(people: Sequence[Sensors]) -> Array:
    first = people[0]
    times = first.times
    for person in people[1:]:
        own, slack = person.times, 0.5 / person.sfreq
        times = times[(times > own[0] - slack) & (times < own[-1] + slack)]
        if not len(times):
            raise ValueError(
                f"People share no time: one has {span(first.times)}, and another "
                f"{span(own)}. Cut their epochs alike."
            )
    return times


def on_grid(grid: Sensors, own: Sensors) -> Array:
    """Return averages on another's channels and times, with NaN for those they lack."""
    names = list(channels.match_names(grid.names, own.names))
    waves = np.full((len(own.data), *grid.data.shape[1:]), np.nan)
    waves[:, channels.indices(grid.info, names)] = resampled(
        own, names, grid.times, grid.sfreq
    )
    return waves


def mean_on_fullest(people: Sequence[Sensors]) -> Sensors:
    """Return the mean of people's averages, on the channels of the fullest cap."""
    grid = max(people, key=lambda own: len(own.names))
    total, count = np.zeros((2, *grid.data.shape))
    for own in people:
        waves = on_grid(grid, own)
        total, count = total + np.nan_to_num(waves), count + ~np.isnan(waves)
    return replace(grid, data=total / np.maximum(count, 1))
