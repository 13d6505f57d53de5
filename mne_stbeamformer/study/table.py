"""The table of trials: its rows, and the measures of each component."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._mne.contrasts import AnyContrast, level_names, sides_of
from .._mne.results import as_evoked
from .._mne.sensors import Sensors, event_rate
from .._mne.tables import ADDED, trial_table, with_columns
from ..components.math.trial_error import standard_errors
from ..core.contrast import Labellings
from ..core.typing import Array
from .averages import Averages
from .labels import Labels


@dataclass(frozen=True)
class Trials:
    """What is known of a person's trials before they are scored.

    ``wave`` is their difference wave, where a given template might be made of it.
    ``eog`` holds each EOG channel's window mean. The last two are details.
    """

    rows: pd.DataFrame
    labels: Labels
    is_outlier: Array
    energy: Array
    n_channels: int
    rank: int
    n_seen: int
    wave: Sensors | None
    eog: dict[str, Array]
    averages: Averages | None
    fingerprint: str | None
    # Whether the trials are corrected for overlap, and then whether they overlap and
    # which responses were modelled; or else when other events come in them.
    is_corrected: bool = False
    has_neighbours: bool = False
    timing: dict[str, Array] = field(default_factory=dict)
    responses: str = ""

    def estimate(self, values: Array) -> tuple[float, float, int]:
        """Return the contrast of a measure, its standard error, and its freedom."""
        effect, error, freedom = self.labels.true.estimate(values, ~self.is_outlier)
        return float(effect[0]), float(error[0]), freedom


@dataclass(frozen=True)
class Component:
    """One component's measures in one person's trials.

    ``height`` is the template's peak, at ``channel`` of type ``kind``. ``shape`` is the
    mean template over folds, and ``maps`` each fold's main scalp map. If it adapted, it
    departed from the lent template ``start`` by ``shift`` seconds, and ``resemblance``
    is their correlation. ``unit`` is the size of ``start``, in common templates.
    """

    amplitude: Array
    absolute: Array
    window_mean: Array
    window_kind: str
    height: float
    channel: str
    kind: str
    shape: Sensors | None
    maps: Array | None
    start: Sensors | None = None
    unit: float = 1.0
    shift: float = np.nan
    resemblance: float = np.nan

    @property
    def in_common_unit(self) -> Array:
        """The amplitudes, in the one template of all people."""
        return self.unit * self.amplitude

    @property
    def template(self) -> mne.Evoked | None:
        """The person's own template, if the details were kept."""
        return self.shape and template_evoked(self.shape)

    @property
    def common(self) -> mne.Evoked | None:
        """The template that it was adapted from, if any."""
        return self.start and template_evoked(self.start)


def template_evoked(shape: Sensors, comment: str = "") -> mne.Evoked:
    """Return a template for the user."""
    return as_evoked(shape.data[0], shape.info, shape.times[0], comment)


@dataclass(frozen=True)
class PersonResult:
    """One person's trials, and each component in them."""

    trials: Trials
    components: dict[str, Component]

    def table(self, scales: Mapping[str, float] | None = None) -> pd.DataFrame:
        """Return one row per epoch, with ``window_amplitude`` if there are scales."""
        trials, columns = self.trials, {}
        noise = trials.labels.true.classes[0], trials.energy, ~trials.is_outlier
        for name, own in self.components.items():
            measures = {
                "amplitude": own.amplitude,
                "amplitude_se": standard_errors(own.amplitude, *noise),
                "peak_amplitude": own.amplitude * own.height,
                ADDED + "absolute_amplitude": own.absolute,
                "window_mean": own.window_mean,
                "window_mean_se": standard_errors(own.window_mean, *noise),
            }
            if scales:
                measures[ADDED + "window_amplitude"] = scales[name] * own.in_common_unit
            for measure, values in measures.items():
                columns[column_name(measure, name, list(self.components))] = values
        return with_columns(trials.rows, columns)


def trial_rows(
    epochs: mne.BaseEpochs,
    contrast: AnyContrast | None,
    labels: Labellings,
    is_outlier: Array,
) -> pd.DataFrame:
    """Return the columns that do not depend on a component."""
    columns: dict[str, Any] = {
        ADDED + "onset": epochs.events[:, 0] / event_rate(epochs)
    }
    if contrast is not None:
        columns["side"] = sides_of(labels)
        weights = np.where(labels.is_inside, labels.values[0], np.nan)
        columns[ADDED + "contrast_weight"] = weights
    if isinstance(contrast, Mapping):
        names = np.array([*level_names(contrast), None], object)
        columns[ADDED + "contrast_level"] = names[labels.levels[0]]
    return trial_table(epochs, columns | {ADDED + "outlier": is_outlier})


def column_name(measure: str, component: str, components: list[str]) -> str:
    """Return a measure's column: it bears the component's name if there are several."""
    return measure if len(components) == 1 else f"{measure}_{component}"
