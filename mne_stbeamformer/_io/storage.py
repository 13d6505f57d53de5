"""Fitted models on disk: versioned HDF5 of plain arrays, numbers and text."""

import io
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import h5io
import h5py

from .._runtime.files import PathLike, atomic_write

T = TypeVar("T")
_GROUP = "mne_stbeamformer"


def write_record(
    fname: PathLike, kind: str, version: int, fields: dict[str, Any], overwrite: bool
) -> None:
    """Write the fields of a model of the given kind and format version."""
    record = {"kind": kind, "format_version": version, "fields": fields}
    # HDF5 can crash when a disk fills under it, so it only ever writes to memory.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        h5io.write_hdf5(file, record, title=_GROUP)
    with atomic_write(fname, overwrite) as draft:
        draft.write_bytes(image.getbuffer())


def read_record(
    fname: PathLike, kind: str, version: int, build: Callable[[dict[str, Any]], T]
) -> T:
    """Read a model's fields and ``build`` it; any fault names the file."""
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file '{path}'. Check the path.")
    damaged = (
        f"'{path}' is truncated, damaged or not a saved {kind}. "
        f"Give a file that {kind}.save() wrote."
    )
    try:
        record = _read_plain(path)
        found, found_version = record["kind"], int(record["format_version"])
    except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
        raise ValueError(damaged) from error
    if found != kind:
        raise ValueError(f"'{path}' holds a {found}, not a {kind}. Use its own reader.")
    if found_version > version:
        raise ValueError(
            f"'{path}' has format version {found_version}, and this release reads up "
            f"to {version}. Upgrade mne-stbeamformer."
        )
    try:
        return build(record["fields"])
    except (KeyError, ValueError, TypeError) as error:
        raise ValueError(damaged) from error


def _read_plain(path: Path) -> dict[str, Any]:
    """Read the record, refusing the nodes from which h5io would build objects."""
    plain = {"dict", "list", "tuple", "ndarray", "int", "float", "bool", "None"}
    plain |= {"str", "unicode", "ascii", "np_bool", "np_int32", "np_int64"}

    def check(name: str, node: Any) -> None:
        title = node.attrs["TITLE"]
        if title not in plain:
            raise ValueError(f"{name} is not a plain value")

    with h5py.File(path, "r") as file:
        file.visititems(check)
        return h5io.read_hdf5(file, title=_GROUP)
