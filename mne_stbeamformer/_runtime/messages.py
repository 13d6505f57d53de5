"""Logs, warnings and progress bars that follow MNE's log level."""

import inspect
import logging
import warnings
from collections.abc import Iterable, Iterator, Sized
from contextlib import contextmanager
from contextvars import ContextVar
from pathlib import Path
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")

logger = logging.getLogger("mne")
_PACKAGE = str(Path(__file__).parents[1])
_collected: ContextVar[list[str] | None] = ContextVar("collected", default=None)


def warn(message: str) -> None:
    """Warn at the user's own line, whatever the log level."""
    if (collected := _collected.get()) is not None:
        collected.append(message)
        return
    frame, level = inspect.currentframe(), 1
    # MNE's verbose decorator adds frames whose file names start with "<decorator".
    while frame and frame.f_code.co_filename.startswith((_PACKAGE, "<decorator")):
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


def progress(items: Iterable[T], label: str, total: int | None = None) -> Iterable[T]:
    """Iterate, with a progress bar once the work has taken two seconds."""
    total = len(items) if isinstance(items, Sized) else total
    quiet = logger.getEffectiveLevel() > logging.WARNING
    # Inside one person's work, the bar over people says enough.
    quiet |= _collected.get() is not None or total == 1
    return items if quiet else tqdm(items, label, total, leave=False, delay=2)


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
