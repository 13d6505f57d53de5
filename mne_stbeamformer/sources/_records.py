"""What the files of both source models hold: the sensors and the source space."""

from dataclasses import asdict
from typing import Any

import numpy as np

from .._mne.info_text import info_from_text, info_to_text
from .inputs.estimates import SourceLayout
from .inputs.forward import SensorFrame


def geometry_fields(frame: SensorFrame, layout: SourceLayout) -> dict[str, Any]:
    """Return a model's sensors and sources as plain values."""
    sensors = {
        "names": [str(name) for name in frame.names],
        "types": frame.types.tolist(),
        "grade": int(frame.grade),
        "whitener": frame.whitener,
        "info": None if frame.info is None else info_to_text(frame.info),
        "baseline": frame.baseline,
    }
    return {"sensors": sensors, "sources": asdict(layout)}


def read_geometry(fields: dict[str, Any]) -> tuple[SensorFrame, SourceLayout]:
    """Return what :func:`geometry_fields` was given."""
    sensors = fields["sensors"] | {"types": np.array(fields["sensors"]["types"])}
    if sensors["info"] is not None:
        sensors["info"] = info_from_text(sensors["info"])
    return SensorFrame(**sensors), SourceLayout(**fields["sources"])
