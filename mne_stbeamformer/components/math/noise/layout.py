"""What is known of the channels and samples before any noise is fitted."""

from dataclasses import dataclass

import numpy as np

from ....core.reference import is_near_average
from ....core.residuals import Residuals
from ....core.subspace import Subspace, find_subspace, spatial_covariance
from ....core.typing import Array


@dataclass(frozen=True)
class Layout:
    """The channels' types, and the directions and frequencies that filters may use.

    ``known`` is the spatial subspace, once it is found. Filters are blind to the
    (maps, channels) ``cancelled``. With ``rereference``, they are also blind to an
    offset of all electrodes, if the data are close to an average reference. They use
    the ``n_cosines`` slowest cosines, or all samples.
    """

    types: Array | None = None
    max_rank: int | None = None
    known: Subspace | None = None
    cancelled: Array | None = None
    rereference: bool = False
    n_cosines: int | None = None

    def subspace(self, centred: Residuals) -> Subspace:
        """Return the spatial subspace of the trials."""
        if self.known is not None:
            return self.known
        # Long trials have far more samples than the channels' axes need.
        step = max(centred.n_times // 64, 1) if centred.trials.size > 2**21 else 1
        pilot = centred.thinned(step).pilot()
        covariance = spatial_covariance(pilot)
        # With few samples, an empty direction says nothing about the recording.
        is_scarce = len(covariance) >= (len(pilot) - 1) * pilot.shape[2] // 2
        return find_subspace(
            covariance, self.types, self.max_rank, self._blind(covariance), is_scarce
        )

    def _blind(self, covariance: Array) -> Array:
        maps = np.empty((0, len(covariance)))
        maps = maps if self.cancelled is None else self.cancelled
        if self.rereference and self.types is not None:
            is_eeg = self.types == "eeg"
            if is_near_average(covariance[np.ix_(is_eeg, is_eeg)]):
                return np.vstack([maps, is_eeg])
        return maps
