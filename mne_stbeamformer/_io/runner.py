"""Run a task on each person of a group, so that a failure loses no other."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from .._mne.copies import Sketch, find_copies
from .._runtime import code
from .._runtime.files import PathLike
from .._runtime.messages import (
    collect_warnings,
    passing_on_warnings,
    progress_counter,
    warn,
)
from .._runtime.workers import WorkerDied, run_jobs
from .filenames import absolute
from .people import is_file, load_person, portable
from .resume import ResumeFolder
from .stages import check_one_stage

_DIED = (
    "Its worker was killed, even with no other at work. The usual cause is a lack of "
    "memory: decimate or crop these epochs, or ask for more."
)


@dataclass(frozen=True)
class Outcome:
    """What came of one person's task: its result or why there is none, and warnings."""

    result: Any = None
    messages: tuple[str, ...] = ()
    failure: str | None = None
    sketch: Sketch = Sketch()
    version: str = code.CODE_IN_USE

    @classmethod
    def of_error(cls, error: Exception) -> "Outcome":
        """Return the outcome of a task that raised."""
        return cls(failure=str(error) or type(error).__name__)


@dataclass
class Runner:
    """Runs a task per person through joblib, and keeps what went wrong."""

    n_jobs: int | None = None
    cache: PathLike | None = None
    failures: dict[Any, str] = field(default_factory=dict)
    warnings: dict[Any, list[str]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self._folder = (
            None if self.cache is None else ResumeFolder(absolute(self.cache))
        )
        self._compared: set[Any] = set()
        self._copies: set[Any] = set()
        self._given: set[str] = set()

    def run(
        self,
        task: Callable[..., Any],
        people: dict[Any, Any],
        arguments: Iterable[tuple[Any, ...]],
        label: str,
        cached: bool = True,
    ) -> dict[Any, Any]:
        """Return ``task(epochs, *arguments)`` of each person for whom it works.

        Whoever repeats another's trials is left out. ``cached=False`` neither reads
        nor writes the resume folder.
        """
        work = _Pass(task, self._usable_folder() if cached else None)
        with progress_counter(label, len(people)) as work.count:
            jobs = work.jobs(people.values(), arguments)
            for index, outcome in run_jobs(_attempt, jobs, self.n_jobs):
                work.finish(index, outcome)
        outcomes = {name: work.outcomes[index] for index, name in enumerate(people)}
        for name, outcome in outcomes.items():
            self._note(name, outcome.messages)
            if outcome.failure is not None:
                self.failures[name] = outcome.failure
        self._find_copies(outcomes, people)
        return {
            name: outcome.result
            for name, outcome in outcomes.items()
            if outcome.failure is None and name not in self._copies
        }

    @contextmanager
    def warning_once(self) -> Iterator[None]:
        """Give the warnings of work in this process, unless earlier work gave them."""
        try:
            with collect_warnings() as messages:
                yield
        finally:
            for message in dict.fromkeys(messages):
                if message not in self._given:
                    self._given.add(message)
                    warn(message)

    def require(self, results: dict[Any, Any]) -> None:
        """Raise if nobody is left."""
        if not results:
            causes = "".join(f"\n{name}: {why}" for name, why in self.failures.items())
            raise ValueError(f"Nobody in the group could be analysed.{causes}")

    def announce(self) -> None:
        """Give the warnings and failures of all people, each with their name."""
        for name, messages in self.warnings.items():
            for message in messages:
                warn(f"Subject {name!r}: {message}")
        for name, why in self.failures.items():
            warn(f"Subject {name!r} is left out. {why}")

    def _note(self, name: Any, messages: Iterable[str]) -> None:
        known = self.warnings.get(name, [])
        self.warnings[name] = list(dict.fromkeys([*known, *messages]))

    def _usable_folder(self) -> ResumeFolder | None:
        if self._folder is not None and code.code_on_disk() != code.CODE_IN_USE:
            warn(
                "The package has changed since it was imported, so the cache is not "
                "used. Restart Python."
            )
            self._folder = None
        return self._folder

    def _find_copies(
        self, outcomes: dict[Any, Outcome], people: dict[Any, Any]
    ) -> None:
        sketches = {n: o.sketch for n, o in outcomes.items() if o.failure is None}
        if self._compared >= set(sketches):
            return
        self._compared |= set(sketches)
        for name, copy in find_copies(sketches).items():
            if is_file(people[name]):
                check_one_stage({own: sketches[own] for own in (copy.original, name)})
            self._copies.add(name)
            # Leaving out a whole copy loses no trial, so that is no failure.
            if copy.n_shared < copy.n_trials:
                self.failures[name] = copy.reason
            else:
                self._note(name, [f"{copy.reason} This copy is left out."])


@dataclass
class _Pass:
    """One task's way through a group. Only this process touches the resume folder."""

    task: Callable[..., Any]
    folder: ResumeFolder | None
    count: Callable[[], object] = lambda: None
    outcomes: dict[int, Outcome] = field(default_factory=dict)
    keys: dict[int, str | Exception] = field(default_factory=dict)

    def jobs(
        self, people: Iterable[Any], arguments: Iterable[tuple[Any, ...]]
    ) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """Yield the work that is left, and settle those people who need none."""
        for index, (person, own) in enumerate(zip(people, arguments, strict=True)):
            try:
                source = portable(person)
                known = self._stored(index, source, own)
            except Exception as error:
                known = Outcome.of_error(error)
            if known is None:
                yield index, (self.task, source, own)
            else:
                self.outcomes[index] = known
                self.count()

    def finish(self, index: int, outcome: Outcome | WorkerDied) -> None:
        """Keep a worker's outcome, and store it if it is a result."""
        if isinstance(outcome, WorkerDied):
            outcome = Outcome(failure=_DIED)
        if self.folder is not None and outcome.failure is None:
            outcome = _store(self.folder, self.keys[index], outcome)
        self.outcomes[index] = outcome
        self.count()

    def _stored(self, index: int, source: Any, arguments: Any) -> Outcome | None:
        if self.folder is None:
            return None
        try:
            self.keys[index] = key = self.folder.key(self.task, source, arguments)
        # A missing file is for the reader to report.
        except Exception as error:
            self.keys[index] = error
            return None
        return known if isinstance(known := self.folder.read(key), Outcome) else None


def _store(folder: ResumeFolder, key: str | Exception, outcome: Outcome) -> Outcome:
    problem: object = key
    if outcome.version != code.CODE_IN_USE:
        problem = "its worker runs another version of the package"
    elif isinstance(key, str):
        try:
            return folder.write(key, outcome)
        # A full disk or exotic metadata must not cost the result itself.
        except Exception as error:
            problem = error
    message = f"The result is not kept in the cache: {problem}."
    return Outcome(outcome.result, (*outcome.messages, message), sketch=outcome.sketch)


def _attempt(
    task: Callable[..., Any], person: Any, arguments: tuple[Any, ...]
) -> Outcome:
    try:
        with collect_warnings() as messages, passing_on_warnings():
            epochs = load_person(person)
            sketch, result = Sketch.of(epochs), task(epochs, *arguments)
    # Whatever one person's data do, the others' results must survive.
    except Exception as error:
        return Outcome.of_error(error)
    return Outcome(result, tuple(messages), sketch=sketch)
