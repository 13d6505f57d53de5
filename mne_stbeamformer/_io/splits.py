"""The parts of a FIF file that was split when it was saved."""

import gzip
import re
import struct
from pathlib import Path

from mne.io.constants import FIFF

_BIDS_PART = re.compile(r"(?<=_split-)\d+(?=_)")
_NEUROMAG_PART = re.compile(r"-\d+(?=\.(fif|fif\.gz|gz)$)")
_TAG = struct.Struct(">iIii")


def first_part(path: Path) -> Path:
    """Return the file whose reading also reads ``path``; that is usually itself."""
    name = _BIDS_PART.sub(lambda number: "1".zfill(len(number[0])), path.name)
    first = path.with_name(_NEUROMAG_PART.sub("", name)) if name else path
    return first if first != path and path in parts(first) else path


def is_later_part(path: Path) -> bool:
    """Say whether a file's name marks it as the second or a later part."""
    number = _BIDS_PART.search(path.name)
    return number is not None and int(number[0]) > 1


def parts(path: Path) -> list[Path]:
    """Return a file and those that continue it, whether they exist or not."""
    found = [path]
    while (name := _next_name(found[-1])) and path.with_name(name) not in found:
        found.append(path.with_name(name))
    return found


def _next_name(path: Path) -> str | None:
    """Walk the file's tags to the one that names its successor."""
    role = None
    try:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file:
            while len(header := file.read(_TAG.size)) == _TAG.size:
                kind, _, size, _ = _TAG.unpack(header)
                if kind <= 0 or size < 0:
                    break
                if kind == FIFF.FIFF_REF_ROLE:
                    role = int.from_bytes(file.read(size))
                elif (
                    kind == FIFF.FIFF_REF_FILE_NAME
                    and role == FIFF.FIFFV_ROLE_NEXT_FILE
                ):
                    return Path(_decoded(file.read(size))).name
                else:
                    file.seek(size, 1)
    except (OSError, EOFError):
        # Whatever is wrong with the file, its reader will say so.
        pass
    return None


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
