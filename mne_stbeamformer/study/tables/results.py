"""All that is written of one component once its amplitudes are measured."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import mne
import numpy as np
import pandas as pd

from ..._mne import channels, provenance
from ..._mne.common_grid import on_grid
from ..._mne.tables import added_name
from ..._mne.times import time_window
from ...components.math.window_mean import default_window
from ..averages import EFFECT, Averages, area_latency
from ..measurement import Measurement
from ..table import column_name, template_evoked

AMPLITUDES = ["amplitude", "amplitude_se", "peak_amplitude", "absolute_amplitude"]
AMPLITUDES += ["window_mean", "window_mean_se"]
IN_VOLTS = "window_amplitude"


@dataclass(frozen=True)
class Place:
    """Where, when and with which polarity the averages are measured."""

    roi: list[str]
    window: tuple[float, float]
    sign: int


@dataclass(frozen=True)
class Result:
    """One component. ``key`` names it in the measurement, and ``name`` to the user.

    ``measures`` has for each recording a row per trial and a column per measure.
    ``timed`` is the template of their latencies, if those were added, and ``notes`` are
    the warnings of that.
    """

    name: str
    key: str
    measurement: Measurement
    in_volts: bool
    measures: dict[Any, pd.DataFrame]
    timed: mne.Evoked | None = None
    notes: list[str] = field(default_factory=list)
    has_gaps: bool = False

    @classmethod
    def of(cls, measurement: Measurement, key: str, in_volts: bool) -> "Result":
        """Gather a component's measures; ``in_volts`` adds ``window_amplitude``."""
        name = measurement.analysis.preset or key
        result = cls(name, key, measurement, in_volts, {})
        scales = {k: own.factor for k, own in measurement.scales.items() if in_volts}
        for person, own in measurement.results.items():
            table = own.table(scales)
            columns = result.columns_in(table)
            result.measures[person] = table[[*columns.values()]].set_axis(
                [*columns], axis=1
            )
        return result

    def columns_in(self, table: pd.DataFrame) -> dict[str, str]:
        """Return the name that each of the amplitudes has in a table of trials."""
        keys = self.measurement.analysis.components
        names = {
            m: column_name(m, self.key, keys)
            for m in AMPLITUDES + [IN_VOLTS] * self.in_volts
        }
        is_added = ("absolute_amplitude", IN_VOLTS)
        return {
            m: added_name(table, n) if m in is_added else n for m, n in names.items()
        }

    @property
    def kinds(self) -> tuple[str, str]:
        """The channel types of the peak amplitude and of the window mean."""
        own = self.measurement.first(self.key)
        return own.kind, own.window_kind

    @property
    def physical_measures(self) -> dict[str, str]:
        """The channel type of each measure that is in volts or tesla."""
        peak, window = self.kinds
        names = ["window_mean", "window_mean_se"] + [IN_VOLTS] * self.in_volts
        return {"peak_amplitude": peak} | dict.fromkeys(names, window)

    @property
    def is_complete(self) -> bool:
        """Whether everyone has every measure."""
        return not (self.measurement.failures or self.has_gaps)

    @property
    def trials(self) -> pd.DataFrame:
        """Everyone's measures, in one table."""
        return pd.concat(self.measures.values(), keys=range(len(self.measures)))

    @cached_property
    def place(self) -> Place:
        """The window and sites. What is left open, the template's peak sets."""
        analysis, common = (
            self.measurement.analysis,
            self.measurement.templates[self.key],
        )
        people = [own.components[self.key] for own in self.measurement.results.values()]
        roi = analysis.sites or pd.Series([own.channel for own in people]).mode()[:1]
        times = common.times
        if analysis.tmin is analysis.tmax is None:
            times = times[default_window(common.data[0], common.types)]
        start = times[0] if analysis.tmin is None else analysis.tmin
        stop = times[-1] if analysis.tmax is None else analysis.tmax
        sign = 1 if np.median([own.height for own in people]) >= 0 else -1
        return Place(list(roi), (float(start), float(stop)), sign)

    @property
    def templates(self) -> dict[str, list[mne.Evoked]]:
        """The Evokeds of each file of templates, by the end of its name."""
        measurement, common = self.measurement, self.measurement.templates[self.key]
        files = {"": [template_evoked(common, self.name)], "people": []}
        if len(measurement.results) > 1 and measurement.analysis.shapes_by_labels:
            for name, own in measurement.results.items():
                shape = own.components[self.key].shape
                assert shape is not None
                shape = replace(common, data=np.nan_to_num(on_grid(common, shape)))
                files["people"].append(template_evoked(shape, str(name)))
        # With these, a template that comes back to the same trials is recognised.
        for template in files[""] + files["people"]:
            provenance.stamp(template.info, measurement.fingerprints)
        return files if self.timed is None else files | {"latency": [self.timed]}

    @cached_property
    def means(self) -> dict[Any, pd.DataFrame]:
        """For each recording, a row per condition and a column per measure."""
        means = {}
        for person, measures in self.measures.items():
            trials = self.measurement.results[person].trials
            assert trials.averages is not None
            factors, is_used = trials.averages.factors, ~trials.is_outlier
            wanted = measures.filter(
                [IN_VOLTS, "absolute_amplitude", "latency_unshrunk"]
            )
            own = factors[is_used].T @ wanted[is_used]
            own.insert(0, "n", (factors > 0).sum().drop(EFFECT, errors="ignore"))
            means[person] = own.assign(**self._of_erps(trials.averages))
        return means

    def _of_erps(self, averages: Averages) -> dict[str, Any]:
        """Return the usual measures of each average, if the person has the sites."""
        waves, place = averages.waves, self.place
        if not (sites := channels.match_names(place.roi, waves.names)):
            return {}
        waves = waves.during(time_window(waves.times, waves.sfreq, *place.window))
        erps = waves.data[:, channels.indices(waves.info, [*sites.values()])].mean(
            axis=1
        )
        return {
            "mean_amplitude": erps.mean(axis=1),
            "area_latency": area_latency(erps, waves.times, place.sign),
        }
