"""What a study's figure shows: its averages over people, and each one's effect."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
from scipy.stats import t as student

from .._io.people import subject_numbers
from .._mne import channels
from .._mne.common_grid import on_grid
from .._mne.sensors import Sensors
from .._mne.templates import resampled
from .._mne.times import time_window
from ..components.math.window_mean import default_region, default_window
from ..core.typing import Array
from .averages import EFFECT, Averages
from .measurement import Measurement
from .scale import CONFIDENCE
from .table import Trials


@dataclass(frozen=True)
class GrandAverage:
    """Whole epochs, averaged so that people count equally, on the sites' sensor type.

    ``conditions`` are waves at the ``sites``, and so is ``effect``, whose 95% interval
    over people is ± ``reach``. Without a contrast, that is the mean trial.
    ``difference`` is the contrast's (channels, times), and None without one.
    ``template`` is NaN outside its own times, and was multiplied by ``gain`` to fit the
    difference in the ``window``.
    """

    info: mne.Info
    times: Array
    window: slice
    sites: list[str]
    conditions: dict[str, Array]
    effect: Array
    reach: Array | None
    difference: Array | None
    template: Array
    gain: float

    @classmethod
    def of(cls, measurement: Measurement, key: str) -> "GrandAverage":
        """Average people at the template's rate, on those of its channels they have."""
        people = {}
        for name, own in measurement.results.items():
            assert own.trials.averages is not None
            people[name] = own.trials.averages
        sites, (tmin, tmax) = place(measurement, key)
        grid = _whole_epoch(measurement.templates[key], measurement, key)
        with mne.use_log_level("error"):
            each = {name: _at_sites(own, sites, grid) for name, own in people.items()}
            effects = {name: _effect_on(grid, own) for name, own in people.items()}
        waves = {
            condition: _by_person({k: v.get(condition) for k, v in each.items()})
            for condition in dict.fromkeys(c for own in each.values() for c in own)
        }
        nowhere = np.full((1, len(grid.times)), np.nan)
        effect = waves.pop(EFFECT, nowhere)
        first, last = np.clip((tmin, tmax), *grid.times[[0, -1]])
        window = time_window(grid.times, grid.sfreq, first, last)
        difference, template, gain = None, grid.data[0], 1.0
        if any(own is not None for own in effects.values()):
            difference = _mean(_by_person(effects))
            gain = _least_squares(template[:, window], difference[:, window])
        conditions = {str(name): _mean(own) for name, own in waves.items()}
        curves = conditions, _mean(effect), _reach(effect), difference
        return cls(grid.info, grid.times, window, sites, *curves, gain * template, gain)

    @property
    def kind(self) -> str:
        """The type of the channels."""
        return str(channels.channel_types(self.info)[0])

    @property
    def unexplained_share(self) -> float:
        """The share of the difference's power in the window that the template lacks."""
        assert self.difference is not None
        difference = self.difference[:, self.window]
        rest = difference - np.nan_to_num(self.template[:, self.window])
        return float(np.nansum(rest**2) / (np.nansum(difference**2) or 1))


def place(measurement: Measurement, key: str) -> tuple[list[str], tuple[float, float]]:
    """Return the sites and the window. What the user left open, the template sets."""
    analysis, template = measurement.analysis, measurement.templates[key]
    shape, times = template.data[0], template.times
    if analysis.tmin is analysis.tmax is None:
        times = times[default_window(shape, template.types)]
    start = times[0] if analysis.tmin is None else analysis.tmin
    stop = times[-1] if analysis.tmax is None else analysis.tmax
    if sites := analysis.sites:
        found = {
            name
            for own in measurement.results.values()
            if own.trials.averages is not None
            for name in channels.match_names(sites, own.trials.averages.waves.names)
        }
        return [name for name in sites if name in found], (start, stop)
    ends = np.clip((start, stop), *template.times[[0, -1]])
    window = time_window(template.times, template.sfreq, *ends)
    rows = default_region(shape, template.types, window)
    return [template.names[row] for row in rows], (start, stop)


