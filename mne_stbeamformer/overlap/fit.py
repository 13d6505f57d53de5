"""Take apart the responses to events that follow each other closely."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Literal, TypeAlias

import mne
import numpy as np
import pandas as pd

from .._mne import provenance
from .._mne.results import as_evoked
from .._mne.sensors import check_kind, load_epochs, unwrap
from .._runtime.memory import check_memory
from .._runtime.messages import collect_warnings, listing, progress, warn
from ..core.typing import Array, Picks
from .events import EventType, event_types, locked_types
from .math.design import EventModel, by_model, expanded
from .math.regression import Confounded, Problem, Solution
from .recording import Recording
from .responses import Deconvolution, Response
from .terms import predictors

__all__ = ["deconvolve"]

Seconds: TypeAlias = float | Mapping[str, float]
Baseline: TypeAlias = tuple[float | None, float | None] | None

# No evoked response lasts so many seconds, so such a time is in milliseconds.
_LONGEST = 30.0
# The variance of a wave of this width, in seconds, may be inflated so many times.
_WAVE, _MOST_INFLATION = 0.2, 100.0
_FEWEST_STRETCHES = 8
_N_FINGERPRINTS = 40


@mne.verbose
def deconvolve(
    inst: mne.io.BaseRaw | mne.BaseEpochs,
    events: Array | None = None,
    event_id: Mapping[str, int] | None = None,
    *,
    tmin: Seconds,
    tmax: Seconds,
    locked: Mapping[str, str] | None = None,
    metadata: pd.DataFrame | None = None,
    formula: str | Mapping[str, str] | None = None,
    baseline: Baseline | Mapping[str, Baseline] = None,
    reject: Mapping[str, float] | Literal["auto"] | None = "auto",
    picks: Picks = None,
    verbose: bool | str | int | None = None,
) -> Deconvolution:
    """Estimate the responses to events that overlap, by regression.

    Each sample is taken to be the sum of the responses to all events around it. They
    can be told apart as far as the time between the events varies.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs
        A high-passed recording, or epochs of it. Samples that are annotated as bad are
        left out, and no response reaches across the join of two runs. The baseline
        correction of epochs is allowed for, and samples that they share count once.
    events : ndarray, shape (n_events, 3) | None
        All events whose responses are in the data. By default, the annotations of a
        Raw, or the epochs' own. Give them with epochs of which some were dropped.
    event_id : dict | None
        The name and code of each type of event to model; by default, all of them.
    tmin, tmax : float | dict
        When a response begins and ends, in seconds: one value, or one for each name.
    locked : dict | None
        Further events, whose times are in the metadata: ``{"press": "rt"}`` puts a
        ``"press"`` so many seconds after each event. NaN stands for none.
    metadata : pandas.DataFrame | None
        One row for each of ``events``; by default, the epochs' own. A locked event
        has the row of the event that it follows.
    formula : str | dict | None
        The predictors, such as ``"1 + kind * cloze + spline(frequency, 3)"``, for all
        events or by name. The default is ``"1"``. Text columns are factors, and
        ``spline(x, n)`` is a smooth curve of ``n`` terms. The rest is as in
        :func:`~mne_stbeamformer.stats.fit_mixed_model`.
    baseline : tuple | dict | None
        The interval whose mean is subtracted from the responses and their trials, for
        all events or by name. The events of epochs keep the epochs' own by default.
    reject : "auto" | dict | None
        Which epochs, or which seconds of a Raw, are artefacts. ``"auto"`` leaves out
        those of over 8 times the usual range. A dict gives the largest peak-to-peak
        range of each channel type, as in MNE.
    picks : str | list | None
        The channels to use; by default, the good ones of the brain and the eyes.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    responses : Deconvolution
        The regression ERPs, their standard errors, and the corrected trials.

    Warns
    -----
    RuntimeWarning
        If the time between events varies too little, events lie outside the data, or
        an event is too rare for a standard error.

    See Also
    --------
    Deconvolution, realign, mne.stats.linear_regression_raw

    References
    ----------
    Smith NJ, Kutas M (2015). Regression-based estimation of ERP waveforms: II.
    Psychophysiology 52(2), 169-181.

    Ehinger BV, Dimigen O (2019). Unfold: an integrated toolbox for overlap correction,
    non-linear modeling, and regression-based EEG analysis. PeerJ 7, e7838.

    Examples
    --------
    >>> import mne
    >>> import mne_stbeamformer as stb
    >>> folder = stb.datasets.find_recording("target_detection")
    >>> raw = mne.io.read_raw(folder / "sub-01_raw.fif", preload=True, verbose=False)
    >>> raw = raw.filter(0.5, 20, verbose=False)
    >>> responses = stb.deconvolve(raw, tmin=-0.2, tmax=0.6, verbose=False)
    >>> len(responses.get_epochs("square"))
    80
    """
    if check_kind(inst, "inst", "Raw", "Epochs") == "Epochs":
        inst = load_epochs(inst)
    types = event_types(inst, events, event_id, metadata)
    recording = Recording.of(inst, picks).without_artefacts(reject)
    if not recording.is_good.any():
        raise ValueError(
            "All samples are bad or rejected. reject is in volts or tesla."
        )
    recording.warn_of_offsets()
    types = _inside(types, recording)
    if events is None and recording.times is not None:
        _warn_of_dropped(inst, recording)
    # Locked events follow in the data's own samples, whatever the events' spread.
    per_second = recording.sfreq / recording.spread
    others = locked_types(types, locked or {}, per_second, _LONGEST)
    types |= _inside(others, recording)
    settings = zip(
        types.items(),
        _by_name(tmin, types, "tmin"),
        _by_name(tmax, types, "tmax"),
        _by_name(formula, types, "formula", is_optional=True),
        _by_name(baseline, types, "baseline", is_optional=True),
        strict=True,
    )
    responses = {
        name: _response(name, own, start, stop, terms, before, recording)
        for (name, own), start, stop, terms, before in settings
    }
    return _fitted(recording, responses)


def _by_name(
    value: Any, types: Mapping[str, Any], name: str, is_optional: bool = False
) -> list[Any]:
    if not isinstance(value, Mapping):
        return [value] * len(types)
    if set(value) - set(types) or (set(types) - set(value) and not is_optional):
        raise ValueError(
            f"{name} names {listing(value, 20)}, but the events are "
            f"{listing(types, 20)}. Give one value, or one for each event."
        )
    return [value.get(own) for own in types]


def _inside(types: dict[str, EventType], recording: Recording) -> dict[str, EventType]:
    """Leave out the events that lie outside a Raw. Around epochs, they still count."""
    if recording.times is not None:
        return types
    first = recording.pieces.starts[0]
    last, kept = first + len(recording.is_good) - 1, {}
    for name, own in types.items():
        is_inside = (own.samples >= first - 0.5) & (own.samples < last + 0.5)
        problem = (
            f"{np.sum(~is_inside)} of {len(is_inside)} events of {name!r} lie outside "
            f"the recording, whose samples run from {first:.0f} to {last:.0f}."
        )
        cure = " Events count from raw.first_samp, and must be resampled with the data."
        if not is_inside.any():
            raise ValueError(problem + cure)
        if not is_inside.all():
            warn(f"{problem} They are left out.{cure}")
        rows = own.metadata[is_inside].reset_index(drop=True)
        kept[name] = replace(own, samples=own.samples[is_inside], metadata=rows)
    return kept


def _warn_of_dropped(epochs: mne.BaseEpochs, recording: Recording) -> None:
    gaps, length = np.diff(recording.pieces.starts), len(epochs.times)
    is_dropped = np.array([bool(reasons) for reasons in epochs.drop_log])
    is_dropped[: epochs.selection.min()] = is_dropped[epochs.selection.max() :] = False
    if is_dropped.any() and len(gaps) and np.mean(gaps < length) > 0.25:
        warn(
            f"These epochs overlap, and {is_dropped.sum()} events between them were "
            "dropped or ignored, so their responses stay in their neighbours. Give all "
            "events as events=, or give the Raw."
        )


def _response(
    name: str,
    events: EventType,
    tmin: float,
    tmax: float,
    formula: str | None,
    baseline: Baseline,
    recording: Recording,
) -> Response:
    """Check one event's settings, and turn them into samples and predictors."""
    are_numbers = isinstance(tmin, Real) and isinstance(tmax, Real)
    if not (are_numbers and -_LONGEST < tmin <= tmax < _LONGEST):
        raise ValueError(
            f"The response to {name!r} cannot run from {tmin!r} to {tmax!r}. Give "
            "tmin <= tmax in seconds, not in milliseconds."
        )
    sfreq, phase = recording.sfreq, 0.0
    if recording.times is not None:
        phase = recording.times[0] * sfreq - round(recording.times[0] * sfreq)
    first, last = round(tmin * sfreq - phase), round(tmax * sfreq - phase)
    onsets = events.samples * recording.spread + phase
    is_own = recording.events is not None and events.code in recording.events[:, 2]
    if is_own and recording.times is not None:
        # A time that the epochs miss by rounding alone is no error.
        ends = np.round(recording.times[[0, -1]] * sfreq - phase)
        first, last = first + (first == ends[0] - 1), last - (last == ends[1] + 1)
    lags = range(int(first), int(last) + 1)
    columns = predictors(formula or "1", events.metadata, name)
    model = EventModel(onsets, columns.to_numpy(float), lags)
    response = Response(events, model, formula or "1", list(columns), None, phase)
    if baseline is None:
        inherited = replace(response, baseline=recording.baseline)
        return (
            inherited if is_own and inherited.baseline_rows(lags, sfreq) else response
        )
    if not isinstance(baseline, tuple | list) or len(baseline) != 2:
        raise ValueError(f"baseline must be None or like (None, 0); got {baseline!r}.")
    start, stop = (
        (lag + phase) / sfreq if time is None else max(time, (first + phase) / sfreq)
        for time, lag in zip(baseline, (first, last), strict=True)
    )
    response = replace(response, baseline=(start, stop))
    is_early = baseline[0] is not None and baseline[0] < start - 1 / sfreq
    if is_early or start > stop or not response.baseline_rows(lags, sfreq):
        raise ValueError(
            f"The baseline {baseline!r} does not lie in the response to {name!r}, from "
            f"{tmin:g} to {tmax:g} s. Give it in seconds, or as a dict by event."
        )
    return response


