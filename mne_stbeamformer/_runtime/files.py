"""Write files so that a failure never leaves half of one."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeAlias

PathLike: TypeAlias = str | os.PathLike[str]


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
    """Yield a draft path, which takes the place of ``fname`` once it is complete."""
    path = check_output(fname, overwrite).resolve()
    try:
        with tempfile.TemporaryDirectory(prefix=".draft-", dir=path.parent) as folder:
            draft = Path(folder) / path.name
            yield draft
            with draft.open("r+b") as written:
                os.fsync(written.fileno())
            draft.replace(path)
    except OSError as error:
        raise OSError(
            f"Could not write '{path}': {error.strerror or error}. Any earlier file is "
            "unchanged. Check the free space and the permissions of that folder."
        ) from error
