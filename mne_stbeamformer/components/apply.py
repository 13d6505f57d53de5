"""Apply fitted spatio-temporal filters."""

import mne
import numpy as np

from .._mne import channels, provenance
from .._mne.agreement import check_offsets, fold_baseline, unwrap_like
from .._mne.copies import warn_of_copies
from .._mne.reference import Reference, is_rereferenced, warn_of_foreign_reference
from .._mne.results import as_epochs, as_evoked, as_shifted_raw, component_info
from .._mne.sensors import Instance, Sensors, check_kind, unwrap
from .._mne.templates import resampled
from .._mne.times import check_rate, locate, span
from .._runtime.memory import check_memory
from .._runtime.messages import check_option, listing, warn
from ..core.residuals import Residuals, project
from ..core.typing import Array
from .beamformer import STBeamformer
from .fit import FilterSettings
from .math.noise.covariance import COVARIANCES
from .math.sliding import left_out_directions, peak_samples, slide, slide_over_all

__all__ = ["apply_st_lcmv"]

_OWNER = "The filter"
_LEAST_READING = 0.5


@mne.verbose
def apply_st_lcmv(
    inst: Instance,
    filters: STBeamformer,
    *,
    output: str = "amplitude",
    held_out: bool | None = None,
    time_axis: str = "shift",
    verbose: bool | str | int | None = None,
) -> Instance:
    """Measure each component's amplitude. It is linear, and the template gives 1.

    A filter partly cancels the trials that it was fitted on, so their amplitudes come
    out too small. Use ``held_out=True`` for those. The data are given the baseline
    correction and the compensation grade of the fit.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked | mne.io.Raw
        The data. Channels are matched by name, and samples by time. Raw needs
        ``output="sliding"``.
    filters : STBeamformer
        From :func:`make_st_lcmv`.
    output : "amplitude" | "sensor" | "sliding"
        ``"amplitude"`` gives one ``misc`` channel per component and one time point.
        ``"sensor"`` gives amplitude times template, summed over components.
        ``"sliding"`` gives one time point for each shift of the filter that fits in the
        data. For Epochs and Evoked, see ``time_axis``. For
        Raw, each sample is the amplitude that an event at that sample would have.
    held_out : bool | None
        If True, each epoch that the filter was fitted on gets the amplitude that it
        would get had it been left out, and so does an average of whole conditions.
        Other data get the plain product, as all do with False. None is the plain
        product too, with a warning if that shrinks these data by over a twentieth.
        To slide with True, give all the epochs of the fit, and select afterwards.
    time_axis : "shift" | "epoch"
        The times of a sliding output. With ``"shift"``, 0 is the filter as fitted, and
        only shifts that keep all of it within the data are given. With ``"epoch"`` the
        output has the data's own times, and each value is the amplitude of a component
        that peaks at that time. Far from the template's peak the filter then reaches
        past the data, which are continued by their mean.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    result : mne.Epochs | mne.Evoked | mne.io.Raw
        The same kind as ``inst``, with its events, metadata and selection. Epochs of
        components need no ``picks`` for ``average()`` or ``plot_image()``.

    Warns
    -----
    RuntimeWarning
        If the filter has seen the labels of these trials, or shrinks them, or has no
        room to slide.

    See Also
    --------
    make_st_lcmv, compute_amplitudes

    References
    ----------
    van Vliet M et al. (2016). Single-trial ERP component analysis using a
    spatiotemporal LCMV beamformer. IEEE Trans Biomed Eng 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(200, rng=0)
    >>> filters = stb.make_st_lcmv(person.epochs, person.template, verbose=False)
    >>> result = stb.apply_st_lcmv(person.epochs, filters, held_out=True)
    >>> present, absent = (result[c].get_data().mean() for c in ("present", "absent"))
    >>> print(f"{present - absent:.0f}")
    1
    """
    check_option("output", output, ("amplitude", "sensor", "sliding"))
    kind = check_kind(inst, "inst", "Epochs", "Evoked", "Raw")
    if not isinstance(filters, STBeamformer):
        raise TypeError(
            f"filters must be what make_st_lcmv returns; got {type(filters).__name__}."
        )
    _check_held_out(held_out, kind, filters)
    _check_time_axis(time_axis, output, kind)
    names = channels.require_names(inst.info, filters.ch_names, _OWNER)
    channels.check_same_types(inst.info, filters.info, _OWNER)
    sfreq = filters.info["sfreq"]
    check_rate(inst.info["sfreq"], sfreq, _OWNER)
    _check_projectors(inst.info, filters)
    if kind == "Raw":
        return _apply_to_raw(inst, filters, output)
    inst = _padded_if_template(inst, filters, names) if kind == "Evoked" else inst
    window = locate(inst.times, sfreq, filters.times, _OWNER)
    times = inst.times if output == "sliding" else inst.times[window]
    sensors = unwrap_like(inst, filters.info, filters.baseline, _OWNER, *times[[0, -1]])
    check_offsets(sensors, filters.baseline, _OWNER)
    check_reference(sensors, filters.weight_data, filters.template_data)
    trials = sensors.data[..., window] if output == "sliding" else sensors.data
    amplitudes, seen = project(trials, filters.weight_data), filters.fingerprints
    changes = np.full_like(amplitudes, np.nan)
    if filters._fitted is not None and held_out is not False:
        changes = filters._fitted.changes(trials, is_average=kind == "Evoked")
        if held_out:
            warn_of_copies(trials)
            amplitudes += np.nan_to_num(changes)
            # The last fingerprint stands for the labels that are now held out.
            is_exact = output != "sliding" and not np.isnan(changes).all()
            if filters._fitted.has_labels and is_exact:
                seen = seen[:-1]
        else:
            _warn_if_shrunk(filters._fitted.shrinkage(amplitudes, changes))
    if output != "sliding":
        seen = seen + provenance.of_handmade(sensors, filters.template_data)
    warn_if_seen(sensors, seen, _OWNER)

    info, tmin = component_info(filters.names, sfreq), 0.0
    data = amplitudes[..., None]
    if output == "sliding":
        data = _slid(sensors.data, filters.weight_data, filters, time_axis)
        tmin = sensors.times[0] if time_axis == "epoch" else -window.start / sfreq
        if held_out and not np.isnan(changes).all():
            data += _changes_by_shift(sensors, window, filters, changes, time_axis)
        if data.shape[2] == 1:
            warn(
                f"The filter covers all of these data ({span(sensors.times)}), so it "
                "has no room to slide, and the output is one sample. Pass "
                "time_axis='epoch', or fit it between a tmin and a tmax."
            )
    if output == "sensor":
        check_memory(sensors.data.nbytes, "The output on the sensors")
        data = np.tensordot(data[..., 0], filters.template_data, 1)
        info, tmin = sensors.info, sensors.times[0]
    if kind == "Evoked":
        return as_evoked(data[0], info, tmin, inst.comment, inst.nave)
    return as_epochs(data, info, tmin, sensors.inst)


