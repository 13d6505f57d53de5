"""Logs, warnings and progress bars that follow MNE's log level."""

import contextlib
import inspect
import logging
import threading
import warnings
from collections.abc import Callable, Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import Any, TypeVar

from tqdm import tqdm

T = TypeVar("T")

logger = logging.getLogger("mne")
# MNE's verbose decorator adds frames whose file names start with "<decorator".
_NOT_THE_USERS = (str(Path(__file__).parents[1]), "<decorator", contextlib.__file__)
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)
_prefix: ContextVar[str | None] = ContextVar("prefix", default=None)
_bars_wanted: ContextVar[bool] = ContextVar("bars_wanted", default=False)
_ABOUT_DATA = (RuntimeWarning, UserWarning)


def warn(message: str) -> None:
    """Warn at the user's own line, whatever the log level."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    while frame and frame.f_code.co_filename.startswith(_NOT_THE_USERS):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, RuntimeWarning, stacklevel=level)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    """Gather our warnings in a list, so that a worker can send them home."""
    messages: list[str] = []
    token = _collected.set(messages)
    try:
        yield messages
    finally:
        _collected.reset(token)


class _Interception:
    """Diverts warnings about data to the thread that asked for them.

    ``catch_warnings`` is global, so threads share one: the last to leave ends it.
    """

    def __init__(self) -> None:
        self.lock, self.n_users = threading.Lock(), 0

    def __enter__(self) -> None:
        with self.lock:
            self.n_users += 1
            if self.n_users == 1:
                self.guard, self.show = warnings.catch_warnings(), warnings.showwarning
                self.guard.__enter__()
                for category in _ABOUT_DATA:
                    warnings.simplefilter("always", category)
                warnings.showwarning = self.divert  # type: ignore[assignment]

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.n_users -= 1
            if not self.n_users:
                self.guard.__exit__(None, None, None)

    def divert(self, message: Warning, category: type[Warning], *place: Any) -> None:
        if (prefix := _prefix.get()) is None or not issubclass(category, _ABOUT_DATA):
            self.show(message, category, *place)
        else:
            warn(f"{prefix}{message}")


_interception = _Interception()


@contextmanager
def passing_on_warnings(prefix: str = "") -> Iterator[None]:
    """Give other libraries' warnings as our own, once the work has succeeded."""
    token = _prefix.set(prefix)
    try:
        with collect_warnings() as messages, _interception:
            yield
    finally:
        _prefix.reset(token)
    for message in dict.fromkeys(messages):
        warn(message)


def _is_quiet(total: int | None) -> bool:
    # Inside one person's work, the bar over people says enough.
    is_inside = _collected.get() is not None
    is_wanted = _bars_wanted.get() or logger.getEffectiveLevel() <= logging.INFO
    return not is_wanted or is_inside or total == 1


@contextmanager
def showing_progress() -> Iterator[None]:
    """Show progress bars even though the log is quiet, as the command line does."""
    token = _bars_wanted.set(True)
    try:
        yield
    finally:
        _bars_wanted.reset(token)


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Iterate, with a progress bar once the work has taken two seconds."""
    total = len(items) if isinstance(items, Sized) else total
    return (
        items if _is_quiet(total) else tqdm(items, label, total, leave=False, delay=2)
    )


@contextmanager
def progress_counter(label: str, total: int) -> Iterator[Callable[[], object]]:
    """Yield a function that moves such a bar, for work that ends in any order."""
    if _is_quiet(total):
        yield lambda: None
        return
    # Passing disable=False would override the user's TQDM_DISABLE.
    with tqdm(None, label, total, leave=False, delay=2) as bar:
        yield bar.update


def listing(items: Iterable[object], most: int = 8) -> str:
    """Return the first few items, quoted, for a message."""
    names = [repr(str(item)) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest


def check_option(name: str, value: object, allowed: Iterable[object]) -> None:
    """Raise unless an argument is one of the allowed values."""
    options = list(allowed)
    if not any(isinstance(value, type(o)) and value == o for o in options):
        raise ValueError(
            f"{name} must be one of {', '.join(map(repr, options))}; got {value!r}."
        )
