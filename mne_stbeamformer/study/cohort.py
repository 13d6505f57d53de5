"""One person or a group, and a way to run a task on each."""

import copy
import os
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import repeat
from typing import Any

import mne

from .._io.filenames import absolute, file_label
from .._io.joins import check_people
from .._io.people import People, Prepared, load_person, named_people, subject_numbers
from .._io.runner import Runner
from .._mne.sensors import Sensors
from .._runtime.files import PathLike
from .._runtime.workers import in_threads, map_arrays
from ..core.typing import Array
from .analysis import Analysis
from .footprint import check_group_memory
from .person import Person


class Cohort:
    """The people of an analysis who are still in it. A person alone is named None."""

    def __init__(
        self,
        epochs: People,
        analysis: Analysis,
        task: str | None = None,
        n_jobs: int | None = None,
        cache: PathLike | None = None,
    ) -> None:
        self.analysis, self.runner = analysis, Runner(n_jobs, cache)
        group = named_people(epochs, task)
        self.is_group = group is not None
        self.people = {None: epochs} if group is None else group
        self.name = epochs.name if isinstance(epochs, Prepared) else None
        if group is None and isinstance(epochs, str | os.PathLike):
            self.name = file_label(epochs)
        self._alone = load_person(epochs) if group is None else None
        if group is not None:
            check_people(group, analysis.behavior)
            check_group_memory(group, analysis)

    @property
    def subjects(self) -> Array:
        """A number for each recording, which a person's visits share."""
        return subject_numbers(self.people)

    @property
    def sources(self) -> Any:
        """The people, in a form that gives the same cohort again."""
        if self.is_group:
            return self.people
        source = self.people[None]
        return absolute(source) if isinstance(source, str | os.PathLike) else source

    def person(self, name: Any, shared: Sensors | None) -> Person:
        """Load one person in this process."""
        epochs = load_person(self.people[name]) if self._alone is None else self._alone
        return Person(
            epochs, self.analysis, self.name if name is None else name, shared
        )

    def under(self, analysis: Analysis) -> "Cohort":
        """Return the same people with other settings, and no warnings yet."""
        other = copy.copy(self)
        other.analysis, other.runner = analysis, Runner(self.runner.n_jobs)
        return other

    def run(
        self,
        task: Callable[..., Any],
        label: str,
        arguments: Iterable[tuple[Any, ...]] = repeat(()),
        shared: Sensors | None = None,
        cached: bool = True,
    ) -> dict[Any, Any]:
        """Return ``task(person, *arguments)`` of each. Whoever fails is out."""
        if self._alone is not None:
            own = next(iter(arguments))
            with self.runner.warning_once():
                return {
                    None: _visit(
                        self._alone, task, self.analysis, self.name, shared, own
                    )
                }
        pairs = zip(self.people, arguments, strict=False)
        jobs = ((task, self.analysis, name, shared, own) for name, own in pairs)
        results = self.runner.run(_visit, self.people, jobs, label, cached)
        self.runner.require(results)
        self.people = {name: self.people[name] for name in results}
        return results

    def map(
        self, function: Callable[..., Any], jobs: Iterable[tuple[Any, ...]], count: int
    ) -> Iterator[Any]:
        """Yield ``function(*job)`` for so many jobs on small arrays, in their order."""
        return map_arrays(function, jobs, count, self.runner.n_jobs, "Scoring")

    def over_folds(
        self, function: Callable[[Any], Any], items: Sequence[Any]
    ) -> list[Any]:
        """Share one person's folds among the cores."""
        return in_threads(function, items, self.runner.n_jobs, "Folds")


def _visit(
    epochs: mne.BaseEpochs,
    task: Callable[..., Any],
    analysis: Analysis,
    name: Any,
    shared: Sensors | None,
    arguments: tuple[Any, ...],
) -> Any:
    return task(Person(epochs, analysis, name, shared), *arguments)
