"""A person's averages by condition, and the measures that are taken from an ERP."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from .._mne.contrasts import AnyContrast, level_names
from .._mne.sensors import Sensors
from ..core.contrast import Labellings
from ..core.residuals import combine
from ..core.typing import Array

# With more event names than this, they are items and not conditions.
_MOST_CONDITIONS = 24
# The key of the contrast among the conditions, which are all text.
EFFECT = 0


@dataclass(frozen=True)
class Averages:
    """One person's whole epochs, averaged without the outliers.

    ``waves`` has a row for each column of ``factors``. It holds the channels of
    ``roi``, or all if there is none. ``effect`` is the contrast's wave on all channels.
    """

    factors: pd.DataFrame
    waves: Sensors
    effect: Sensors | None

    @classmethod
    def of(
        cls, everywhere: Sensors, at_sites: Sensors, factors: pd.DataFrame
    ) -> "Averages":
        """Average by the factors of :func:`condition_factors`."""

        def averaged(sensors: Sensors, columns: pd.DataFrame) -> Sensors:
            return replace(
                sensors, data=combine(sensors.data, columns.to_numpy()), inst=None
            )

        effect = averaged(everywhere, factors[[EFFECT]]) if EFFECT in factors else None
        return cls(factors, averaged(at_sites, factors), effect)


def condition_factors(
    names: Array, labels: Labellings, is_used: Array, contrast: AnyContrast | None
) -> pd.DataFrame:
    """Return (trials, conditions) factors, whose sum with a measure is its mean.

    Trials outside the contrast go by their event's name. The last column gives the
    contrast, if there is one, and is NaN if the trials cannot.
    """
    names = np.array(names, object)
    has_levels = contrast is not None and not labels.is_continuous
    is_level = labels.is_inside & has_levels
    if len(set(names[~is_level])) > _MOST_CONDITIONS:
        names[:] = "other" if has_levels else "all"
    levels = level_names(contrast) if contrast is not None and has_levels else []
    names[is_level] = np.array(levels, object)[labels.levels[0, is_level]]
    order = dict.fromkeys([*levels, *sorted(names[~is_level])])
    members = {name: (names == name) & is_used for name in order}
    factors: dict[str | int, Array] = {
        k: v / v.sum() for k, v in members.items() if v.any()
    }
    if contrast is not None:
        effect = labels.coefficients(is_used * 1.0)[0]
        factors[EFFECT] = effect if effect.any() else effect * np.nan
    return pd.DataFrame(factors)


def area_latency(waves: Array, times: Array, sign: int) -> Array:
    """Return the first time by which half the area on one side of zero has passed.

    This is MNE's fractional-area latency. A wave without such area gives NaN.
    """
    area = cumulative_trapezoid(np.maximum(sign * waves, 0), times, initial=0)
    halfway = np.argmax(area >= area[..., -1:] / 2, axis=-1)
    return np.where(area[..., -1] > 0, times[halfway], np.nan)
