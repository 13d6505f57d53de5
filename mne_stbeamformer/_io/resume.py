"""A folder of finished results, each named after all that went into it."""

import hashlib
import io
import json
from dataclasses import dataclass, field
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import joblib
import mne
import numpy as np

from .._mne.sensors import event_rate
from .._runtime.code import CODE_IN_USE, code_of
from .._runtime.files import atomic_write
from .._runtime.messages import logger
from ..core.typing import Array
from . import codec
from .people import Prepared
from .readers import files_of
from .runs import Runs


@dataclass
class ResumeFolder:
    """Keeps results by a hash of the code, the data and the arguments."""

    path: Path
    _file_hashes: dict[Any, str] = field(default_factory=dict)

    def key(self, task: Any, source: Any, arguments: Any) -> str:
        """Return the name of ``task``'s result for a file, Epochs or runs of those."""
        arrays: list[Array] = []
        inputs = [CODE_IN_USE, task, self._content(source), arguments]
        tree = codec.encode(inputs, arrays, _described)
        digest = hashlib.sha256(json.dumps(tree).encode())
        for array in arrays:
            digest.update(f"{array.dtype.str}{array.shape}".encode())
            digest.update(np.ascontiguousarray(array).reshape(-1).view(np.uint8).data)
        return digest.hexdigest()

    def read(self, key: str) -> Any:
        """Return a stored value, or None if there is none that is whole."""
        try:
            with self._file(key).open("rb") as file:
                own_key, value = codec.load(file)
        except FileNotFoundError:
            return None
        # Whatever is wrong with the file, computing it again is right.
        except Exception as error:
            logger.info(f"Ignoring '{self._file(key)}': {error}")
            return None
        return value if own_key == key else None

    def write(self, key: str, value: Any) -> Any:
        """Store a value, and return it exactly as a later run will read it."""
        image = io.BytesIO()
        codec.dump((key, value), image)
        image.seek(0)
        _, stored = codec.load(image)
        self.path.mkdir(parents=True, exist_ok=True)
        with atomic_write(self._file(key), overwrite=True) as draft:
            draft.write_bytes(image.getbuffer())
        return stored

    def _file(self, key: str) -> Path:
        return self.path / f"{key[:32]}.npz"

    def _content(self, source: Any) -> Any:
        if isinstance(source, Prepared):
            return [source.function, source.arguments, self._content(source.source)]
        if isinstance(source, Runs):
            return [source.numbers, source.tags, *map(self._content, source.sources)]
        if isinstance(source, Path):
            return [self._file_hash(path) for path in files_of(source)]
        return source

    def _file_hash(self, path: Path) -> str:
        status = path.stat()
        state = path, status.st_size, status.st_mtime_ns, status.st_ctime_ns
        if state not in self._file_hashes:
            with path.open("rb") as file:
                self._file_hashes[state] = hashlib.file_digest(
                    file, "sha256"
                ).hexdigest()
        return self._file_hashes[state]


def _described(value: Any) -> list[Any]:
    """Return the parts of an input that is only ever hashed, and never rebuilt."""
    if isinstance(value, mne.BaseEpochs):
        trials = [value.get_data(copy=False), value.events, value.selection]
        timing = [value.times, value.baseline, event_rate(value), value.annotations]
        notes = getattr(value.metadata, "attrs", None)
        return [value.info, value.event_id, value.metadata, notes, *trials, *timing]
    if isinstance(value, mne.Annotations):
        return [value.onset, value.duration, list(value.description)]
    if isinstance(value, type | FunctionType | CodeType):
        return code_of(value)
    if isinstance(value, frozenset):
        return [set(value)]
    if hasattr(value, "get_params") or hasattr(value, "get_n_splits"):
        return [type(value), vars(value)]
    return [type(value), joblib.hash(value)]
