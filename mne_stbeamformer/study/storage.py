"""A measurement as one HDF5 file of JSON and plain arrays."""

import dataclasses
import json
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from .._io import codec
from .._io.people import Visit
from .._io.runs import Runs
from .._io.storage import read_record, write_record
from .._mne.sensors import Sensors
from .._mne.templates import Templates
from .._runtime.files import PathLike
from ..components.math.noise.background import Kronecker
from ..components.math.shapes import Shapes
from ..core.contrast import Labellings
from ..core.folds import is_splitter
from ..core.typing import Array
from .analysis import Analysis
from .averages import Averages
from .labels import Labels
from .learned import Learned
from .measurement import Measurement
from .population import Population
from .scale import Scale
from .significance import PermutationTest
from .table import Component, PersonResult, Trials

FORMAT_VERSION = 1
# The file names each record by its key here, so that modules are free to move. A change
# to a record's fields needs a new format version, unless it adds one with a default.
_RECORDS: dict[str, Any] = {
    "analysis": Analysis,
    "averages": Averages,
    "component": Component,
    "covariance": Kronecker,
    "labellings": Labellings,
    "labels": Labels,
    "learned": Learned,
    "measurement": Measurement,
    "person": PersonResult,
    "population": Population,
    "runs": Runs,
    "scale": Scale,
    "shapes": Shapes,
    "templates": Templates,
    "test": PermutationTest,
    "trials": Trials,
    "visit": Visit,
    "waves": Sensors,
}


def write(fname: PathLike, content: dict[str, Any], overwrite: bool) -> None:
    """Write a measurement, its tests and the files that it came from."""
    measurement = content["measurement"]
    if is_splitter(measurement.analysis.cv):
        folds = next(iter(measurement.results.values())).trials.labels.folds
        analysis = dataclasses.replace(measurement.analysis, cv=len(np.unique(folds)))
        content = content | {
            "measurement": dataclasses.replace(measurement, analysis=analysis)
        }
    arrays: list[Array] = []
    try:
        tree = codec.encode(content, arrays, records=_RECORDS)
    except TypeError as error:
        raise TypeError(
            f"The study cannot be saved, because {error}. Keep only numbers and text "
            "in the metadata and in people's names."
        ) from error
    # One dataset for each of a thousand people's arrays would take minutes.
    layout = [(array.dtype.str, array.shape) for array in arrays]
    parts = {"tree": json.dumps([tree, layout]).encode()}
    parts["arrays"] = b"".join(array.tobytes() for array in arrays)
    fields = {k: np.frombuffer(zlib.compress(v, 1), np.uint8) for k, v in parts.items()}
    write_record(fname, "Study", FORMAT_VERSION, fields, overwrite)


def read(fname: PathLike) -> dict[str, Any]:
    """Return what :func:`write` was given."""
    return read_record(fname, "Study", FORMAT_VERSION, _build)


def _build(fields: dict[str, Array]) -> dict[str, Any]:
    try:
        text, values = (
            zlib.decompress(fields[k].tobytes()) for k in ("tree", "arrays")
        )
    except zlib.error as error:
        raise ValueError(str(error)) from error
    (tree, layout), arrays, start = json.loads(text), [], 0
    for kind, shape in layout:
        array = np.frombuffer(values, kind, int(np.prod(shape)), start)
        arrays.append(array.reshape(shape).copy())
        start += array.nbytes
    return codec.decode(tree, arrays, _RECORDS)


def are_in_place(source: Any) -> bool:
    """Say whether people's epochs are files that exist."""
    if isinstance(source, dict | Runs):
        parts = source.sources if isinstance(source, Runs) else source.values()
        return all(map(are_in_place, parts))
    return isinstance(source, Path) and source.is_file()
