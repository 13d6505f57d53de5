"""The shape of a component, from one person or many."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._containers import channels, provenance
from .._containers.conditions import contrast_labels
from .._containers.results import as_evoked
from .._containers.sensors import check_kind, unwrap
from .._containers.templates import check_region_exists, region, resampled
from .._containers.times import span, time_window
from .._runtime.messages import logger, progress
from ..core import template as core
from ..core.typing import Array

__all__ = ["make_template"]


@dataclass(frozen=True)
class Contribution:
    """All that a template needs of one person; it is far smaller than their epochs."""

    wave: mne.Evoked
    covariance: Array | None
    n_samples: int


@dataclass(frozen=True)
class TemplateSettings:
    """The arguments that shape a template."""

    contrast: Any = None
    tmin: float | None = None
    tmax: float | None = None
    roi: Any = None
    refine: bool = True

    def search(self, info: mne.Info, times: Array) -> core.Search:
        """Return where to seek the peak, among these channels and times."""
        window = time_window(times, info["sfreq"], self.tmin, self.tmax)
        return core.Search(channels.channel_types(info), window, region(info, self.roi))


@mne.verbose
def make_template(
    inst: Any,
    contrast: Any = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    roi: str | Sequence[str] | None = None,
    refine: bool = True,
    picks: Any = None,
    verbose: bool | str | int | None = None,
) -> mne.Evoked:
    """Estimate the shape of a component over sensors and time.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked | list
        One person's epochs or difference wave, or a list with one entry per person.
        People count equally. The template has the channels and times that all of them
        share, at the first person's sampling rate.
    contrast : tuple | None
        ``(a, b)`` means a minus b. Each side is anything that indexes Epochs: an event
        name, a tag, a list or a metadata query. Without it, epochs are averaged.
    tmin, tmax : float | None
        The window in which the peak is sought, in seconds.
    roi : list of str | None
        The channels whose sum has the peak. By default, global field power is used.
    refine : bool
        If True, the template is the scalp map at the peak, times the lobe of a spatial
        beamformer's output that holds the peak (eq. 11-14 of van Vliet et al., 2016).
        If False, it is the whole difference wave, and no peak is sought.
    picks : str | list | None
        The channels to use; by default all good channels with brain data.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    template : mne.Evoked
        The component. Its ``info["description"]`` holds fingerprints of the trials
        whose labels were used, so that a filter can warn when it meets them again.
    """
    if isinstance(inst, Mapping):
        inst = list(inst.values())
    people = list(inst) if isinstance(inst, list | tuple) else [inst]
    if not people:
        raise ValueError("inst is empty. Give one person's Epochs or Evoked, or more.")
    contributions = []
    for index, person in enumerate(progress(people, "Averaging")):
        try:
            contributions.append(contribution(person, contrast, picks))
        except (ValueError, TypeError) as error:
            if len(people) == 1:
                raise
            raise type(error)(f"Person {index} of the list: {error}") from error
    if len(people) == 1:
        check_region_exists(people[0].info, roi)
    return pool(contributions, TemplateSettings(contrast, tmin, tmax, roi, refine))


def contribution(inst: Any, contrast: Any, picks: Any) -> Contribution:
    """Reduce one person to a difference wave and a spatial covariance."""
    is_average = check_kind(inst, "inst", "Epochs", "Evoked") == "Evoked"
    sensors = unwrap(inst, picks)
    info, tmin = sensors.info, sensors.times[0]
    if is_average:
        wave = as_evoked(sensors.data[0], info, tmin, inst.comment, inst.nave)
        return Contribution(wave, None, 0)
    sides = np.ones(len(sensors.data))
    if contrast is not None:
        sides = contrast_labels(sensors.inst, contrast)
        used = np.flatnonzero(sides)
        provenance.stamp(info, [provenance.fingerprint(sensors, used)])
    counts = np.unique(sides[sides != 0], return_counts=True)[1]
    nave = max(round(1 / np.sum(1 / counts)), 1)
    wave = as_evoked(core.difference_wave(sensors.data, sides), info, tmin, nave=nave)
    return Contribution(
        wave, core.channel_covariance(sensors.data), sensors.data[:, 0].size
    )


@dataclass(frozen=True)
class Pool:
    """People's difference waves and spatial precisions, on shared channels and times."""

    info: mne.Info
    times: Array
    waves: list[Array]
    precisions: list[Array | None]

    @classmethod
    def of(cls, people: Sequence[Contribution]) -> "Pool":
        """Keep what all people share, in the first one's order and at their rate."""
        first = people[0].wave
        names, times = first.ch_names, first.times
        slack = 0.5 / first.info["sfreq"]
        for person in people[1:]:
            wave = person.wave
            names = list(channels.common_names(names, wave.ch_names, "another person"))
            times = times[(times > wave.tmin - slack) & (times < wave.tmax + slack)]
            if not len(times):
                raise ValueError(
                    f"People share no time: one has {span(first.times)}, and another "
                    f"{span(wave.times)}. Cut their epochs alike."
                )
        info = channels.projected_info(first.info, names)
        waves = [
            resampled(unwrap(p.wave, "all"), names, times, info["sfreq"])
            for p in people
        ]
        return cls(info, times, waves, [_precision(person, info) for person in people])


def pool(people: Sequence[Contribution], settings: TemplateSettings) -> mne.Evoked:
    """Return the template of these people."""
    shared = Pool.of(people)
    search = settings.search(shared.info, shared.times)
    shape = core.shape(shared.waves, shared.precisions, search, settings.refine)
    if not shape.any():
        raise ValueError(
            "The template is zero: the sides of the contrast do not differ between tmin "
            "and tmax. Check the contrast and the window."
        )
    if settings.refine:
        logger.info(
            f"The template peaks at {shared.times[search.peak(shape)]:.4g} s and runs "
            f"from {span(shared.times[shape.any(axis=0)])}."
        )
    seen = [text for p in people for text in provenance.stamped(p.wave.info)]
    provenance.stamp(shared.info, seen)
    comment = people[0].wave.comment or "template"
    if settings.contrast is not None and all(
        isinstance(s, str) for s in settings.contrast
    ):
        comment = " - ".join(settings.contrast)
    nave = round(len(people) ** 2 / sum(1 / p.wave.nave for p in people))
    return as_evoked(shape, shared.info, shared.times[0], comment, max(nave, 1))


def _precision(person: Contribution, info: mne.Info) -> Array | None:
    if person.covariance is None:
        return None
    spelling = channels.match_names(info.ch_names, person.wave.ch_names)
    rows = channels.indices(person.wave.info, list(spelling.values()))
    covariance = person.covariance[np.ix_(rows, rows)]
    return core.spatial_precision(
        covariance, person.n_samples, channels.channel_types(info)
    )
