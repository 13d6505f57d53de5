"""What a group of people has in common before any label is used."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._mne.common_grid import on_channels
from .._mne.sensors import Sensors
from ..components.drawn import drawn_wave
from ..components.math.adaptation import Adaptation
from ..components.math.alignment import shift_grid, shifted
from ..components.math.noise.background import Kronecker
from ..components.math.noise.cosines import from_cosines, to_cosines
from ..components.math.prior import Timing, prior_shapes
from ..components.math.shapes import Shapes
from ..core.typing import Array
from .analysis import Analysis
from .person import search_among
from .reduced import Reduced, component_window

# In seconds: how far to look for a person's latency.
_FARTHEST = 0.12


@dataclass(frozen=True)
class Population:
    """People's summed backgrounds, and the prior on templates that follows from them.

    ``grid`` has the channels and times of the templates. ``counts`` says how many
    recordings have each pair of channels. ``window`` and ``unit`` are as in
    :class:`Adaptation`.
    """

    grid: Sensors
    backgrounds: Kronecker
    counts: Array
    n_recordings: int
    scale: Array
    prior: Shapes
    window: Array
    unit: float

    @classmethod
    def of(
        cls,
        people: Mapping[Any, Reduced],
        grid: Sensors,
        given: Array,
        analysis: Analysis,
    ) -> "Population":
        """Pool people at the same size. The grid's one trial has their reference."""
        n_channels = len(grid.names)
        spatial, counts = np.zeros((2, n_channels, n_channels))
        scales = np.full((len(people), n_channels), np.nan)
        for scale, person in zip(scales, people.values(), strict=True):
            rows = person.rows_in(grid)
            spatial[np.ix_(rows, rows)] += person.background.spatial
            counts[np.ix_(rows, rows)] += 1
            scale[rows] = person.scale
        scale = np.ones(n_channels)
        for kind in np.unique(grid.types):
            scale[grid.types == kind] = np.nanmedian(scales[:, grid.types == kind])
        temporal = np.sum([person.background.temporal for person in people.values()], 0)

        window = component_window(analysis, grid, given)
        timing = Timing(grid.times, grid.sfreq, window, analysis.max_shift)
        sites, drawings = None, []
        if analysis.refine and analysis.tmin is not None and analysis.tmax is not None:
            sites = search_among(analysis, grid.info, grid.times).roi
            where = analysis.tmin, analysis.tmax, analysis.roi
            drawn = drawn_wave(grid.info, grid.times, *where, grid.data)
            drawings = [] if drawn is None else [drawn]
        if len(given) and len(grid.times) > 2:
            # A small shift adds the first derivative, and a change of width the second.
            slope = np.gradient(given[0], axis=1)
            drawings += [slope, np.gradient(slope, axis=1)]
        prior = prior_shapes(
            Kronecker(spatial / np.maximum(counts, 1), temporal / len(people)),
            scale,
            timing,
            sites,
            [to_cosines(drawing, len(temporal)) for drawing in drawings],
        )
        labels = [person.trials.labels.true for person in people.values()]
        return cls(
            grid,
            Kronecker(spatial, temporal),
            counts,
            len(people),
            scale,
            prior,
            timing.in_window(len(temporal)),
            float(np.median([own.balanced_variance for own in labels])),
        )

    @property
    def n_cosines(self) -> int:
        """How many cosines describe a trial."""
        return len(self.window)

    def adaptation(self, person: Reduced, is_member: bool) -> Adaptation:
        """Return a person's model, with the background of everyone else."""
        rows = person.rows_in(self.grid)
        pairs, borrowed = np.ix_(rows, rows), None
        if n_others := self.n_recordings - is_member:
            spatial = (
                self.backgrounds.spatial[pairs] - is_member * person.background.spatial
            )
            temporal = (
                self.backgrounds.temporal - is_member * person.background.temporal
            )
            counts = np.maximum(self.counts[pairs] - is_member, 1)
            borrowed = Kronecker(spatial / counts, temporal / n_others)
        return Adaptation(
            person.residuals,
            person.trials.labels.folds,
            replace(person.recipe, borrowed=borrowed),
            self.prior.on_channels(rows),
            person.given,
            person.targets,
            self.window,
            self.unit,
            None if borrowed else person.alone,
        )

    @cached_property
    def shifts(self) -> Array:
        """The shifts in seconds among which a person's latency is sought."""
        reach = min(_FARTHEST, np.ptp(self.grid.times) / 3)
        return shift_grid(reach, self.grid.sfreq) / self.grid.sfreq

    def moves(self) -> Array:
        """Return for each shift the (cosines, cosines) matrix that it is."""
        courses = from_cosines(np.eye(self.n_cosines), len(self.grid.times))
        return to_cosines(
            shifted(courses, self.shifts * self.grid.sfreq), self.n_cosines
        )

    def on_grid(self, shapes: Array, like: Sensors | None = None) -> Sensors:
        """Return (shapes, channels, cosines) as samples; ``like`` has the channels."""
        samples = from_cosines(shapes, len(self.grid.times))
        if like is not None:
            rows, own = on_channels(self.grid.info, like.info)
            everywhere = np.zeros((len(shapes), *self.grid.data.shape[1:]))
            everywhere[:, rows] = samples[:, own]
            samples = everywhere
        return replace(self.grid, data=samples)