def _fitted(recording: Recording, responses: dict[str, Response]) -> Deconvolution:
    models, sfreq = [own.model for own in responses.values()], recording.sfreq
    n_columns = sum(model.n_columns for model in models)
    n_cells = sum(model.n_columns * len(model.onsets) for model in models)
    check_memory(
        8 * n_columns * (n_columns + 6 * len(recording.data)) + 60 * n_cells,
        "This regression",
        "Resample the data, or use shorter responses or fewer terms",
    )
    design = expanded(models, recording.pieces, recording.is_good)
    has_offsets = recording.baseline is not None
    problem = Problem(
        recording.data, design, recording.weights, recording.pieces, has_offsets
    )
    try:
        solution = Solution.of(problem, models, partial(progress, label="Regression"))
    except Confounded as error:
        raise ValueError(_confusion(error.args[0], responses, sfreq)) from None

    def corrected(columns: Array) -> Array:
        """Subtract each response's baseline, in place."""
        for own, waves in zip(
            responses.values(), by_model(columns, models), strict=True
        ):
            if before := own.baseline_rows(own.model.lags, sfreq):
                waves -= waves[:, before].mean(axis=1, keepdims=True)
        return columns

    inflation = solution.inflation(models, round(_WAVE * sfreq))
    errors = solution.standard_errors(corrected, partial(progress, label="Errors"))
    result = Deconvolution(
        _evokeds(corrected(solution.coefficients.copy()), responses, recording),
        _evokeds(errors, responses, recording),
        dict(zip(responses, inflation, strict=True)),
        _recording=recording,
        _responses=responses,
        _design=design,
        _coefficients=solution.coefficients,
    )
    _warn_of_precision(result, by_model(solution.n_stretches, models))
    _stamp_contrasts(result, responses)
    return result


