"""Find the epochs that hold huge artefacts, and tell the user of them."""

from collections.abc import Mapping
from typing import Any

from .._mne.sensors import Sensors
from .._runtime.messages import warn
from ..core.contrast import Labellings
from ..core.typing import Array
from .math.noise.outliers import OUTLYING, Screening


def screen(sensors: Sensors, limit: float = OUTLYING) -> Screening:
    """Compare each epoch's peak with the median epoch's."""
    return Screening.of(sensors.data, sensors.types, sensors.inst.events[:, 2], limit)


def warn_of_outliers(counts: Mapping[Any, int], fate: str) -> None:
    """Count each person's outliers in one warning; None names a person alone."""
    found = {name: count for name, count in counts.items() if count}
    if not found:
        return
    whose = ""
    if None not in found:
        parts = [f"{count} of {name!r}" for name, count in list(found.items())[:8]]
        whose = f" ({', '.join(parts)}{', and more' * (len(found) > 8)})"
    warn(
        f"{sum(found.values())} trials are outliers{whose}: they hold artefacts of "
        f"over {OUTLYING:g} times a typical trial's peak. {fate}"
    )


def check_estimable(labels: Labellings, weights: Array) -> None:
    """Raise if leaving out the outliers leaves nothing to compare."""
    if not labels.coefficients(weights).any():
        raise ValueError(
            "A condition of the contrast has only trials with huge artefacts. Clean or "
            "reject them, and check that condition."
        )
