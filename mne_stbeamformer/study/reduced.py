"""One person as the adapted model needs them: a few cosines of each channel."""

from dataclasses import dataclass, replace

import numpy as np

from .._mne import channels
from .._mne.sensors import Sensors
from .._mne.times import time_window
from ..components.math.lcmv import Recipe
from ..components.math.noise.background import Background, Kronecker
from ..components.math.noise.cosines import count_holding, to_cosines
from ..components.math.prior import cosine_count
from ..components.math.targets import Targets
from ..components.math.window_mean import default_window
from ..core.residuals import Residuals
from ..core.subspace import type_scales
from ..core.typing import Array
from .analysis import Analysis
from .person import Person, search_among
from .table import Trials


@dataclass(frozen=True)
class Reduced:
    """A person's trials, given template and targets, as (..., channels, cosines).

    ``sample`` is one ordinary trial, on the channels and times that were used. The
    ``background`` is that of channels divided by ``scale``, and has a mean variance of
    1. ``window_mean`` is None if a template has yet to choose its window or sites.
    ``alone`` is the fitted background of a person who has nobody to borrow from.
    """

    trials: Trials
    sample: Sensors
    residuals: Residuals
    given: Array
    targets: Targets
    recipe: Recipe
    background: Kronecker
    scale: Array
    window_mean: tuple[Array, str] | None
    alone: Background | None

    @classmethod
    def of(
        cls,
        person: Person,
        is_alone: bool,
        keep_details: bool,
        extent: tuple[float | None, float | None] = (None, None),
        count: int | None = None,
    ) -> "Reduced":
        """Reduce a person, over a group's ``extent`` and to its ``count`` if known."""
        analysis, space = person.analysis, person.space
        span = time_window(person.sensors.times, person.sensors.sfreq, *extent)
        sensors, targets = person.sensors.during(span), person.targets()
        given, fixed = person.measured[..., span], targets.fixed[..., span]
        if count is None:
            window = sensors.times[component_window(analysis, sensors, given)]
            count = cosine_count(
                len(sensors.times) / sensors.sfreq, len(window) / sensors.sfreq
            )
            count = max(
                count, count_holding(person.shapes[..., span] / space.scale[:, None])
            )
            count = min(count, len(sensors.times))
        residuals = Residuals.around(
            to_cosines(sensors.data, count), ~person.screening.is_outlier
        )
        layout = replace(
            person.recipe.layout, n_cosines=None, known=None, rereference=True
        )
        layout = replace(layout, known=layout.subspace(residuals))
        background = Background.fit(residuals, layout)
        covariance = background.covariance
        sizes = type_scales(np.diag(covariance.spatial), sensors.types)
        is_open = analysis.roi is None or analysis.tmin is analysis.tmax is None
        sample = person.residuals[residuals.rows[:1]][..., span]
        return cls(
            person.trials(keep_details),
            replace(sensors, data=sample, inst=None),
            residuals,
            to_cosines(given, count),
            replace(targets, fixed=to_cosines(fixed, count)),
            replace(person.recipe, layout=layout),
            replace(covariance, spatial=covariance.spatial / np.outer(sizes, sizes)),
            sizes * layout.subspace(residuals).scale,
            None if is_open else person.window_mean(None),
            background if is_alone else None,
        )

    def rows_in(self, grid: Sensors) -> Array:
        """Return the rows of the person's channels in a grid, if it has them."""
        spelling = channels.match_names(self.sample.names, grid.names)
        return channels.indices(grid.info, list(spelling.values()))

    def lies_on(self, grid: Sensors, count: int) -> bool:
        """Say whether the person was reduced over a grid's channels and times alone."""
        ends = self.sample.times[[0, -1]] - grid.times[[0, -1]]
        return bool(
            len(self.rows_in(grid)) == len(self.scale)
            and self.residuals.n_times == count
            and np.abs(ends).max() < 0.99 / min(grid.sfreq, self.sample.sfreq)
        )


def component_window(analysis: Analysis, sensors: Sensors, given: Array) -> slice:
    """Return the component's samples: the user's, a given template's, or all."""
    if len(given) and analysis.tmin is analysis.tmax is None:
        return default_window(given[0], sensors.types)
    if not len(given) and not analysis.refine:
        return slice(0, len(sensors.times))
    return search_among(analysis, sensors.info, sensors.times).window
