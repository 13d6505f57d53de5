"""The sources of a study's component, in one person or in the group.

Each trial is reduced to one scalp map: its mean over the window, weighted by the
component's time course. The task-specific inverse then explains how that map changes
with the contrast, and what varies besides tells it what the noise looks like. Without a
contrast, it explains the given template.
"""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
import pandas as pd

from .._mne import channels
from .._mne.agreement import check_head_position
from .._mne.common_grid import on_channels
from .._mne.sensors import Sensors
from .._mne.templates import resampled
from .._mne.times import time_window
from .._runtime.messages import check_option, collect_warnings, listing, progress, warn
from ..core.subspace import type_scales
from ..core.typing import Array
from ..sources.inputs.estimates import Estimate
from ..sources.task import task_specific_inverse
from ..sources.template_head import template_forward
from .cohort import Cohort
from .measurement import Measurement
from .person import Person
from .table import Component


def component_sources(
    measurement: Measurement,
    key: str,
    cohort: Cohort,
    forward: mne.Forward | None = None,
    subject: Any = None,
    method: str = "nonlinear",
    noise_cov: mne.Covariance | None = None,
    pick_ori: str | None = None,
) -> tuple[Estimate, mne.Forward]:
    """Return the component's sources over its window, and the forward model used."""
    check_option("method", method, ("nonlinear", "pinv"))
    names = _chosen_people(measurement, subject)
    results = {name: measurement.results[name].components[key] for name in names}
    common = measurement.templates[key]
    template = results[names[0]].shape if len(names) == 1 else common
    assert template is not None
    analysis = measurement.analysis
    template = template.during(
        time_window(template.times, template.sfreq, analysis.tmin, analysis.tmax)
    )
    weights = _time_weights(template)

    people = {}
    for name in progress(names, "People"):
        with collect_warnings():
            person = cohort.person(name, results[name].shape)
        people[name] = _Maps.of(person, results[name], template, weights)
    pooled = people[names[0]]
    if len(names) > 1:
        _warn_of_own_geometry({n: own.info for n, own in people.items()}, common.info)
        pooled = _pooled([*people.values()], measurement.subjects, common.info)
    if forward is None:
        forward = template_forward(pooled.info)

    output = "the template" if analysis.contrast is None else analysis.name
    _, model = task_specific_inverse(
        mne.EpochsArray(pooled.trials[..., None], pooled.info, verbose="error"),
        forward,
        pd.Series(pooled.design, name=output),
        method=method,
        noise_cov=pooled.noise() if noise_cov is None else noise_cov,
        pick_ori=pick_ori,
        return_generator=True,
        return_model=True,
    )
    # The template only weighs the samples. The course is the measured one.
    course = pooled.wave @ model._spatial_filters(pooled.info.ch_names)[0]
    course /= weights @ course
    if pick_ori is None and not mne.forward.is_fixed_orient(forward):
        course = np.abs(course)
    effect = model.get_effect()
    timing = template.times[0], 1 / template.sfreq
    stc = type(effect)(effect.data * course, effect.vertices, *timing, effect.subject)
    return stc, forward


