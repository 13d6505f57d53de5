"""Measurement info as JSON, on every version of MNE."""

import datetime
import json
from typing import Any

import mne
import numpy as np

_TAG = "_mne_type"
# MNE has had its own conversion since 1.11.
_MNE_CONVERTS = hasattr(mne.Info, "to_json_dict")
_TIMES = {"datetime": datetime.datetime, "date": datetime.date}


def info_to_text(info: mne.Info) -> str:
    """Return measurement info as JSON."""
    return json.dumps(info.to_json_dict() if _MNE_CONVERTS else _plain(info))


def info_from_text(text: str) -> mne.Info:
    """Return the measurement info that :func:`info_to_text` wrote."""
    if _MNE_CONVERTS:
        return mne.Info.from_json_dict(json.loads(text))
    fields = json.loads(text, object_hook=_restored)
    for step in fields.get("proc_history", ()):
        if "date" in step:
            step["date"] = tuple(map(int, step["date"]))
    return mne.Info(fields)


def info_with(info: mne.Info, **fields: Any) -> mne.Info:
    """Return a copy with other fields, which Info accepts only on its way in."""
    return info_from_text(json.dumps(json.loads(info_to_text(info)) | _plain(fields)))


def _plain(value: Any) -> Any:
    """Return a field of the info in the form that later versions of MNE give it."""
    if isinstance(value, dict):
        fields = {key: _plain(item) for key, item in value.items()}
        is_transform = isinstance(value, mne.Transform)
        return {_TAG: "Transform"} | fields if is_transform else fields
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    for tag, kind in _TIMES.items():
        if isinstance(value, kind):
            return {_TAG: tag, "value": value.isoformat()}
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _restored(fields: dict[str, Any]) -> Any:
    tag = fields.pop(_TAG, None)
    if tag in _TIMES:
        return _TIMES[tag].fromisoformat(fields["value"])
    if tag in ("NamedInt", "NamedFloat"):
        return fields["value"]
    return {
        key: np.array(value) if _is_array(value) else value
        for key, value in fields.items()
    }


def _is_array(value: Any) -> bool:
    is_filled = isinstance(value, list) and len(value) > 0
    return is_filled and all(isinstance(item, int | float | list) for item in value)
