"""Choose among the files that hold one recording at several stages of cleaning."""

import re
from itertools import permutations
from pathlib import Path
from typing import Any

import numpy as np

from .._mne.copies import Sketch, find_copies
from .._runtime.messages import collect_warnings, listing, warn
from .filenames import NamedFile, file_label
from .readers import read_epochs


def without_earlier_stages(files: list[NamedFile]) -> list[NamedFile]:
    """Leave out a file whose trials another holds, under its name with an addition.

    That is how EEGLAB and most scripts name a step's result: S1_be becomes S1_be_ar.
    """
    labels = {file: file_label(file.path) for file in files}
    earlier: dict[NamedFile, NamedFile] = {}
    for short, long in permutations(labels.items(), 2):
        added = long[1].removeprefix(short[1])
        if added in ("", long[1]) or added[0].isdecimal() or short[0] in earlier:
            continue
        if _place(short[0]) == _place(long[0]) and _became(short[0].path, long[0].path):
            earlier[short[0]] = long[0]
    if earlier:
        warn(
            f"Leaving out {listing(file.path.name for file in earlier)}: the same "
            f"trials are in {listing(file.path.name for file in earlier.values())}, "
            "which by name is a later stage. To choose yourself, give one stage only."
        )
    return [file for file in files if file not in earlier]


def _place(file: NamedFile) -> tuple[str | None, ...]:
    return file.session, file.run, file.task, file.stage


def _became(first: Path, second: Path) -> bool:
    """Say whether two files hold the same trials, and the second is no plain copy."""
    try:
        with collect_warnings():
            one, other = read_epochs(first), read_epochs(second)
    # Whatever is wrong with a file is reported when its turn comes.
    except (ValueError, OSError, MemoryError):
        return False
    is_same = np.array_equal(one.get_data(copy=False), other.get_data(copy=False))
    if is_same and re.search("copy", file_label(second), re.IGNORECASE):
        return False
    return bool(find_copies({0: Sketch.of(one), 1: Sketch.of(other)}))


def check_one_stage(pair: dict[Any, Sketch]) -> None:
    """Raise if two versions of the same trials are named as one person's files are."""
    names, sketches = list(pair), pair.values()
    if not all(isinstance(name, str) for name in names):
        return
    starts = [re.match(r"\D*\d+|[^\W_]*", file_label(name)) for name in names]
    first, second = (start and start[0].casefold() for start in starts)
    one, other = (np.asarray(sketch.samples) for sketch in sketches)
    if first == second and not np.array_equal(one, other):
        raise ValueError(
            f"{listing(names)} hold the same trials of one person at different stages, "
            "and their names do not say which is the last. Give one stage only."
        )
