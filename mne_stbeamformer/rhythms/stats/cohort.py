"""Read each person of a group, and line up their directions, channels and visits."""

import hashlib
from collections import Counter
from collections.abc import Callable, Mapping
from typing import Any

import mne
import numpy as np

from ..._io.people import Visit
from ..._io.runner import Runner
from ..._mne.channels import channel_types, gathered_info, indices, match_names
from ..._runtime.messages import (
    collect_warnings,
    listing,
    passing_on_warnings,
    progress,
)
from ...core.typing import Array
from .settings import Labels


def run_people(
    task: Callable[..., Any],
    people: dict[Any, Any],
    labels: Labels,
    arguments: tuple[Any, ...],
    runner: Runner,
) -> dict[Any, Any]:
    """Return ``task(inst, labels, *arguments)`` of each person for whom it works.

    Its result has the attribute ``power``. Warnings and failures are announced.
    """
    is_raw = {name: isinstance(own, mne.io.BaseRaw) for name, own in people.items()}
    require_same(
        {name: "a Raw" if raw else "epochs" for name, raw in is_raw.items()},
        "Give a Raw for everyone, or epochs for everyone",
    )
    columns = [_per_person(*item, list(people)) for item in labels._asdict().items()]
    jobs = [(Labels(*own), *arguments) for own in zip(*columns, strict=True)]
    if any(is_raw.values()):
        results = _run_raws(task, people, jobs, runner)
    else:
        results = runner.run(task, people, jobs, "People")
    runner.require(results)
    runner.announce()
    return results


def require_same(descriptions: dict[Any, str], cure: str) -> None:
    """Raise, naming those who differ from most, unless all descriptions are equal."""
    (usual, _), *others = Counter(descriptions.values()).most_common()
    if not others:
        return

    def who(description: str) -> str:
        return listing(name for name, own in descriptions.items() if own == description)

    odd = "; ".join(f"subject {who(own)} has {own}" for own, _ in others)
    raise ValueError(
        f"These people cannot be combined: {odd}, and subject {who(usual)} has "
        f"{usual}. {cure}, or leave those people out."
    )


def require_same_directions(
    classes: dict[Any, Array | None], kind: str = "classes"
) -> None:
    """Raise unless everyone has the same classes, or everyone has angles (None)."""

    def describe(own: Array | None) -> str:
        if own is None:
            return "angles"
        # A trigger's 1.0 is a table's 1.
        values = own.astype(float) if own.dtype.kind in "iuf" else own
        return f"the {kind} {values.tolist()}"

    require_same(
        {name: describe(own) for name, own in classes.items()},
        "Select the same conditions in everyone, under the same names",
    )


def channel_columns(infos: dict[Any, mne.Info]) -> tuple[mne.Info, Array]:
    """Return all people's channels, and their (people, channels) positions, or -1."""
    require_same(
        {
            name: f"channels of type {listing(np.unique(channel_types(info)))}"
            for name, info in infos.items()
        },
        "Pick the same types in everyone",
    )
    channels: dict[str, Any] = {}
    for info in infos.values():
        known = match_names(list(channels), info.ch_names).values()
        channels |= {c["ch_name"]: c for c in info["chs"] if c["ch_name"] not in known}
    columns = np.full((len(infos), len(channels)), -1)
    for row, info in zip(columns, infos.values(), strict=True):
        found = match_names(list(channels), info.ch_names)
        row[[name in found for name in channels]] = indices(info, list(found.values()))
    is_shared = np.sum(columns >= 0, axis=0) > 1
    for (name, info), row in zip(infos.items(), columns, strict=True):
        if len(infos) > 1 and not np.any(row[is_shared] >= 0):
            raise ValueError(
                f"These people cannot be combined: subject {name!r} has the channels "
                f"{listing(info.ch_names)}, and nobody else has any of them. Make the "
                "names agree with rename_channels(), or leave that person out."
            )
    return gathered_info(next(iter(infos.values())), list(channels.values())), columns


def _per_person(argument: str, value: Any, names: list[Any]) -> list[Any]:
    """Return each person's own value of an argument."""
    if value is None or isinstance(value, str | bool):
        return [value] * len(names)
    if isinstance(value, list | tuple) and all(np.ndim(own) == 1 for own in value):
        # The people of a list are named by their position.
        value = dict(enumerate(value))
    if not isinstance(value, Mapping):
        raise TypeError(
            f"For a group, {argument} must name a metadata column or a channel, or "
            "hold each person's own values: as {subject: values}, or as a list if the "
            "people are a list of Raw or Epochs."
        )
    own = dict(value)
    for subject, visits in value.items():
        if isinstance(visits, Mapping):
            own |= {Visit(subject, key): values for key, values in visits.items()}
    if missing := [name for name in names if name not in own]:
        raise ValueError(
            f"{argument} has no values for subject {listing(missing)}; it has them for "
            f"{listing(value)}. Add them, under the names that the people have."
        )
    return [own[name] for name in names]


def _run_raws(
    task: Callable[..., Any],
    people: dict[Any, Any],
    jobs: list[tuple[Any, ...]],
    runner: Runner,
) -> dict[Any, Any]:
    """Do in this process what the runner, which reads only epochs, does for those."""
    if runner.cache is not None:
        raise ValueError("cache keeps results of epochs only. Leave it out for Raw.")
    results: dict[Any, Any] = {}
    owners: dict[bytes, Any] = {}
    for name, job in progress(list(zip(people, jobs, strict=True)), "People"):
        try:
            with collect_warnings() as messages, passing_on_warnings():
                result = task(people[name], *job)
        # Whatever one person's data do, the others' results must survive.
        except Exception as error:
            runner.failures[name] = str(error) or type(error).__name__
            continue
        runner.warnings[name] = messages
        digest = hashlib.sha256(result.power.tobytes()).digest()
        if (owner := owners.setdefault(digest, name)) == name:
            results[name] = result
        else:
            runner.failures[name] = f"The same data are given twice, as {owner!r} too."
    return results
