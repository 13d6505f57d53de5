"""Write files so that a failure never leaves half of one."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]

DRAFT = ".draft-"
_ACCESS_LIST = "system.posix_acl_access"


def check_output(fname: PathLike, overwrite: bool) -> Path:
    """Return the path to write to, or raise if writing there would do harm."""
    path = Path(fname).expanduser()
    if path.is_dir():
        raise IsADirectoryError(f"'{path}' is a folder. Give the name of a file.")
    if path.exists() and not overwrite:
        raise FileExistsError(
            f"'{path}' already exists. Pass overwrite=True, or choose another name."
        )
    if not path.parent.is_dir():
        raise FileNotFoundError(
            f"The folder '{path.parent}' does not exist. Create it first."
        )
    return path


@contextmanager
def atomic_write(fname: PathLike, overwrite: bool) -> Iterator[Path]:
    """Yield a draft path, which takes the place of ``fname`` once it is complete.

    A new file gets the permissions that its folder gives, and an old one keeps its own.
    """
    path = check_output(fname, overwrite).resolve()
    # tempfile's folders are private, which on Windows their files would inherit.
    folder = path.with_name(f"{DRAFT}{secrets.token_hex(6)}")
    try:
        folder.mkdir(0o700 if path.exists() and os.name == "posix" else 0o777)
        draft = folder / path.name
        yield draft
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        if path.exists():
            copy_permissions(path, draft)
        draft.replace(path)
    except OSError as error:
        raise OSError(
            f"Could not write '{path}': {error.strerror or error}. Any earlier file is "
            "unchanged. Check the free space and the permissions of that folder."
        ) from error
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def copy_permissions(old: Path, new: Path) -> None:
    """Give a new file the owner, access list and mode of the one it replaces."""
    # Not every disk has groups, access lists or modes, or lets this user set them.
    if sys.platform != "win32":
        with suppress(OSError):
            os.chown(new, -1, old.stat().st_gid)
            os.chown(new, old.stat().st_uid, -1)
    if sys.platform == "linux":
        with suppress(OSError):
            os.setxattr(new, _ACCESS_LIST, os.getxattr(old, _ACCESS_LIST))
    with suppress(OSError):
        shutil.copymode(old, new)
