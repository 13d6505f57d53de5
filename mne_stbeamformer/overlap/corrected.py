"""How corrected trials say what was taken out of them, through copies and files."""

import json
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._mne.corrected import MARK, TYPE_COLUMN, is_corrected
from .._mne.sensors import Sensors
from .._runtime.messages import collect_warnings
from ..core.typing import Array
from .terms import predictors
from .timing import has_neighbours, timing_of

NOT_EXCHANGEABLE = (
    "These trials are corrected for overlap, so they all share the error of the "
    "responses that were subtracted, and no test over trials is valid. Test a group "
    "over people. For one person, put the contrast in the formula of deconvolve, and "
    "use that term's standard_errors."
)
_MODELLED = " Responses: "


def mark(
    epochs: mne.BaseEpochs,
    formulas: dict[str, str],
    spans: dict[str, tuple[float, float]],
) -> None:
    """Note the formulas of the trials' types, and the times of all responses."""
    modelled = "; ".join(
        f"{k}, from {a:.3g} to {b:.3g} s" for k, (a, b) in spans.items()
    )
    epochs.info["description"] = MARK + json.dumps(formulas) + _MODELLED + modelled


def overlap_facts(sensors: Sensors, values: Array, end: float | None) -> dict[str, Any]:
    """Return what a study keeps of overlap: see :func:`timing_of` for the arguments."""
    if is_corrected(sensors.inst):
        return {
            "is_corrected": True,
            "has_neighbours": has_neighbours(sensors),
            "responses": (sensors.info["description"] or "").partition(_MODELLED)[2],
        }
    return {} if np.isnan(values).all() else {"timing": timing_of(sensors, values, end)}


def fitted_design(epochs: mne.BaseEpochs) -> Array:
    """Return the (trials, terms) predictors of the means that neighbours have lost."""
    text = (epochs.info["description"] or "").partition(MARK)[2]
    table = epochs.metadata
    if not text or table is None or TYPE_COLUMN not in table:
        raise ValueError(f"the column {TYPE_COLUMN!r} or info['description'] is gone")
    formulas = json.JSONDecoder().raw_decode(text)[0]
    parts = []
    for name, rows in table.reset_index(drop=True).groupby(TYPE_COLUMN):
        with collect_warnings():
            own = predictors(formulas.get(name, "1"), rows, name)
        parts.append(own.set_axis(rows.index).reindex(range(len(table)), fill_value=0))
    return np.asarray(pd.concat(parts, axis=1), float)
