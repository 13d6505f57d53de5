"""Recognise the trials that a filter was fitted on, and undo its effect on them."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ...core.residuals import project
from ...core.typing import Array

_N_PROBES = 16
# In deviations of a sample. It allows for the single precision of FIF files.
_SAME = 2e-3


@dataclass(frozen=True)
class FittedTrials:
    """A few samples of each trial, its plain amplitudes, and its held-out ones.

    ``has_labels`` says whether the covariance was centred on the ``events``.
    """

    probes: Array
    events: Array
    plain: Array
    held_out: Array
    has_labels: bool

    @classmethod
    def of(
        cls,
        trials: Array,
        events: Array,
        weights: Array,
        held_out: Array,
        has_labels: bool,
    ) -> "FittedTrials":
        """Describe the trials of a fit."""
        return cls(
            _probes(trials), events, project(trials, weights), held_out, has_labels
        )

    def changes(self, trials: Array, is_average: bool) -> Array:
        """Return held-out minus plain amplitudes, or NaN for trials that are new."""
        scale = self.probes.std(axis=0)
        scale[scale == 0] = np.inf
        known, new = self.probes / scale, _probes(trials) / scale
        changes = self.held_out - self.plain
        if is_average:
            return self._of_average(known, new[0], changes)[None]
        distance, nearest = KDTree(known).query(new, p=np.inf)
        return np.where(distance[:, None] < _SAME, changes[nearest], np.nan)

    def _of_average(self, known: Array, new: Array, changes: Array) -> Array:
        """Recognise a weighted sum of the averages of whole event types."""
        members = self.events == np.unique(self.events)[:, None]
        if len(members) > np.count_nonzero(known.any(axis=0)) // 2:
            members = np.ones((1, len(known)), bool)
        means = members / members.sum(axis=1, keepdims=True)
        shares = np.linalg.lstsq((means @ known).T, new)[0]
        misfit = np.abs(shares @ means @ known - new).max()
        is_ours = misfit < _SAME * np.linalg.norm(shares @ means)
        return (
            shares @ means @ changes if is_ours else np.full(changes.shape[1], np.nan)
        )

    def shrinkage(self, plain: Array, changes: Array) -> float:
        """Return the least slope of plain on held-out amplitudes, or 1 for new data."""
        is_known = ~np.isnan(changes[:, 0])
        if not np.nan_to_num(np.abs(changes)).max() > 0.05 * self.held_out.std(0).min():
            return 1.0
        plain, held_out = plain[is_known], (plain + changes)[is_known]
        if len(plain) < 10:
            plain, held_out = self.plain, self.held_out
        held_out = held_out - held_out.mean(axis=0)
        power = np.sum(held_out**2, axis=0)
        slopes = np.sum(plain * held_out, axis=0) / np.where(power > 0, power, np.nan)
        return float(np.nan_to_num(slopes, nan=1).min())


def _probes(trials: Array) -> Array:
    # Steps of the golden ratio spread the probes evenly over channels and times.
    steps = np.arange(_N_PROBES)
    rows = (steps * 0.618034 % 1 * trials.shape[1]).astype(int)
    return trials[:, rows, ((steps + 0.5) / _N_PROBES * trials.shape[2]).astype(int)]