def _key(name: str, term: str) -> str:
    return f"{name}: {term}" if term else name


def _evokeds(
    columns: Array, responses: dict[str, Response], recording: Recording
) -> dict[str, mne.Evoked]:
    parts = by_model(columns, [own.model for own in responses.values()])
    return {
        _key(name, term): as_evoked(
            wave.T,
            recording.info,
            own.first_time(own.model.lags, recording.sfreq),
            _key(name, term),
            len(own.model.onsets),
        )
        for (name, own), waves in zip(responses.items(), parts, strict=True)
        for term, wave in zip(own.terms, waves, strict=True)
    }


def _confusion(shares: Array, responses: dict[str, Response], sfreq: float) -> str:
    """Say which responses no data can give. A mask marks columns without samples."""
    parts = by_model(shares, [own.model for own in responses.values()])
    parts_of = dict(zip(responses, parts, strict=True))
    if shares.dtype == bool:
        name = next(name for name, own in parts_of.items() if own.any())
        lags = np.array(responses[name].model.lags)[parts_of[name].any(axis=0)]
        return (
            f"No good sample lies at {len(lags)} of the times after {name!r}, between "
            f"{lags[0] / sfreq:.3f} and {lags[-1] / sfreq:.3f} s. Shorten its tmin and "
            "tmax to what the data hold, and check that its times are in seconds."
        )
    names = [name for name, own in parts_of.items() if own.sum() > 0.01 * shares.sum()]
    return (
        f"The responses to {listing(names)} cannot be told apart, because the time "
        "between these events has no jitter. Model only one of the events that always "
        "come together, or shorten tmin and tmax until they do not overlap."
    )


