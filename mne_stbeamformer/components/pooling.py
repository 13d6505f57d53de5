"""Reduce people to difference waves, and pool those into a template."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np

from .._mne import channels, provenance
from .._mne.common_grid import common_grid, on_channels
from .._mne.contrasts import AnyContrast, contrast_name
from .._mne.results import as_evoked
from .._mne.sensors import Sensors
from .._mne.templates import region, resampled
from .._mne.times import time_window
from .._runtime.messages import logger
from ..core.contrast import Labellings
from ..core.typing import Array
from .math.noise.outliers import Screening
from .math.template import Artefacts, Search, Waves, spatial_precision
from .math.waves import Averager


@dataclass(frozen=True)
class TemplateSettings:
    """The arguments that shape a template."""

    contrast: AnyContrast | None = None
    tmin: float | None = None
    tmax: float | None = None
    roi: str | Sequence[str] | None = None
    refine: bool = True
    denoise: bool = True

    @property
    def is_denoised(self) -> bool:
        """Whether what chance leaves of strong noise is taken out of the wave."""
        return self.refine and self.denoise and self.contrast is not None

    def search(self, info: mne.Info, times: Array) -> Search:
        """Return where to seek the peak, among these channels and times."""
        window = time_window(times, info["sfreq"], self.tmin, self.tmax)
        return Search(channels.channel_types(info), window, region(info, self.roi))

    def trial_weights(self, screening: Screening) -> Array:
        """Return how much each trial counts in an average."""
        return (
            screening.weights
            if self.refine and self.denoise
            else ~screening.is_outlier * 1.0
        )

    @property
    def name(self) -> str:
        """The contrast in words."""
        return contrast_name(self.contrast)


@dataclass(frozen=True)
class Contribution:
    """All that a template needs of one person; it is far smaller than their epochs.

    ``waves`` and their ``errors`` have one entry for each labelling of the trials.
    """

    waves: Sensors
    errors: Array
    covariance: Array
    peakiness: float
    n_samples: int
    fingerprints: list[str]

    @classmethod
    def of(
        cls,
        sensors: Sensors,
        settings: TemplateSettings,
        labellings: Labellings,
        weights: Array,
    ) -> "Contribution":
        """Summarise epochs, or a difference wave."""
        average = Averager.of(
            sensors.data, sensors.types, weights, settings.is_denoised
        )
        if count := average.nuisance.shape[1]:
            logger.info(f"Balancing the conditions on {count} dominant components.")
        waves, errors = average.waves(labellings)
        seen = []
        if isinstance(sensors.inst, mne.Evoked):
            seen, errors = (
                provenance.stamped(sensors.inst.info),
                errors / max(sensors.inst.nave, 0.5),
            )
        elif settings.contrast is not None:
            seen = [
                provenance.fingerprint(sensors, np.flatnonzero(labellings.is_inside))
            ]
        located = replace(sensors, data=waves, inst=None)
        return cls(
            located,
            errors,
            average.covariance,
            average.peakiness,
            average.n_samples,
            seen,
        )


@dataclass(frozen=True)
class Pool:
    """People's waves on shared channels and times, once for each labelling."""

    info: mne.Info
    times: Array
    labellings: list[Waves]
    settings: TemplateSettings
    fingerprints: list[str]

    @classmethod
    def of(
        cls, named: Mapping[Any, Contribution], settings: TemplateSettings
    ) -> "Pool":
        """Bring people onto the channels that most have and the times that all have."""
        people = list(named.values())
        info, times = common_grid({name: own.waves for name, own in named.items()})
        types, n_channels = channels.channel_types(info), info["nchan"]
        waves = np.zeros((len(people[0].errors), len(people), n_channels, len(times)))
        covariances, precisions = np.zeros((2, len(people), n_channels, n_channels))
        present = np.zeros((len(people), n_channels), bool)
        for index, person in enumerate(people):
            rows, own = on_channels(info, person.waves.info)
            if not len(rows):
                continue
            names, shared = [info.ch_names[row] for row in rows], np.ix_(rows, rows)
            present[index, rows] = True
            waves[:, index, rows] = resampled(person.waves, names, times, info["sfreq"])
            covariances[index][shared] = person.covariance[np.ix_(own, own)]
            precisions[index][shared] = spatial_precision(
                covariances[index][shared], person.n_samples, types[rows]
            )
        peakiness = np.array([person.peakiness for person in people])
        artefacts = (
            Artefacts.of(covariances, peakiness, types) if settings.denoise else None
        )
        errors = np.transpose([person.errors for person in people])
        labellings = [
            Waves(own, error, precisions, present, types, artefacts)
            for own, error in zip(waves, errors, strict=True)
        ]
        seen = [text for person in people for text in person.fingerprints]
        return cls(info, times, labellings, settings, seen)

    def templates(self, is_used: Array | None = None) -> Sensors:
        """Return a template for each labelling, from all people or from some."""
        used = self.labellings[0].present.max(axis=1)
        used = used if is_used is None else used & is_used
        search = self.settings.search(self.info, self.times)
        shapes = [
            waves.template(search if self.settings.refine else None, used)
            for waves in self.labellings
        ]
        if not shapes[0].any():
            raise ValueError(
                "The template is zero: the conditions of the contrast do not differ "
                "between tmin and tmax. Check the contrast and the window."
            )
        return Sensors(np.array(shapes), self.info, self.times, None)

    def evoked(self) -> mne.Evoked:
        """Return the template of all people, marked with the trials that it saw."""
        shape, errors = self.templates().data[0], self.labellings[0].errors
        nave = max(round(len(errors) ** 2 / errors.sum()), 1)
        template = as_evoked(shape, self.info, self.times[0], self.settings.name, nave)
        provenance.stamp(template.info, self.fingerprints)
        return template