def _slid(data: Array, weights: Array, filters: STBeamformer, time_axis: str) -> Array:
    """Return (trials, components, times), for weights on the times of the filters."""
    if time_axis == "shift":
        return slide(data, weights)
    types = channels.channel_types(filters.info)
    return slide_over_all(data, weights, peak_samples(filters.template_data, types))


def _changes_by_shift(
    sensors: Sensors,
    window: slice,
    filters: STBeamformer,
    changes: Array,
    time_axis: str,
) -> Array:
    """Return what leaving a trial out adds at each shift, given ``changes`` at none.

    The filter keeps only those. How they fade with the shift depends on the covariance,
    so that is fitted again.
    """
    assert filters._fitted is not None
    rows, needed = np.flatnonzero(~np.isnan(changes[:, 0])), len(filters._fitted.plain)
    if len(rows) < needed:
        raise ValueError(
            f"To slide with held_out=True, give all {needed} epochs that the filter "
            "was fitted on. Select or average them afterwards."
        )
    cov = filters.settings["cov"]
    settings = FilterSettings(
        cov=cov if cov in COVARIANCES else "oas", rank=filters.settings["rank"]
    )
    check_memory(3 * sensors.data.nbytes, "Holding out each trial")
    mean = sensors.data[rows].mean(axis=0)
    residuals = sensors.data[rows, :, window] - mean[:, window]
    covariance = settings.recipe(sensors.during(window)).covariance(
        Residuals.of(residuals)
    )
    directions = left_out_directions(covariance, residuals, filters.template_data)
    parts = []
    for row, direction in zip(rows, directions, strict=True):
        trial, reading = sensors.data[row], 1 + np.vdot(direction, mean[:, window])
        # Where the mean cancels that reading, dividing by it would magnify errors.
        if abs(reading) < _LEAST_READING:
            trial, reading = trial - mean, 1.0
        weights = np.multiply.outer(changes[row] / reading, direction)
        parts.append(_slid(trial[None], weights, filters, time_axis)[0])
    added = np.zeros((len(changes), *parts[0].shape))
    added[rows] = parts
    return added


def _check_time_axis(time_axis: str, output: str, kind: str) -> None:
    check_option("time_axis", time_axis, ("shift", "epoch"))
    if time_axis == "epoch" and (output != "sliding" or kind == "Raw"):
        raise ValueError(
            "time_axis='epoch' is for output='sliding' on Epochs or an Evoked; got "
            f"output={output!r} on {kind}. Leave it out."
        )


