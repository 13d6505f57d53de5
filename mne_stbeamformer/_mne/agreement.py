"""Make data agree with what a model was fitted on, or say how they differ."""

from dataclasses import replace

import mne
import numpy as np
from mne.io.constants import FIFF

from .._runtime.memory import check_memory
from .._runtime.messages import listing, logger, warn
from ..core.subspace import type_scales
from ..core.typing import Array
from . import channels
from .baselines import (
    UNKNOWN,
    Baseline,
    Interval,
    baseline_of,
    baseline_samples,
    fold_baseline,
    is_exactly_corrected,
)
from .compensation import compensation_grade, unwrap_at_grade
from .positions import check_positions
from .results import as_evoked
from .sensors import Instance, Sensors, load_epochs
from .times import span

__all__ = [
    "UNKNOWN",
    "Baseline",
    "baseline_of",
    "check_band",
    "check_head_position",
    "check_like_study",
    "check_offsets",
    "fold_baseline",
    "template_like",
    "unwrap_like",
]

# The usual tolerance for movement within one MEG recording, in metres.
_MOVEMENT = 0.005
_BRAIN = np.array([0, 0, 0.04]) + 0.07 * np.vstack([np.eye(3), -np.eye(3)])
_CUTOFF_TOLERANCE = 0.1


def unwrap_like(
    inst: Instance,
    fitted: mne.Info,
    baseline: Baseline,
    owner: str,
    tmin: float | None = None,
    tmax: float | None = None,
    *,
    band: bool = True,
) -> Sensors:
    """Return the fitted channels, at the fit's compensation grade and baseline.

    Raw has no baseline to apply: see :func:`fold_baseline`. ``baseline=UNKNOWN``
    leaves the data's own. ``band=False`` suits a model that holds at any frequency.
    """
    names = channels.require_names(inst.info, fitted.ch_names, owner)
    channels.check_same_types(inst.info, fitted, owner)
    check_positions(inst.info, fitted, owner)
    check_head_position(inst.info, fitted, owner)
    if band:
        check_band(inst.info, fitted, owner)
    if isinstance(inst, mne.BaseEpochs):
        inst = load_epochs(inst)
    grade = compensation_grade(fitted["chs"])
    sensors = unwrap_at_grade(inst, names, grade, tmin, tmax, owner=owner)
    if baseline == UNKNOWN or isinstance(inst, mne.io.BaseRaw):
        return sensors
    if (times := _times_to_correct_by(inst, baseline, owner)) is None:
        return sensors
    logger.info(f"Applying the baseline of the fit, {span(times)}.")
    check_memory(sensors.data.nbytes, "Correcting the baseline")
    before = unwrap_at_grade(inst, names, grade, times[0], times[-1], owner=owner)
    return replace(sensors, data=sensors.data - before.data.mean(axis=2, keepdims=True))


def _times_to_correct_by(
    inst: Instance, fitted: Interval | None, owner: str
) -> Array | None:
    """Return the times of the fit's baseline, if it should and can be applied."""
    own = baseline_of(inst)
    if fitted is None:
        if own is not None:
            warn(
                f"{owner} was fitted without a baseline correction, and these data "
                f"have one ({span(np.array(own))}), which cannot be undone. Cut them "
                "with baseline=None, or fit it again on corrected epochs."
            )
        return None
    grid = inst.times[0], inst.info["sfreq"]
    samples = baseline_samples(fitted, *grid)
    if own is not None and baseline_samples(own, *grid) == samples:
        return None
    # A correction replaces any earlier one, so this is exact.
    if samples.start >= 0 and samples.stop <= len(inst.times):
        return inst.times[samples.start : samples.stop]
    problem = (
        f"{owner} was fitted with a baseline from {span(np.array(fitted))}, which "
        f"these data ({span(inst.times)}) do not cover"
    )
    cure = "Cut epochs that include it, or fit it again with their baseline."
    if own is not None:
        raise ValueError(f"{problem}, and theirs is {span(np.array(own))}. {cure}")
    warn(f"{problem}. The result is wrong unless they were corrected alike. {cure}")
    return None


def check_like_study(epochs: mne.BaseEpochs, template: Sensors) -> None:
    """Raise unless new epochs have a study's channels, good or bad, and its times."""
    found = channels.match_names(template.names, epochs.ch_names)
    if missing := [name for name in template.names if name not in found]:
        raise ValueError(
            f"The study was fitted with channel {listing(missing)}, which these epochs "
            "lack. Make the names agree with rename_channels(), keep broken channels "
            "as bad ones, or fit the study with picks that everyone has."
        )
    slack = 0.99 / min(epochs.info["sfreq"], template.sfreq)
    if (
        epochs.tmin > template.times[0] + slack
        or epochs.tmax < template.times[-1] - slack
    ):
        raise ValueError(
            f"The study covers {span(template.times)}, and these epochs only "
            f"{span(epochs.times)}. Cut longer epochs."
        )
    channels.check_same_types(epochs.info, template.info, "The study")
    check_positions(epochs.info, template.info, "The study")
    check_band(epochs.info, template.info, "The study")


