"""One person or a group, as Epochs or as files that are read one at a time."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import mne
import numpy as np
import pandas as pd

from .._mne.sensors import check_kind, load_epochs
from .._runtime.files import PathLike
from .._runtime.messages import listing, logger, warn
from ..core.typing import Array
from . import filenames
from .eeglab import check_read_by_mne
from .filenames import NamedFile, absolute, expand, file_label, first_unique
from .readers import files_of, read_epochs
from .runs import Runs, join_runs
from .sets import by_subject_field, check_bins
from .splits import first_part
from .stages import without_earlier_stages

_Source: TypeAlias = mne.BaseEpochs | PathLike | Sequence[mne.BaseEpochs | PathLike]
# One person, or a group: a folder, a pattern, a list, or a dict that may hold visits.
People: TypeAlias = _Source | Mapping[Any, _Source | Mapping[Any, _Source]]

_BY_HAND = "To say who is who, give {subject: {session: file}}, with a list for runs."


class Visit(NamedTuple):
    """The name of one recording of a person who has several."""

    subject: Any
    session: Any

    def __repr__(self) -> str:
        return f"{self.subject!r} (session {self.session!r})"

    def __str__(self) -> str:
        return f"{self.subject} (session {self.session})"


@dataclass(frozen=True)
class Prepared:
    """A recording that becomes ``function(epochs, *arguments)`` whenever it is read."""

    source: Any
    function: Callable[..., mne.BaseEpochs]
    arguments: tuple[Any, ...]
    name: Any = None


def subject_of(name: Any) -> Any:
    """Return the person behind a name in a group."""
    return name.subject if isinstance(name, Visit) else name


def subject_numbers(names: Iterable[Any]) -> Array:
    """Return a number from 0 for each recording, which a person's visits share."""
    numbers: dict[Any, int] = {}
    return np.array([numbers.setdefault(subject_of(n), len(numbers)) for n in names])


def subject_means(values: Any, names: Iterable[Any] | None = None) -> Array:
    """Return a row for each subject: the mean of their visits, but for any NaN.

    ``values`` has a row for each of the recordings ``names``, or maps names to rows.
    """
    if names is None:
        names, values = values.keys(), list(values.values())
    numbers, rows = subject_numbers(names), np.asarray(values, float)
    means = pd.DataFrame(rows.reshape(len(rows), -1)).groupby(numbers).mean()
    return means.to_numpy(copy=True).reshape(len(means), *rows.shape[1:])


def is_file(person: Any) -> bool:
    """Say whether a person has yet to be read, or joined from runs."""
    return _is_path(person) or isinstance(person, Runs | Prepared)


def _is_path(person: Any) -> bool:
    return isinstance(person, str | os.PathLike)


def _is_several(person: Any) -> bool:
    return _is_path(person) and (
        filenames.is_pattern(person) or absolute(person).is_dir()
    )


def named_people(epochs: Any, task: str | None = None) -> dict[Any, Any] | None:
    """Return a group by name, or None for one person.

    Files are named after themselves, and Epochs in a list after their position.
    """
    if _is_several(epochs):
        epochs = [epochs]
    if isinstance(epochs, list | tuple) and epochs and all(map(_is_path, epochs)):
        people = _from_files(epochs, task)
    elif isinstance(epochs, Mapping):
        people = {name: _source(own, task) for name, own in _visits(epochs)}
    elif task is not None and not _is_path(epochs):
        raise ValueError(
            "task chooses among files by their names, and these data are not files. "
            "Leave it out."
        )
    elif isinstance(epochs, list | tuple):
        people = {index: _source(own, task) for index, own in enumerate(epochs)}
    else:
        if task is not None:
            filenames.describe([absolute(epochs)], task)
        return None
    if not people:
        raise ValueError(
            "The group is empty. Give one person's Epochs or file, or more."
        )
    check_bins(own for own in _parts(people.values()) if isinstance(own, Path))
    return _without_repeats(people)


def _parts(sources: Iterable[Any]) -> Iterator[Any]:
    """Yield the files and Epochs that recordings consist of."""
    for source in sources:
        if isinstance(source, Runs):
            yield from _parts(source.sources)
        elif isinstance(source, Prepared):
            yield from _parts([source.source])
        else:
            yield source


def n_values(source: Any) -> float:
    """Return about how many samples a recording holds, without reading it."""
    count = 0.0
    for part in _parts([source]):
        if isinstance(part, mne.BaseEpochs):
            count += len(part.events) * len(part.ch_names) * len(part.times)
        elif isinstance(part, Path):
            count += sum(f.stat().st_size for f in files_of(part) if f.is_file()) / 4
    return count


def _visits(people: Mapping[Any, Any]) -> Iterator[tuple[Any, Any]]:
    for name, person in people.items():
        if isinstance(person, Mapping):
            yield from ((Visit(name, key), own) for key, own in person.items())
        else:
            yield name, person


def _source(person: Any, task: str | None) -> Any:
    """Return what a dict or a list holds for one recording, with absolute paths."""
    if _is_several(person):
        found = _from_files([person], task)
        if len(found) > 1:
            raise ValueError(
                f"'{person}' holds several people or visits: {listing(found)}. "
                + _BY_HAND
            )
        return found.popitem()[1]
    if isinstance(person, list | tuple) and person:
        runs = {_address(s): s for s in (_source(run, task) for run in person)}
        return Runs(tuple(runs.values()), tuple(range(1, len(runs) + 1)))
    return first_part(absolute(person)) if _is_path(person) else person


