"""Read files of epochs and of averages; a fault names the file and its cause."""

import re
from functools import partial
from pathlib import Path

import mne
from mne.io.constants import FIFF

from .._runtime.files import PathLike
from .._runtime.memory import check_memory
from .._runtime.messages import passing_on_warnings
from .eeglab import read_eeglab
from .filenames import ENDING, absolute, is_eeglab
from .splits import first_part, is_later_part, parts, read_tags


def files_of(path: Path) -> list[Path]:
    """Return the files that reading ``path`` opens."""
    if not is_eeglab(path):
        return parts(first_part(path))
    return [path, *(f for f in [path.with_suffix(".fdt")] if f.is_file())]


def read_epochs(fname: PathLike) -> mne.BaseEpochs:
    """Return the epochs in a FIF file with all its parts, or in an EEGLAB file."""
    path = first_part(existing_file(fname))
    if not ENDING.search(path.name):
        raise ValueError(
            f"'{path}' is not a kind of file that can be read here. Give epochs as "
            ".fif, .fif.gz or EEGLAB .set."
        )
    files = files_of(path)
    if is_later_part(path) or not files[-1].is_file():
        missing = "an earlier one" if is_later_part(path) else f"'{files[-1].name}'"
        raise ValueError(
            f"'{path}' is one part of a split file, and {missing} is missing. Keep all "
            "parts in one folder, under the names that they were saved with."
        )
    check_memory(2 * sum(file.stat().st_size for file in files), f"Reading '{path}'")
    # By default MNE applies a projector again, on the channels that are left of it.
    read = read_eeglab if is_eeglab(path) else partial(mne.read_epochs, proj=False)
    try:
        with passing_on_warnings(f"Reading '{path}': "), mne.use_log_level("warning"):
            return read(path)
    except (MemoryError, PermissionError, ImportError, Warning):
        raise
    # The readers fail in many ways on a damaged file.
    except Exception as error:
        raise ValueError(f"'{path}' {_diagnosis(path, error)}") from error


def existing_file(fname: PathLike) -> Path:
    """Return the absolute path of a file, or say why there is none."""
    path = absolute(fname)
    if path.is_dir():
        raise IsADirectoryError(f"'{path}' is a folder. Give one file here.")
    if not path.is_file():
        raise FileNotFoundError(f"There is no file '{path}'. Check the path.")
    return path


def _diagnosis(path: Path, error: Exception) -> str:
    if "ave.fif" in path.name:
        return "holds averages, not epochs. Give it as the template."
    if _has_unreadable_names(path):
        return (
            "has a condition whose name holds a semicolon, or letters outside Latin-1 "
            "(Western European), which MNE saves but cannot read back. Rename the "
            "conditions in event_id and save it again, or give the Epochs themselves."
        )
    try:
        mne.io.read_raw(path, verbose="error")
    except Exception:
        return (
            f"is truncated, damaged or not a file of epochs ({error}). Copy or save it "
            "again."
        )
    return (
        "holds a continuous recording, not epochs. Cut it with mne.Epochs, and save "
        "those."
    )


def _has_unreadable_names(path: Path) -> bool:
    """Say so if "name:code;name:code" has other semicolons, as in "&#1089;"."""
    lists = (text for _, text in read_tags(path, [FIFF.FIFF_DESCRIPTION]))
    has_code = re.compile(rb":-?\d+$").search
    return any(has_code(t) and not all(map(has_code, t.split(b";"))) for t in lists)


def read_template(fname: PathLike) -> mne.Evoked | dict[str, mne.Evoked]:
    """Return the Evoked in a file, or all of them by their comments."""
    path = existing_file(fname)
    try:
        with passing_on_warnings(f"Reading '{path}': "):
            first, *others = mne.read_evokeds(path, verbose="warning")
    except Exception as error:
        raise ValueError(
            f"'{path}' is truncated, damaged or not a file of averages ({error}). "
            "Give a file that template.save('name-ave.fif') wrote."
        ) from error
    named = {evoked.comment: evoked for evoked in (first, *others)}
    if len(named) <= len(others):
        raise ValueError(f"The averages in '{path}' need distinct comments, as names.")
    return named if others else first