def check_offsets(sensors: Sensors, baseline: Baseline, owner: str) -> None:
    """Warn if data with large offsets meet weights whose baseline is not known."""
    if baseline != UNKNOWN:
        return
    first = sensors.data[0]
    if np.median(np.abs(first.mean(axis=1)) - 3 * first.std(axis=1)) > 0:
        warn(
            f"{owner} does not record its baseline correction, and these data have "
            "large offsets. If it was fitted on corrected epochs, the result is "
            "wrong. Correct these data alike, or fit it again."
        )


def check_head_position(info: mne.Info, fitted: mne.Info, owner: str) -> None:
    """Warn if the head lay elsewhere in the MEG helmet than ``owner`` has it."""
    ours, theirs = info["dev_head_t"], fitted.get("dev_head_t")
    is_meg = any(ch["kind"] == FIFF.FIFFV_MEG_CH for ch in fitted["chs"])
    if ours is None or theirs is None or not is_meg:
        return
    movement = theirs["trans"] @ np.linalg.inv(ours["trans"])
    moved = mne.transforms.apply_trans(movement, _BRAIN)
    if (distance := np.linalg.norm(moved - _BRAIN, axis=1).max()) > _MOVEMENT:
        warn(
            f"{owner} was made for another head position: by info['dev_head_t'], the "
            f"brain is up to {1000 * distance:.0f} mm away in these data. Make it "
            "again from them, or move them there with "
            "mne.preprocessing.maxwell_filter(destination=...)."
        )


def check_band(info: mne.Info, fitted: mne.Info, owner: str) -> None:
    """Warn if the data were filtered otherwise than those that ``owner`` is from."""
    ours, theirs = _bands(info, fitted)
    if not np.allclose(ours, theirs, rtol=_CUTOFF_TOLERANCE, atol=0):
        _warn_of_band(ours, theirs, owner)


def _bands(*infos: mne.Info) -> Array:
    """Return each pass band, below the frequency that all sampling rates can hold."""
    nyquist = min(info["sfreq"] for info in infos) / 2
    return np.minimum([(info["highpass"], info["lowpass"]) for info in infos], nyquist)


def _warn_of_band(ours: Array, theirs: Array, owner: str) -> None:
    warn(
        f"{owner} is from data with a filter band (highpass to lowpass) of "
        f"{theirs[0]:g} to {theirs[1]:g} Hz, and these have {ours[0]:g} to "
        f"{ours[1]:g} Hz. Filter both alike."
    )


def template_like(
    template: Sensors, data: Sensors, baseline: Interval | None, owner: str
) -> tuple[Sensors, Array]:
    """Return a template at the data's grade, and what their baseline takes from it.

    The second is (data's channels, 1). Subtract it once the template is on the data's
    times: the correction also moves the zeros outside the template's own range.
    """
    check_positions(data.info, template.info, owner)
    check_head_position(data.info, template.info, owner)
    names = list(channels.match_names(data.names, template.names).values())
    grade = compensation_grade(data.info["chs"])
    rows = channels.indices(template.info, names)
    if compensation_grade([template.info["chs"][row] for row in rows]) != grade:
        evoked = as_evoked(template.data[0], template.info, template.times[0])
        try:
            converted = unwrap_at_grade(evoked, names, grade, None, None)
        except ValueError as error:
            raise ValueError(
                f"{owner} has another compensation grade than the data's {grade}. Call "
                "apply_gradient_compensation() so that they agree, before projectors."
            ) from error
        template, rows = replace(converted, inst=None), np.arange(len(names))
    wave = template.data[0, rows]
    _check_template_band(wave, template.info, data, owner)
    if baseline is None:
        return template, np.zeros((len(rows), 1))
    samples = baseline_samples(baseline, template.times[0], template.sfreq)
    inside = wave[:, max(samples.start, 0) : max(samples.stop, 0)]
    offset = inside.sum(axis=1, keepdims=True) / len(samples)
    # Decimating after the correction leaves a small mean, in averages of the data too.
    scale = type_scales(np.mean(wave**2, axis=1), data.types)[:, None]
    is_slight = len(samples) * np.sum((offset / scale) ** 2) < 0.5 * np.sum(
        (inside / scale) ** 2
    )
    return template, offset * (not is_slight or is_exactly_corrected(data.inst))


def _check_template_band(
    wave: Array, info: mne.Info, data: Sensors, owner: str
) -> None:
    """Warn if the template lacks part of the data's band, or has much outside it."""
    ours, theirs = _bands(data.info, info)
    differs = ~np.isclose(ours, theirs, rtol=_CUTOFF_TOLERANCE, atol=0)
    is_narrower = np.array([theirs[0] > ours[0], theirs[1] < ours[1]])
    if not differs.any():
        return
    wave = wave / type_scales(np.mean(wave**2, axis=1), data.types)[:, None]
    length = 16 * max(wave.shape[1], round(info["sfreq"]))
    power = np.sum(np.abs(np.fft.rfft(wave, length)) ** 2, axis=0)
    frequencies = np.fft.rfftfreq(length, 1 / info["sfreq"])
    outside = np.array([frequencies < ours[0], frequencies > ours[1]]) @ power
    if np.any(differs & (is_narrower | (outside > 0.1 * power.sum()))):
        _warn_of_band(ours, theirs, owner)