def people_effects(measurement: Measurement, key: str) -> tuple[Array, Array]:
    """Return (recordings, 2) effects and their errors, in volts or tesla.

    The first is of ``window_amplitude``, and the second of the window mean. Without a
    contrast, a person's mean trial stands for their effect.
    """
    factor, rows = measurement.scales[key].factor, []
    for result in measurement.results.values():
        own, trials = result.components[key], result.trials
        measures = factor * own.unit * own.absolute, own.window_mean
        if measurement.analysis.contrast is None:
            rows.append([_mean_trial(trials, values) for values in measures])
        else:
            measures = factor * own.in_common_unit, own.window_mean
            rows.append([trials.estimate(values)[:2] for values in measures])
    amplitude, window_mean = np.swapaxes(rows, 0, 1)
    return amplitude, window_mean


def group_mean(values: Mapping[Any, float]) -> tuple[float, float | None]:
    """Return the mean over people, and how far its 95% interval reaches each way."""
    people = _by_person({name: np.array([own]) for name, own in values.items()})
    reach = _reach(people)
    return float(_mean(people)[0]), None if reach is None else float(reach[0])


def _mean_trial(trials: Trials, values: Array) -> tuple[float, float]:
    used = values[~trials.is_outlier]
    return used.mean(), used.std(ddof=1) / np.sqrt(len(used))


def _whole_epoch(template: Sensors, measurement: Measurement, key: str) -> Sensors:
    """Return the template over the times that everyone has, and NaN beyond its own."""
    ends = np.array(
        [
            own.trials.averages.waves.times[[0, -1]]
            for own in measurement.results.values()
            if own.trials.averages is not None
        ]
    )
    shared = np.array([ends[:, 0].max(), ends[:, 1].min()])
    first, last = (shared - template.times[0]) * template.sfreq
    samples = np.arange(np.ceil(first - 0.01), np.floor(last + 0.01) + 1).astype(int)
    rows = np.flatnonzero(template.types == measurement.first(key).window_kind)
    rows = rows if len(rows) else np.flatnonzero(template.types == template.types[0])
    data = template.data[:, rows].take(samples, axis=2, mode="clip")
    data[..., (samples < 0) | (samples >= len(template.times))] = np.nan
    times = template.times[0] + samples / template.sfreq
    return Sensors(data, mne.pick_info(template.info, rows), times, None)


def _at_sites(own: Averages, sites: list[str], grid: Sensors) -> dict[Any, Array]:
    """Return the mean over a person's sites, for each condition and for the effect."""
    if not (found := list(channels.match_names(sites, own.waves.names).values())):
        return {}
    is_known = np.isfinite(own.factors).all().to_numpy()
    names = own.factors.columns[is_known]
    waves = replace(own.waves, data=own.waves.data[is_known])
    curves = resampled(waves, found, grid.times, grid.sfreq).mean(axis=1)
    means = dict(zip(names, curves, strict=True))
    if EFFECT not in own.factors:
        means[EFFECT] = np.average(curves, axis=0, weights=(own.factors > 0).sum())
    return means


def _effect_on(grid: Sensors, own: Averages) -> Array | None:
    if own.effect is None or not np.isfinite(own.effect.data).all():
        return None
    if not channels.match_names(grid.names, own.effect.names):
        return None
    return on_grid(grid, own.effect)[0]


def _by_person(recordings: Mapping[Any, Array | None]) -> Array:
    """Stack the people who have a value; a person's visits are averaged."""
    known = {name: own for name, own in recordings.items() if own is not None}
    values, subjects = np.array([*known.values()]), subject_numbers(known)
    return np.array([_mean(values[subjects == own]) for own in np.unique(subjects)])


def _mean(values: Array) -> Array:
    """Average the first axis, where it is not NaN."""
    return np.ma.masked_invalid(values).mean(axis=0).filled(np.nan)


def _reach(people: Array) -> Array | None:
    if len(people) < 2:
        return None
    error = people.std(axis=0, ddof=1) / np.sqrt(len(people))
    return student.ppf((1 + CONFIDENCE) / 2, len(people) - 1) * error


def _least_squares(template: Array, wave: Array) -> float:
    is_known = np.isfinite(template + wave)
    template, wave = template[is_known], wave[is_known]
    return float(template @ wave / (template @ template or 1))
