"""Give a folder to one run at a time, and replace its files all together.

Before any file moves, a journal lists them. While the journal exists, the change can
be undone: by this process after an error, or by the next one after a kill.
"""

import json
import os
import secrets
import shutil
import signal
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, NoReturn

from .files import DRAFT, copy_permissions
from .messages import warn

_LOCK, _JOURNAL = ".lock", "journal.json"


@contextmanager
def reserved(folder: Path) -> Iterator[None]:
    """Hold a folder for this run alone, once it is clear of what killed runs left.

    The system frees the lock when its process ends, so none is ever stale. Folders
    that were made for this, and stay empty, are removed.
    """
    with ExitStack() as stack:
        try:
            for path in reversed(
                [p for p in (folder, *folder.parents) if not p.exists()]
            ):
                path.mkdir(exist_ok=True)
                stack.callback(_remove_if_empty, path)
            lock = _take_lock(folder / _LOCK)
            if lock is not None:
                stack.callback(_free_lock, lock, folder / _LOCK)
                _recover(folder)
        except OSError as error:
            raise OSError(
                f"Cannot write to '{folder}': {error.strerror or error}. Check its "
                "permissions, or choose another folder."
            ) from error
        if lock is None:
            raise BlockingIOError(
                f"Another run is writing to '{folder}'. Wait until it has ended, or "
                "choose another folder."
            )
        yield


def _remove_if_empty(folder: Path) -> None:
    with suppress(OSError):
        folder.rmdir()


def _take_lock(path: Path) -> BinaryIO | None:
    """Return the open file that holds the lock, or None if another process has it."""
    while True:
        file = path.open("ab")
        if not _try_lock(file):
            file.close()
            return None
        # Its last holder may have removed the file between our opening and locking it.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(file.fileno()), path.stat()):
                return file
        file.close()


def _try_lock(file: BinaryIO) -> bool:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError as error:
        warn(
            f"The disk of '{Path(file.name).parent}' has no locks ({error.strerror}). "
            "Make sure that no other run writes to that folder."
        )
    return True


def _free_lock(file: BinaryIO, path: Path) -> None:
    # Windows removes no open file. Elsewhere it must go while it is still ours.
    if sys.platform == "win32":
        file.close()
    with file, suppress(OSError):
        path.unlink()


def _recover(folder: Path) -> None:
    for scratch in folder.glob(f"{DRAFT}*"):
        if (scratch / _JOURNAL).is_file():
            _undo(scratch, folder)
            warn(
                f"A run was killed while it wrote to '{folder}'. The folder is now as "
                "it was before that run."
            )
        shutil.rmtree(scratch, ignore_errors=True)
    for scratch in folder.glob(f".resume/{DRAFT}*"):
        shutil.rmtree(scratch, ignore_errors=True)


@contextmanager
def write_together(folder: Path, obsolete: Iterable[Path] = ()) -> Iterator[Path]:
    """Yield a draft folder, whose files all move into ``folder``, or none of them.

    They replace files of their names, and the ``obsolete`` ones go.
    """
    scratch = folder / f"{DRAFT}{secrets.token_hex(6)}"
    with _exiting_on_sigterm():
        try:
            (scratch / "new").mkdir(parents=True)
            yield scratch / "new"
            _move_in(scratch, folder, obsolete)
        except OSError as error:
            raise OSError(
                f"Could not write to '{folder}': {error.strerror or error}. Earlier "
                "files are unchanged. Check the free space and the permissions, and "
                "close any program that has them open."
            ) from error
        finally:
            # If this fails too, the journal and the old files stay for the next run.
            if (scratch / _JOURNAL).is_file():
                _undo(scratch, folder)
            shutil.rmtree(scratch, ignore_errors=True)


def _move_in(scratch: Path, folder: Path, obsolete: Iterable[Path]) -> None:
    draft = scratch / "new"
    new = [
        p.relative_to(draft).as_posix() for p in sorted(draft.rglob("*")) if p.is_file()
    ]
    gone = [path.relative_to(folder).as_posix() for path in obsolete]
    old = [name for name in dict.fromkeys(gone + new) if (folder / name).is_file()]
    for name in new:
        _flush(draft / name)
        if name in old:
            copy_permissions(folder / name, draft / name)
    (plan := scratch / "plan").write_text(json.dumps({"old": old, "new": new}))
    _flush(plan)
    plan.replace(scratch / _JOURNAL)
    # All old files go first, so that the folder never holds files of two runs.
    for number, name in enumerate(old):
        (folder / name).replace(scratch / str(number))
    for name in new:
        (folder / name).parent.mkdir(exist_ok=True)
        (draft / name).replace(folder / name)
    (scratch / _JOURNAL).unlink()


def _flush(path: Path) -> None:
    with path.open("r+b") as file:
        os.fsync(file.fileno())


def _undo(scratch: Path, folder: Path) -> None:
    """Move every file back. If this is cut short too, it can be done again."""
    journal = json.loads((scratch / _JOURNAL).read_text())
    paths = [Path(name) for name in journal["old"] + journal["new"]]
    if any(path.anchor or ".." in path.parts for path in paths):
        raise OSError(f"'{scratch}' names files outside it. Remove that folder")
    for name in journal["new"]:
        if not (scratch / "new" / name).exists() and (folder / name).is_file():
            (folder / name).replace(scratch / "new" / name)
        # Whatever has this name from now on is an old file.
        (scratch / "new" / name).touch()
    for number, name in enumerate(journal["old"]):
        if (scratch / str(number)).exists():
            (scratch / str(number)).replace(folder / name)
    (scratch / _JOURNAL).unlink()


@contextmanager
def _exiting_on_sigterm() -> Iterator[None]:
    """Let a scheduler's request to stop run the same clean-up as an error does."""

    def stop(number: int, _: object) -> NoReturn:
        raise SystemExit(128 + number)

    is_main = threading.current_thread() is threading.main_thread()
    if not is_main or signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:
        yield
        return
    signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
