"""Find the EEG reference of data, and bring templates to it."""

from dataclasses import dataclass

import mne
import numpy as np
from mne.io.constants import FIFF

from .._runtime.messages import warn
from ..core.reference import (
    electrode_covariance,
    estimated_reference,
    exact_reference,
    is_near_average,
    offset_share,
)
from ..core.typing import Array
from .sensors import Sensors

# An average, or a handful of trials, shows a reference only if it holds exactly.
_FEWEST_TRIALS = 5
# An offset with this share of a template is the mark of another reference. By chance it
# has about one electrode's share, so on small caps it must have that of eight.
_FOREIGN_SHARE, _FOREIGN_ELECTRODES = 0.25, 8


def is_rereferenced(info: mne.Info) -> bool:
    """Say whether MNE has recorded a change of reference."""
    kinds = [proj["kind"] for proj in info["projs"]]
    return bool(info["custom_ref_applied"]) or FIFF.FIFFV_PROJ_ITEM_EEG_AVREF in kinds


def warn_of_foreign_reference(owner: str) -> None:
    """Say that a template or filter does not suit the reference of the data."""
    warn(
        f"{owner} seems to have another EEG reference than these data, so amplitudes "
        "may be far from their true size. Call set_eeg_reference('average') on the "
        "data, before the filter is fitted."
    )


@dataclass(frozen=True)
class Reference:
    """What data show of the reference of their electrodes, which are at ``rows``.

    ``is_declared`` says that it was changed in MNE. Until then, a flat electrode may be
    broken, and channels that nearly sum to zero may be no potentials at all.
    """

    rows: Array
    covariance: Array
    is_declared: bool
    has_noise: bool

    @classmethod
    def of(cls, trials: Array, rows: Array, info: mne.Info) -> "Reference":
        """Look at some rows of (trials, channels, times)."""
        covariance = electrode_covariance(trials, rows)
        return cls(
            rows, covariance, is_rereferenced(info), len(trials) >= _FEWEST_TRIALS
        )

    @classmethod
    def of_eeg(cls, sensors: Sensors) -> "Reference | None":
        """Look at all electrodes, if there are several."""
        rows = np.flatnonzero(sensors.types == "eeg")
        return cls.of(sensors.data, rows, sensors.info) if len(rows) > 1 else None

    @property
    def certain(self) -> Array | None:
        """The electrodes' weights in the reference, if those leave no doubt."""
        weights = exact_reference(self.covariance)
        if weights is None or self.is_declared or weights.all():
            return weights
        return None

    @property
    def likely(self) -> Array | None:
        """The best guess at those weights, or None for a reference far away."""
        weights = self.certain
        if weights is None and self.has_noise:
            weights = estimated_reference(self.covariance)
        if weights is None and is_near_average(self.covariance):
            weights = np.full(len(self.rows), 1 / len(self.rows))
        return exact_reference(self.covariance) if weights is None else weights

    def carried_to(self, template: Array) -> Array:
        """Return a (channels, times) template in this reference, if it is known."""
        own, weights = template[self.rows], self.certain
        is_average = self.is_declared and is_near_average(self.covariance)
        if weights is None and is_average and self._share(own) > _FOREIGN_SHARE:
            weights = self.likely
        if weights is None:
            return template
        carried = template.copy()
        carried[self.rows] -= weights @ own
        # Of a mere offset nothing is left, and the check of templates explains that.
        return carried if np.abs(carried).max() > 1e-6 * np.abs(own).max() else template

    def is_foreign(self, template: Array, is_declared: bool) -> bool:
        """Say whether a template seems to have another reference than the absent one.

        ``is_declared`` is the template's.
        """
        is_eeg = is_declared or self.is_declared or is_near_average(self.covariance)
        if not is_eeg or self.certain is not None:
            return False
        most = max(_FOREIGN_SHARE, _FOREIGN_ELECTRODES / len(self.rows))
        return self._share(template[self.rows]) > most

    def _share(self, template: Array) -> float:
        return offset_share(self.covariance, template) if self.has_noise else 0.0
