"""Read CTF data at the gradient compensation of a fitted model."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from .._runtime.messages import logger
from . import channels
from .sensors import Instance, Sensors, unwrap


def compensation_grade(chs: Sequence[dict[str, Any]]) -> int:
    """Return the grade of these channels, which FIF keeps in the coil type."""
    meg = (ch for ch in chs if ch["kind"] == FIFF.FIFFV_MEG_CH)
    return next((int(ch["coil_type"]) >> 16 for ch in meg), 0)


def unwrap_at_grade(
    inst: Instance,
    names: list[str],
    grade: int,
    tmin: float | None,
    tmax: float | None,
    *,
    locked: bool = False,
    owner: str = "The source model",
) -> Sensors:
    """Return the named channels, converted to ``grade`` where that is exact.

    It is not if the data are ``locked`` to their grade by a covariance.
    """
    info = inst.info
    rows = channels.indices(info, names)
    found = compensation_grade([info["chs"][row] for row in rows])
    if found == grade:
        return unwrap(inst, None, tmin, tmax, names=names)
    mismatch = (
        f"The data have compensation grade {found}. {owner} has grade {grade}. "
        f"Call raw.apply_gradient_compensation({grade}) before computing epochs, "
        "projectors and covariances, or make it again from these data."
    )
    if locked or info["projs"] or not info["comps"]:
        raise ValueError(mismatch)
    identity = mne.io.RawArray(np.eye(info["nchan"]), info.copy(), verbose="error")
    try:
        identity.apply_gradient_compensation(grade, verbose="error")
    except (ValueError, RuntimeError) as error:
        raise ValueError(mismatch) from error
    matrix = identity.get_data()[rows]
    needed = np.flatnonzero(matrix.any(axis=0))
    sources = [info.ch_names[row] for row in needed]
    if set(sources) & set(info["bads"]):
        raise ValueError(mismatch)
    logger.info(f"Converting the data from compensation grade {found} to {grade}.")
    sensors = unwrap(inst, None, tmin, tmax, names=sources)
    return replace(
        sensors,
        data=matrix[:, needed] @ sensors.data,
        info=channels.projected_info(identity.info, names),
    )
