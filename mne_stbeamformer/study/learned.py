"""What an adapted model has learned, and each person's result under it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._mne.sensors import Sensors
from .._mne.templates import resampled
from .._runtime.messages import collect_warnings
from ..components.math.group import Adapted
from ..components.math.noise.cosines import to_cosines
from ..components.math.window_mean import main_maps, peak_within
from ..core.typing import Array
from .analysis import Analysis
from .cohort import Cohort
from .person import Person, search_among
from .population import Population
from .reduced import Reduced
from .table import Component, PersonResult


@dataclass(frozen=True)
class Learned:
    """All that a study has learned, and that new people are measured with.

    ``common`` holds the coefficients of everyone's template, or None for a given one.
    ``lent`` holds what each person was lent by the others; None for a person alone.
    ``temporals`` has one factor of each one's background, by which it is recognised.
    """

    population: Population
    common: Array | None
    lent: dict[Any, Array | None]
    temporals: dict[Any, Array]


def given_on(grid: Sensors, analysis: Analysis) -> Array:
    """Return the given template on the group's channels and times, or none."""
    if analysis.learns_template:
        return grid.data[:0]
    # Each person has been warned of what does not agree.
    with collect_warnings():
        return analysis.templates.select([0]).on(grid, must_fit=False)


def results_of(
    cohort: Cohort,
    learned: Learned,
    people: Mapping[Any, Reduced],
    fits: Mapping[Any, Adapted],
    keep_details: bool,
) -> tuple[dict[Any, PersonResult], Sensors]:
    """Return each person's result, and the common template."""
    analysis, population = cohort.analysis, learned.population
    grid, scale = population.grid, population.scale[:, None]
    given = to_cosines(given_on(grid, analysis), population.n_cosines)
    shapes = population.prior.followed_by(given)
    shared = population.on_grid(
        given if learned.common is None else shapes.combine(learned.common[None])
    )
    if not shared.data.any():
        raise ValueError(
            "The template is zero: the conditions of the contrast do not differ "
            "between tmin and tmax. Check the contrast and the window."
        )
    search = search_among(analysis, grid.info, grid.times)
    channel, sample = peak_within(shared.data[0], search)

    def templates(name: Any) -> tuple[Sensors, Sensors]:
        """Return the person's template in each fold, and what it started from."""
        lent = fits[name].lent
        own = population.on_grid(fits[name].scores.templates[:, 0], people[name].sample)
        if lent is None:
            return own, replace(own, data=own.data.mean(axis=0, keepdims=True))
        return own, population.on_grid(shapes.combine(lent))

    means = {name: own.window_mean for name, own in people.items()}
    if None in means.values():
        # A template that sets an open window must not have seen the trial.
        guides = ((templates(name)[fits[name].lent is not None],) for name in people)
        means = cohort.run(_window_mean, "Averaging", guides, grid)
    results = {}
    for name, window_mean in means.items():
        assert window_mean is not None
        (folds, start), fit = templates(name), fits[name]
        rows = people[name].rows_in(grid)
        own, common = folds.data.mean(axis=0), start.data[0]
        a, b = (own / scale)[rows], (common / scale)[rows]
        norms = [
            np.linalg.norm((x / scale)[:, search.window])
            for x in (common, shared.data[0])
        ]
        component = Component(
            fit.scores.amplitudes[0, :, 0],
            fit.scores.absolute[:, 0],
            *window_mean,
            float(common[channel, sample]),
            grid.names[channel],
            str(grid.types[channel]),
            replace(grid, data=own[None]) if keep_details else None,
            main_maps(folds.data, scale) if keep_details else None,
            start if keep_details else None,
            1.0 if fit.lent is None else float(norms[0] / norms[1]),
            0.0 if fit.move is None else float(population.shifts[fit.move]),
            float(np.vdot(a, b) / (np.linalg.norm(a) * np.linalg.norm(b) or 1)),
        )
        results[name] = PersonResult(
            people[name].trials, {analysis.components[0]: component}
        )
    return results, shared


def _window_mean(person: Person, guides: Sensors) -> tuple[Array, str]:
    sensors = person.sensors
    shapes = resampled(guides, sensors.names, sensors.times, sensors.sfreq)
    n_folds = len(np.unique(person.labels.folds))
    return person.window_mean(np.broadcast_to(shapes, (n_folds, *shapes.shape[1:])))