def _warn_of_precision(result: Deconvolution, n_stretches: list[Array]) -> None:
    inflation = result.variance_inflation
    if names := [name for name, own in inflation.items() if own > _MOST_INFLATION]:
        warn(
            f"Slow waves in the responses to {listing(names)} are poorly determined: "
            f"their variance is up to {max(inflation.values()):.0f} times that without "
            "overlap. The time between events has too little jitter, or few samples "
            "cover a part of the response. Shorten tmin and tmax, and look at "
            "standard_errors. Differences between events may still be precise."
        )
    counts = zip(inflation, n_stretches, strict=True)
    if names := [k for k, own in counts if np.median(own, 1).min() < _FEWEST_STRETCHES]:
        warn(
            f"The events of {listing(names)} are few or lie close together, or those "
            "that a predictor applies to do. So their standard errors are rough and "
            "may be too small. A test over people does not use those."
        )


def _stamp_contrasts(result: Deconvolution, responses: dict[str, Response]) -> None:
    """Let a predictor's wave recognise its own trials, should it become a template."""
    for name, own in responses.items():
        if not any(own.terms):
            continue
        step = -(-len(own.model.onsets) // _N_FINGERPRINTS)
        model = replace(
            own.model, onsets=own.model.onsets[::step], values=own.model.values[::step]
        )
        events = replace(
            own.events,
            samples=own.events.samples[::step],
            metadata=own.events.metadata[::step],
        )
        fewer = responses | {name: replace(own, events=events, model=model)}
        try:
            with collect_warnings(), mne.use_log_level("error"):
                trials = replace(result, _responses=fewer).get_epochs(name)
        except ValueError:  # no trial is whole, so none can be scored either
            continue
        text = provenance.fingerprint(unwrap(trials, names=trials.ch_names))
        for term in filter(None, own.terms):
            provenance.stamp(result.evokeds[_key(name, term)].info, [text])
