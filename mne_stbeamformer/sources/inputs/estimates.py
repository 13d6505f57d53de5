"""Source time courses into the kind of estimate that matches a forward model."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import TypeAlias

import mne
import numpy as np

from ..._mne.sensors import Instance, Sensors, check_kind
from ..._mne.times import time_window
from ..._runtime.memory import check_memory
from ..._runtime.messages import progress
from ...core.batches import blocks
from ...core.typing import Array

Estimate: TypeAlias = (
    mne.SourceEstimate
    | mne.VolSourceEstimate
    | mne.MixedSourceEstimate
    | mne.VectorSourceEstimate
    | mne.VolVectorSourceEstimate
    | mne.MixedVectorSourceEstimate
)
# Epochs give one estimate each.
Estimates: TypeAlias = Estimate | list[Estimate] | Iterator[Estimate]

_CLASSES = {
    "surface": ("SourceEstimate", "VectorSourceEstimate"),
    "volume": ("VolSourceEstimate", "VolVectorSourceEstimate"),
    "discrete": ("VolSourceEstimate", "VolVectorSourceEstimate"),
    "mixed": ("MixedSourceEstimate", "MixedVectorSourceEstimate"),
}
# Values in one batch of epochs, and the fewest that are worth splitting by location.
_BATCH = 2**21


@dataclass(frozen=True)
class SourceLayout:
    """Where a forward model's sources are, and how their components are reported.

    ``frames`` (locations, components, 3) holds each component's direction. ``vector``
    asks for x, y and z; otherwise one component keeps its sign and three give a length.
    """

    kind: str
    vertices: list[Array]
    subject: str | None
    frames: Array
    vector: bool

    @classmethod
    def of(cls, forward: mne.Forward, vector: bool) -> "SourceLayout":
        """Return the layout of a forward model."""
        src = forward["src"]
        return cls(
            src.kind,
            [space["vertno"].copy() for space in src],
            src[0].get("subject_his_id"),
            np.array(forward["source_nn"], float).reshape(forward["nsource"], -1, 3),
            vector,
        )

    @property
    def n_locations(self) -> int:
        """The number of source locations."""
        return self.frames.shape[0]

    @property
    def n_components(self) -> int:
        """The number of time courses that are computed for each location."""
        return self.frames.shape[1]

    def along(self, directions: Array) -> "SourceLayout":
        """Keep one component, whose direction is given in each location's frame."""
        return replace(self, frames=directions[..., None, :] @ self.frames)

    def check_room(
        self,
        inst: Instance,
        lazily: bool,
        tmin: float | None = None,
        tmax: float | None = None,
    ) -> None:
        """Refuse an estimate that will not fit in memory, before any data are read."""
        kind = check_kind(inst, "The data", "Epochs", "Evoked", "Raw")
        if lazily and kind != "Epochs":
            raise ValueError(
                f"return_generator=True yields one estimate per epoch; got {kind}. "
                "Leave it out, or cut the data with mne.make_fixed_length_epochs."
            )
        window = time_window(inst.times, inst.info["sfreq"], tmin, tmax)
        n_times = window.stop - window.start
        n_trials = len(inst.events) if kind == "Epochs" else 1
        n_rows = self.n_locations * (3 if self.vector else 1)
        # One more trial's worth of sources, and three of sensors, are working space.
        n_values = n_rows * (2 if lazily else n_trials + 1)
        n_values += 3 * n_trials * inst.info["nchan"]
        cure = "Crop or resample the data, or use fewer sources"
        if kind == "Epochs" and not lazily:
            cure += ", or pass return_generator=True"
        check_memory(
            8.0 * n_values * n_times,
            f"Estimating {self.n_locations} sources at {n_trials * n_times} samples",
            cure,
        )

    def wrap(self, data: Array, tmin: float = 0.0, tstep: float = 1.0) -> Estimate:
        """Return (locations, times) or (locations, 3, times) data as an estimate."""
        estimate = getattr(mne, _CLASSES[self.kind][data.ndim == 3])
        vertices = [numbers.copy() for numbers in self.vertices]
        return estimate(data, vertices, tmin, tstep, self.subject)

    def combine(self, components: Array, locations: slice = slice(None)) -> Array:
        """Turn (..., locations × components, times) into what an estimate holds."""
        if self.n_components == 1 and not self.vector:
            return components
        *leading, _, n_times = components.shape
        grouped = components.reshape(*leading, -1, self.n_components, n_times)
        if self.vector:
            return self.frames[locations].mT @ grouped
        squares = np.einsum("...ct,...ct->...t", grouped, grouped)
        return np.sqrt(squares, out=squares)

    def estimates(
        self, sensors: Sensors, compute: Callable[[slice, slice], Array], lazily: bool
    ) -> Estimates:
        """Return one estimate, or for Epochs a list or a generator of them.

        ``compute(trials, rows)`` gives (trials, rows, times) for some components.
        """
        stream = self._stream(sensors, compute)
        if not isinstance(sensors.inst, mne.BaseEpochs):
            return list(stream)[0]
        return stream if lazily else list(stream)

    def _stream(
        self, sensors: Sensors, compute: Callable[[slice, slice], Array]
    ) -> Iterator[Estimate]:
        n_trials, _, n_times = sensors.data.shape
        size = self.n_locations * self.n_components * n_times
        # Working space is about twice a batch, so a batch is at most half the result.
        budget = min(_BATCH, size * n_trials // 6)
        for trials in progress(blocks(n_trials, size, budget), "Source estimates"):
            batch = self._batch(trials, compute, split=size > _BATCH)
            for data in batch:
                # A view would keep the whole batch alive.
                own = data if len(batch) == 1 else data.copy(order="K")
                yield self.wrap(own, sensors.times[0], 1 / sensors.sfreq)

    def _batch(
        self, trials: slice, compute: Callable[[slice, slice], Array], split: bool
    ) -> Array:
        if not split or (self.n_components == 1 and not self.vector):
            return self.combine(compute(trials, slice(None)))
        result = np.empty(0)
        # In eighths, the components and their working space stay below the result.
        for part in blocks(self.n_locations, 1, -(-self.n_locations // 8)):
            rows = slice(part.start * self.n_components, part.stop * self.n_components)
            values = self.combine(compute(trials, rows), part)
            if not part.start:
                shape = (len(values), self.n_locations, *values.shape[2:])
                result = np.empty_like(values, shape=shape)
            result[:, part] = values
        return result