def _address(source: Any) -> Any:
    if isinstance(source, Runs):
        return tuple(map(_address, source.sources))
    return source.resolve() if isinstance(source, Path) else id(source)


def _without_repeats(people: dict[Any, Any]) -> dict[Any, Any]:
    owners: dict[Any, Any] = {}
    for name, source in people.items():
        if (owner := owners.setdefault(_address(source), name)) != name:
            warn(
                f"The same data are given twice, as {owner!r} and {name!r} (or these "
                f"are parts of one split file). Leaving out {name!r}."
            )
    return {name: people[name] for name in owners.values()}


def _from_files(given: Sequence[Any], task: str | None) -> dict[Any, Any]:
    paths = [path for fname in given for path in expand(fname)]
    if repeated := {path.name for path, n in Counter(paths).items() if n > 1}:
        warn(f"The same data are given twice: {listing(sorted(repeated))}. Using one.")
    if not paths:
        raise ValueError(f"{listing(given)} holds no person's epochs. Check the path.")
    is_search = any(map(_is_several, given))
    files = filenames.describe(list(dict.fromkeys(map(first_part, paths))), task)
    # Someone who lists one file per person has chosen, even among several tasks.
    if is_search or len({file.person for file in files}) < len(files):
        filenames.require_one_task(files)
    if is_search and (early := filenames.unfinished(files)):
        warn(
            f"Leaving out {listing(dict.fromkeys(file.subject for file in early))}: "
            "their epochs lack the proc-clean stage that the others have. Finish the "
            "pipeline for them."
        )
        files = [file for file in files if file not in early]
    files = by_subject_field(without_earlier_stages(files))
    by_person: dict[Any, list[NamedFile]] = {}
    for file in files:
        by_person.setdefault(file.person, []).append(file)
    if len(by_person) < len(files) or any(map(filenames.is_bids, given)):
        return _by_visit(list(by_person.values()))
    paths = [file.path for file in files]
    spelling = {absolute(fname): os.fspath(fname) for fname in given}
    whole = (spelling.get(path, str(path)) for path in paths)
    return dict(zip(first_unique(map(file_label, paths), whole), paths, strict=True))


def _by_visit(people: list[list[NamedFile]]) -> dict[Any, Any]:
    """Name each person's visits, and gather the runs of each."""
    subjects = first_unique(
        (files[0].subject for files in people),
        (f"{files[0].folder}/{files[0].subject}" for files in people),
    )
    visits: dict[Visit, list[NamedFile]] = {}
    for subject, files in zip(subjects, people, strict=True):
        for file, session in zip(files, _sessions(files), strict=True):
            visits.setdefault(Visit(subject, session), []).append(file)
    logger.info(f"Found {len(visits)} recordings of {len(people)} people.")
    is_named = len({visit.session for visit in visits}) > 1
    return {
        visit if is_named and visit.session else visit.subject: _runs(files)
        for visit, files in visits.items()
    }


def _sessions(files: list[NamedFile]) -> list[str | None]:
    if len({(file.session, file.rest) for file in files}) == len(
        {file.session for file in files}
    ):
        return [file.session for file in files]
    warn(
        f"Taking {listing(file.path.name for file in files)} as visits of one person, "
        f"{files[0].subject!r}. {_BY_HAND}"
    )
    return ["_".join(filter(None, (file.session, file.rest))) for file in files]


def _runs(files: list[NamedFile]) -> Path | Runs:
    if len(files) == 1 and files[0].run is None:
        return files[0].path
    conditions = {(file.condition, file.run) for file in files}
    if len(conditions) == len(files) > len({file.run for file in files}):
        files = sorted(files, key=lambda file: filenames.run_number(file.run))
        paths, tags = zip(*((f.path, f.condition) for f in files), strict=True)
        return Runs(paths, tuple(filenames.run_number(f.run) or 1 for f in files), tags)
    by_number = {filenames.run_number(file.run): file.path for file in files}
    if len(by_number) < len(files) or any(file.run is None for file in files):
        raise ValueError(
            f"{listing(file.path for file in files)} seem to hold the same trials of "
            f"one person. Give one version only. {_BY_HAND}"
        )
    numbers = tuple(sorted(by_number))
    return Runs(tuple(by_number[number] for number in numbers), numbers)


@contextmanager
def naming(name: Any) -> Iterator[None]:
    """Put a person's name in front of an error, unless it is None."""
    try:
        yield
    except (ValueError, TypeError) as error:
        if name is None:
            raise
        kind = TypeError if isinstance(error, TypeError) else ValueError
        raise kind(f"Subject {name!r}: {error}") from error


def portable(person: Any) -> Any:
    """Return a source that another process can read: lazy Epochs hold open files."""
    source = _source(person, None)
    if isinstance(source, Runs):
        return replace(source, sources=tuple(map(portable, source.sources)))
    return load_epochs(source) if isinstance(source, mne.BaseEpochs) else source


def load_person(person: Any) -> mne.BaseEpochs:
    """Return loaded epochs, from Epochs, a FIF or EEGLAB file, or runs of those."""
    if _is_several(person):
        person = _source(person, None)
    if isinstance(person, Prepared):
        return person.function(load_person(person.source), *person.arguments)
    if isinstance(person, Runs):
        runs = [load_person(run) for run in person.sources]
        return join_runs(runs, person.numbers, person.tags)
    if _is_path(person):
        return load_epochs(read_epochs(person))
    check_kind(person, "epochs", "Epochs")
    check_read_by_mne(person)
    return load_epochs(person)