@dataclass(frozen=True)
class _Maps:
    """A centred scalp map for each of the ``trials``, and for each time of a ``wave``.

    The wave is the slope of the trials on ``design``.
    """

    trials: Array
    design: Array
    wave: Array
    info: mne.Info

    @classmethod
    def of(
        cls, person: Person, component: Component, template: Sensors, weights: Array
    ) -> "_Maps":
        """Reduce one person's trials, without the outliers."""
        whole, is_used = person.whole, ~person.screening.is_outlier
        amplitude, grid = component.amplitude, (template.times, template.sfreq)
        if len(whole.data) != len(amplitude):
            raise ValueError(
                "These epochs have changed since the study was fitted. Fit it again."
            )
        if person.analysis.contrast is None:
            design = (amplitude - amplitude[is_used].mean())[is_used]
        else:
            is_used &= person.labels.true.is_inside
            factors = person.labels.true.coefficients(is_used * 1.0)[0, is_used]
            design = factors / (factors @ factors)
        data = resampled(whole, whole.names, *grid)[is_used]
        maps = data @ weights
        wave = np.tensordot(design, data, 1).T / (design @ design)
        if person.analysis.contrast is None:
            # The amplitudes' errors would dilute the slope, which here is known.
            assert component.shape is not None
            known = resampled(component.shape, whole.names, *grid)[0].T
            maps, wave = maps + np.outer(design, weights @ (known - wave)), known
        return cls(maps - maps.mean(axis=0), design, wave, whole.info)

    def noise(self) -> mne.Covariance:
        """Return each channel's variance beside the design, to whiten with."""
        slopes = self.design @ self.trials / (self.design @ self.design)
        rest = self.trials - np.outer(self.design, slopes)
        # About the mean of the electrodes, so that the reference makes no difference.
        if (is_eeg := channels.channel_types(self.info) == "eeg").any():
            rest[:, is_eeg] -= rest[:, is_eeg].mean(axis=1, keepdims=True)
        return mne.Covariance(rest.var(axis=0), self.info.ch_names, [], [], len(rest))

    def on(self, common: mne.Info) -> "_Maps":
        """Return the maps on the group's channels, interpolating those they lack."""
        rows, own = on_channels(common, self.info)
        data = np.zeros((common["nchan"], len(self.trials) + len(self.wave)))
        data[rows] = np.vstack([self.trials, self.wave])[:, own].T
        if len(rows) < len(data):
            filled = channels.placeholder(common, data)
            filled.info["bads"] = np.delete(common.ch_names, rows).tolist()
            data = filled.interpolate_bads(verbose="error").data
        trials, wave = np.split(data.T, [len(self.trials)])
        return _Maps(trials, self.design, wave, common)


def _pooled(people: list[_Maps], subjects: Array, common: mne.Info) -> _Maps:
    """Join people so that each counts once, whatever their trials and visits."""
    people = [own.on(common) for own in people]
    shares = 1 / np.bincount(subjects)[subjects]
    scales = np.sqrt(shares) / [np.linalg.norm(own.design) for own in people]
    scaled = list(zip(scales, people, strict=True))
    return _Maps(
        np.concatenate([scale * own.trials for scale, own in scaled]),
        np.concatenate([scale * own.design for scale, own in scaled]),
        np.average([own.wave for own in people], axis=0, weights=shares),
        common,
    )


def _chosen_people(measurement: Measurement, subject: Any) -> list[Any]:
    names = list(measurement.results)
    if subject is None:
        return names
    known = names if measurement.is_group else [measurement.name]
    if subject not in known:
        raise ValueError(f"subject must be one of {listing(known)}; got {subject!r}.")
    return [names[known.index(subject)]]


def _time_weights(template: Sensors) -> Array:
    """Return the time course of the template's main scalp map."""
    shape = template.data[0]
    scales = type_scales(np.mean(shape**2, axis=1), template.types)
    course = np.linalg.svd(shape / scales[:, None], full_matrices=False)[2][0]
    return course * np.sign(course.sum() or 1)


def _warn_of_own_geometry(infos: dict[Any, mne.Info], common: mne.Info) -> None:
    """Name the people whom one forward model cannot describe."""
    odd = []
    for name, info in infos.items():
        with collect_warnings() as messages:
            check_head_position(info, common, "")
        if messages or _has_own_projector(info, common):
            odd.append(name)
    if odd:
        warn(
            f"Subject {listing(odd)} has another head position in the MEG, or "
            "projectors of their own, so one forward model does not fit the group and "
            "its sources may be misplaced. Localise each person with subject=."
        )


def _has_own_projector(info: mne.Info, common: mne.Info) -> bool:
    """Say whether these data lack a direction that the group's keep."""
    if not info["projs"]:
        return False
    names = list(channels.match_names(common.ch_names, info.ch_names))
    removed = np.eye(len(names)) - channels.projector(info, names)
    kept = channels.projector(common, names) @ removed
    # The reference makes no difference.
    return bool(np.linalg.norm(kept - kept.mean(axis=0)) > 0.1)
