"""Whitening of (channels, times) trials by rotating and scaling."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....core.batches import blocks
from ....core.residuals import Residuals
from ....core.subspace import Subspace
from ....core.typing import Array
from .cosines import along_time


@dataclass(frozen=True)
class Whitening:
    """The map X -> (spatial @ X @ temporal)ᵀ / sqrt(variance), cell by cell.

    Cells are laid out as (temporal axes, spatial axes). Without ``temporal``, samples
    stay as they are.
    """

    spatial: Array
    temporal: Array | None
    variance: Array

    @classmethod
    def plain(cls, space: Subspace, n_times: int) -> "Whitening":
        """Return the map that only scales sensor types and drops empty directions."""
        return cls(space.reducer, None, np.ones((n_times, space.rank)))

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Classifiers that version 0.2 pickled have ``courses``, perhaps as a transform.
        courses = state.get("courses", state.get("temporal"))
        if hasattr(courses, "matrix"):
            courses = courses.matrix(len(state["variance"]))  # type: ignore[union-attr]
        self.__init__(state["spatial"], courses, state["variance"])  # type: ignore[misc]

    def rotate_time(self, traces: Array) -> Array:
        """Return (..., times) traces on the temporal axes."""
        return traces if self.temporal is None else along_time(traces, self.temporal)

    def forward(self, trials: Array) -> Array:
        """Whiten trials."""
        cells = along_time(self.rotate_time(trials).mT, self.spatial.T)
        cells *= self.variance**-0.5
        return cells

    def backward(self, weights: Array) -> Array:
        """Turn weights on whitened trials into weights on the trials themselves."""
        maps = (weights / np.sqrt(self.variance) @ self.spatial).mT
        return maps if self.temporal is None else along_time(maps, self.temporal.T)

    def rows(self, residuals: Residuals, out: Array | None = None) -> Array:
        """Return the whitened residuals as (trials, features)."""
        out = np.empty((len(residuals), self.variance.size)) if out is None else out
        for block in blocks(len(out), residuals.trials[0].size, 2**17):
            out[block] = self.forward(residuals[block]).reshape(-1, out.shape[1])
        return out

    def white(self, shapes: Array) -> Array:
        """Return whitened (shapes, channels, times) as (shapes, features)."""
        return self.forward(shapes).reshape(len(shapes), self.variance.size)


def leverage(n_trials: int, n_courses: float, n_maps: float) -> float:
    """Return the fraction by which a trial shrinks if the whitening was fitted on it.

    One trial moves the spatial covariance by (courses + maps) / (trials × courses)
    along itself, and the temporal one by (courses + maps) / (trials × maps). The
    variance of each cell adds about 1 / trials.
    """
    share = (n_courses + n_maps) ** 2 / (n_courses * n_maps) + 1
    return share / (n_trials + share)