def _check_held_out(held_out: bool | None, kind: str, filters: STBeamformer) -> None:
    check_option("held_out", held_out, (None, True, False))
    if held_out and kind == "Raw":
        raise ValueError(
            "held_out=True recognises the epochs of the fit, and cannot find them in a "
            "Raw. Cut it into epochs, or fit the filter on another recording."
        )
    if held_out and filters._fitted is None:
        raise ValueError(
            "This filter is from version 0.1, which kept no held-out amplitudes. Fit "
            "it again with make_st_lcmv."
        )


def _warn_if_shrunk(factor: float) -> None:
    if factor < 0.95:
        warn(
            f"{_OWNER} was fitted on these trials, and so shrinks their amplitudes to "
            f"{factor:.2f} of their size. Pass held_out=True for the true size, or "
            "held_out=False to keep the plain product."
        )


def warn_if_seen(sensors: Sensors, fingerprints: list[str], owner: str) -> int:
    """Warn of trials whose labels a template or filter has seen, and count them."""
    if count := provenance.count_seen(sensors, fingerprints):
        warn(
            f"{owner} has seen the labels of {count} of these trials, so their "
            "conditions will differ even where there is no effect. Use other trials, "
            "or compute_amplitudes(epochs, contrast=...), which cross-fits."
        )
    return count


def _apply_to_raw(
    raw: mne.io.BaseRaw, filters: STBeamformer, output: str
) -> mne.io.BaseRaw:
    if output != "sliding":
        raise TypeError(
            f"output={output!r} needs Epochs or an Evoked. For Raw, use "
            "output='sliding', or cut it with mne.Epochs."
        )
    sfreq = raw.info["sfreq"]
    weights, times = fold_baseline(
        filters.weight_data, filters.times, sfreq, filters.baseline
    )
    if raw.n_times < len(times):
        raise ValueError(
            f"The filter covers {span(times)}, and the recording only "
            f"{span(raw.times)}. Give a longer recording."
        )
    sensors = unwrap_like(raw, filters.info, filters.baseline, _OWNER)
    check_offsets(sensors, filters.baseline, _OWNER)
    check_reference(sensors, filters.weight_data, filters.template_data)
    outputs = slide(sensors.data, weights)[0]
    lead = round(times[0] * sfreq)
    return as_shifted_raw(outputs, filters.names, raw, lead, len(times))


def _padded_if_template(
    evoked: mne.Evoked, filters: STBeamformer, names: list[str]
) -> mne.Evoked:
    """Extend the filter's own template, which is known to be zero outside its times."""
    if evoked.tmin <= filters.times[0] and evoked.tmax >= filters.times[-1]:
        return evoked
    sensors = unwrap(evoked, names=names)
    padded = resampled(sensors, names, filters.times, sensors.sfreq)[0]
    if not any(
        np.allclose(padded, t, rtol=1e-6, atol=0) for t in filters.template_data
    ):
        return evoked
    return as_evoked(
        padded, sensors.info, filters.times[0], evoked.comment, evoked.nave
    )


def _check_projectors(info: mne.Info, filters: STBeamformer) -> None:
    known = {proj["desc"] for proj in filters.info["projs"]}
    if new := [proj["desc"] for proj in info["projs"] if proj["desc"] not in known]:
        projected = channels.projector(info, filters.ch_names) @ filters.template_data
        change = f"other projectors ({listing(new)})"
        _check_gain(filters.weight_data, projected, change)


def check_reference(sensors: Sensors, weights: Array, templates: Array) -> None:
    """Warn if the data's EEG reference changes what filters read of their templates."""
    reference = Reference.of_eeg(sensors) if is_rereferenced(sensors.info) else None
    if reference is None:
        return
    on_eeg = weights[:, reference.rows]
    rounding = 1e-6 * np.abs(on_eeg).max()
    # Weights that sum to zero suit any reference. And a filter has no weight along the
    # reference that it was fitted in, since its data did not vary there.
    for direction in np.ones(len(reference.rows)), reference.certain:
        if direction is not None and np.abs(direction @ on_eeg).max() <= rounding:
            return
    carried = np.array([reference.carried_to(template) for template in templates])
    _check_gain(weights, carried, "another EEG reference")
    if any(reference.is_foreign(template, True) for template in carried):
        warn_of_foreign_reference(_OWNER)


def _check_gain(weights: Array, templates: Array, change: str) -> None:
    gains = np.sum(weights * templates, axis=(1, 2))
    worst = gains[np.argmax(np.abs(gains - 1))]
    if abs(worst - 1) > 0.01:
        warn(
            f"These data have {change} than the filter was fitted with, so the "
            f"template gives {worst:.2f} in place of 1. Preprocess both alike."
        )
