"""Analyse each person of a group, and bring their maps onto one cap and one clock."""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from .._io.people import subject_means, subject_numbers
from .._io.runner import Runner
from .._mne import channels
from .._mne.common_grid import common_grid, on_grid
from .._mne.sensors import Sensors
from .._mne.times import span
from .._runtime.messages import listing, warn
from ..core.reference import electrode_covariance
from ..core.typing import Array

T = TypeVar("T")

# The variance of the electrodes' sum, as a share of the sum of their variances: under
# an average reference, and from where it is clearly another.
_AVERAGE_REFERENCE, _OTHER_REFERENCE = 0.01, 1.0
_LEAST_SHARED_TIME = 0.7
NO_TEST = "none; it needs n_permutations=19 and two people or more"


def for_each_person(
    analyse: Callable[..., T],
    people: dict[Any, Any],
    arguments: Iterable[Any],
    n_jobs: int | None,
) -> tuple[dict[Any, T], dict[Any, str]]:
    """Return each person's ``analyse(epochs, argument)``, and why others have none."""
    runner = Runner(n_jobs)
    results = runner.run(analyse, people, ((own,) for own in arguments), "People")
    runner.require(results)
    runner.announce()
    return results, runner.failures


def seeds(rng: np.random.Generator, people: Mapping[Any, Any]) -> list[int]:
    """Return a seed for each person, so that the order of work does not matter."""
    return rng.integers(2**63, size=len(people)).tolist()


def count_subjects(names: Iterable[Any]) -> int:
    """Return the number of people behind these recordings."""
    return int(subject_numbers(names).max()) + 1


def describe(people: Mapping[Any, Any], failures: Mapping[Any, str]) -> dict[str, str]:
    """Return who is in a group's result, for its summary."""
    count = count_subjects(people)
    visits = f", in {len(people)} recordings" * (len(people) > count)
    left_out = {"Left out": listing(failures)} if failures else {}
    return {"People": f"{count}{visits}", **left_out}


def warn_if_alone(names: Iterable[Any]) -> None:
    """Say that a group of one has no test over people."""
    if count_subjects(names) == 1:
        warn(
            "A test over people needs two or more, so this group has none. The one "
            "person's own test is in .people."
        )


def shared_times(times: Mapping[Any, Array], slack: float) -> tuple[Any, Array]:
    """Return whose times serve as the clock, and a mask of those that all cover."""
    grids = {name: tuple(np.round(own, 6)) for name, own in times.items()}
    counts = Counter(grids.values())
    usual = max(times, key=lambda name: counts[grids[name]])
    clock = times[usual]
    covered = {
        name: (clock >= own[0] - slack) & (clock <= own[-1] + slack)
        for name, own in times.items()
    }
    shared = np.all(list(covered.values()), axis=0)
    if shared.mean() < _LEAST_SHARED_TIME:
        odd = [name for name in times if not covered[name].all()]
        fact = (
            f"Subject {usual!r} has {span(clock)}, of which subject {listing(odd)} "
            f"lacks some or all: {odd[0]!r} has {span(times[odd[0]])}."
        )
        if not shared.any():
            raise ValueError(f"People share no time. {fact} Cut their epochs alike.")
        warn(f"{fact} The group's result covers only {span(clock[shared])}.")
    return usual, shared


@dataclass(frozen=True)
class Maps:
    """One person's (maps, channels, times), and a mark of their EEG reference."""

    waves: Sensors
    common_mode: float

    @classmethod
    def of(cls, trials: Sensors, maps: Array, times: Array) -> "Maps":
        """Keep maps on the first channels of these trials; any others are the eyes'."""
        info = channels.projected_info(trials.info, trials.names[: maps.shape[1]])
        eeg = np.flatnonzero(trials.types[: maps.shape[1]] == "eeg")
        common_mode = np.nan
        if len(eeg) and (products := electrode_covariance(trials.data, eeg)).any():
            common_mode = products.sum() / np.trace(products)
        return cls(Sensors(maps, info, times, None), float(common_mode))


def shares_of_mean(people: Mapping[Any, Maps]) -> Sensors:
    """Return (people, maps, channels, times), whose sum is the mean over people.

    The channels are those that most people have. Each is averaged over those who have
    it, and a person's visits count once.
    """
    waves = {name: own.waves for name, own in people.items()}
    _check_sensors(waves)
    _check_references(people)
    if all(len(own.times) == 1 for own in waves.values()):
        # A window's one map stands at its middle, which depends on the sampling rate.
        middle = np.median([own.times for own in waves.values()], axis=0)
        waves = {name: replace(own, times=middle) for name, own in waves.items()}
    slack = 0.499 / max(own.sfreq for own in waves.values())
    usual, shared = shared_times({n: own.times for n, own in waves.items()}, slack)
    times = waves[usual].times[shared]
    # The clock is settled, so this only chooses channels, and checks caps and units.
    clocked = {name: replace(waves[name], times=times[:1]) for name in [usual, *waves]}
    info, _ = common_grid(clocked)
    grid = Sensors(np.empty((0, info["nchan"], len(times))), info, times, None)
    values = {name: on_grid(grid, waves[name]) for name in waves}
    present = subject_means({name: ~np.isnan(own) for name, own in values.items()})
    sums = subject_means({name: np.nan_to_num(own) for name, own in values.items()})
    counts = np.sum(present > 0, axis=0)
    return replace(grid, data=sums / np.where(present > 0, present, 1) / counts)


def _check_sensors(people: Mapping[Any, Sensors]) -> None:
    """Raise if someone has other types of sensor than most, or other channels."""
    kinds = {name: frozenset(own.types.tolist()) for name, own in people.items()}
    usual = Counter(kinds.values()).most_common(1)[0][0]
    if odd := [name for name in people if kinds[name] != usual]:
        raise ValueError(
            f"Subject {listing(odd)} has other types of channel than the rest: "
            f"{listing(sorted(kinds[odd[0]]))} in place of {listing(sorted(usual))}. "
            "Their maps cannot be averaged. Give picks that everyone has."
        )
    caps = Counter(tuple(own.names) for own in people.values())
    cap = max(caps, key=lambda names: (caps[names], len(names)))
    found = {n: len(channels.match_names(cap, own.names)) for n, own in people.items()}
    if odd := [n for n in people if 2 * found[n] < min(len(cap), len(people[n].names))]:
        raise ValueError(
            f"Subject {listing(odd)} shares few channels or none with the rest: "
            f"{odd[0]!r} has {listing(people[odd[0]].names)}, and the others "
            f"{listing(cap)}. Make the names agree with rename_channels(), or bring "
            "everyone onto one cap with interpolate_to()."
        )


def _check_references(people: Mapping[Any, Maps]) -> None:
    average = [n for n, own in people.items() if own.common_mode < _AVERAGE_REFERENCE]
    other = [n for n, own in people.items() if own.common_mode > _OTHER_REFERENCE]
    if average and other:
        fewer = min(other, average, key=len)
        warn(
            f"Subject {listing(fewer)} has another EEG reference than the rest, so the "
            "group's map mixes two. Call set_eeg_reference('average') on everyone."
        )
