"""The software and the files behind a run, and whether they have changed since."""

import hashlib
import platform
from collections.abc import Iterable
from importlib import metadata
from pathlib import Path
from typing import Any, TypeAlias

from .. import __version__
from .._io.readers import files_of
from .._io.runs import Runs
from .._runtime.code import LIBRARIES
from .._runtime.messages import listing, warn

Record: TypeAlias = dict[str, dict[str, str]]


def files_behind(sources: Iterable[Any]) -> list[Path]:
    """Return the existing files that these recordings are read from."""
    found = []
    for source in sources:
        if isinstance(source, Runs):
            found += files_behind(source.sources)
        elif isinstance(source, Path) and source.is_file():
            found += files_of(source)
    return [path for path in found if path.is_file()]


def make_record(files: Iterable[Path]) -> Record:
    """Return versions, and each file's name under its SHA-256, which a move keeps."""
    versions = {"mne-stbeamformer": __version__, "python": platform.python_version()}
    versions |= {name: metadata.version(name) for name in LIBRARIES}
    checksums = {}
    for path in files:
        with path.open("rb") as file:
            checksums[hashlib.file_digest(file, "sha256").hexdigest()] = path.name
    return {"versions": versions, "checksums": checksums}


def warn_of_changes(earlier: Record, now: Record) -> None:
    """Say why a repeated run might not give the same numbers."""
    changes = [
        f"{name} {old} (now {now['versions'][name]})"
        for name, old in earlier.get("versions", {}).items()
        if now["versions"].get(name, old) != old
    ]
    if changes:
        warn(f"The earlier run used {', '.join(changes)}, so numbers may differ.")
    if old_sums := earlier.get("checksums"):
        sums = old_sums | now["checksums"]
        odd = {str(sums[key]) for key in old_sums.keys() ^ now["checksums"].keys()}
        if odd:
            warn(
                f"Since the earlier run, {listing(sorted(odd))} changed, came or went, "
                "so numbers may differ."
            )
