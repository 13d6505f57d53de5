"""The parts of a FIF file that was split when it was saved."""

import gzip
import re
import struct
from collections.abc import Container, Iterator
from contextlib import suppress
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
    """Return the name that a file gives for its successor."""
    role = None
    for kind, content in read_tags(path, [FIFF.FIFF_REF_ROLE, FIFF.FIFF_REF_FILE_NAME]):
        if kind == FIFF.FIFF_REF_ROLE:
            role = int.from_bytes(content)
        elif role == FIFF.FIFFV_ROLE_NEXT_FILE:
            return Path(_decoded(content)).name
    return None


def read_tags(path: Path, kinds: Container[int]) -> Iterator[tuple[int, bytes]]:
    """Yield a FIF file's tags of these kinds, as far as it can be read."""
    # Whatever is wrong with the file, its reader will say so.
    with (
        suppress(OSError, EOFError),
        gzip.open(path) if path.suffix == ".gz" else path.open("rb") as file,
    ):
        while len(header := file.read(_TAG.size)) == _TAG.size:
            kind, _, size, _ = _TAG.unpack(header)
            if kind <= 0 or size < 0:
                break
            if kind in kinds:
                yield kind, file.read(size)
            else:
                file.seek(size, 1)


def _decoded(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
