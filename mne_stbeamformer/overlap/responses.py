"""The responses that ``deconvolve`` found, and trials without their neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import mne
import numpy as np
import pandas as pd
from scipy import sparse

from .._mne.baselines import Interval, baseline_samples
from .._mne.corrected import TYPE_COLUMN
from .._mne.results import as_evoked, starting_at
from .._runtime.memory import check_memory
from .._runtime.messages import listing, logger, warn
from .._runtime.summaries import Summary
from ..core.batches import blocks
from ..core.typing import Array
from .corrected import mark
from .events import EventType
from .math.design import EventModel
from .recording import Recording

__all__ = ["Deconvolution"]


@dataclass(frozen=True)
class Response:
    """One type of event, its model, and the names of its terms.

    Its time 0 lies ``phase`` samples before lag 0, for epochs that miss time 0.
    """

    events: EventType
    model: EventModel
    formula: str
    terms: list[str]
    baseline: Interval | None
    phase: float = 0.0

    def first_time(self, lags: range, sfreq: float) -> float:
        """Return the time of the first of some lags."""
        return (lags[0] + self.phase) / sfreq

    def span(self, sfreq: float) -> tuple[float, float]:
        """Return the times of the response's first and last samples."""
        lags = self.model.lags
        return self.first_time(lags, sfreq), self.first_time(lags[-1:], sfreq)

    def baseline_rows(self, lags: range, sfreq: float) -> slice | None:
        """Return where the baseline lies among some lags, if it has one and they do."""
        if self.baseline is None:
            return None
        rows = baseline_samples(self.baseline, self.first_time(lags, sfreq), sfreq)
        is_held = rows.start >= 0 and rows.stop <= len(lags)
        return slice(rows.start, rows.stop) if is_held else None


@dataclass(frozen=True, eq=False, repr=False)
class Deconvolution(Summary):
    """The result of :func:`deconvolve`. It holds a copy of the data.

    Attributes
    ----------
    evokeds : dict of mne.Evoked
        The regression ERPs. ``"word"`` is the intercept of that event, which without a
        formula is its mean response. ``"word: cloze"`` is the change for one unit of a
        predictor, and ``"word: kind[verb]"`` the difference from a factor's first
        level.
    standard_errors : dict of mne.Evoked
        Those of ``evokeds``. They allow for noise that is correlated in time, and
        1.96 of them each way make a 95% interval.
    variance_inflation : dict of float
        For each event, how many times overlap raises the variance of a wave of 200 ms,
        where that is worst. It is 1 for events that are alone and fully recorded.

    See Also
    --------
    deconvolve

    Examples
    --------
    >>> import mne
    >>> import mne_stbeamformer as stb
    >>> folder = stb.datasets.find_recording("target_detection")
    >>> raw = mne.io.read_raw(folder / "sub-01_raw.fif", preload=True, verbose=False)
    >>> raw = raw.filter(0.5, 20, verbose=False)
    >>> responses = stb.deconvolve(raw, tmin=-0.2, tmax=0.6, verbose=False)
    >>> sorted(responses.evokeds)
    ['rt', 'square']
    """

    evokeds: dict[str, mne.Evoked]
    standard_errors: dict[str, mne.Evoked]
    variance_inflation: dict[str, float]
    _recording: Recording = field(kw_only=True)
    _responses: dict[str, Response] = field(kw_only=True)
    _design: sparse.csr_array = field(kw_only=True)
    _coefficients: Array = field(kw_only=True)

    def _summary(self) -> dict[str, str]:
        counts = (f"{k} ({len(v.model.onsets)})" for k, v in self._responses.items())
        return {
            "Events": ", ".join(counts),
            "Responses": listing(self.evokeds),
            "Channels": str(len(self._recording.data)),
            "Samples left out": f"{1 - self._recording.is_good.mean():.1%}",
            "Variance inflation": f"up to {max(self.variance_inflation.values()):.3g}",
        }

    def get_evoked(self, name: str, query: str | None = None) -> mne.Evoked:
        """Return the response that the model predicts for some events, on average.

        This is how to look at a spline or an interaction.

        Parameters
        ----------
        name : str
            The type of event.
        query : str | None
            Selects events by their metadata, as in ``epochs["cloze > 0.8"]``.

        Returns
        -------
        evoked : mne.Evoked
            The mean of those events' fitted responses.
        """
        (response,) = self._named([name])
        rows = response.events.metadata
        rows = rows if query is None else rows.query(query)
        if not len(rows):
            raise ValueError(f"No event of {name!r} has {query!r}.")
        values = response.model.values[rows.index].mean(axis=0)
        sfreq, lags = self._recording.sfreq, response.model.lags
        wave = np.tensordot(values, self._waves(name), 1).T
        if before := response.baseline_rows(lags, sfreq):
            wave -= wave[:, before].mean(axis=1, keepdims=True)
        first, info = response.first_time(lags, sfreq), self._recording.info
        return as_evoked(wave, info, first, query or name, len(rows))

    def get_epochs(
        self,
        names: str | Sequence[str],
        *,
        tmin: float | None = None,
        tmax: float | None = None,
    ) -> mne.BaseEpochs:
        """Return trials from which the responses to all other events are subtracted.

        What is subtracted is the fitted mean response, also that of neighbours of the
        same type. All trials share its error, so test them over people and not over
        trials: see :doc:`/methods/overlap`.

        Parameters
        ----------
        names : str | list of str
            The types of event to cut trials at.
        tmin, tmax : float | None
            The trials' span in seconds; by default, what their responses share.

        Returns
        -------
        epochs : mne.Epochs
            The trials in order of time, with the baseline correction of their response,
            although their attribute ``baseline`` is None.
            The metadata get the column ``deconvolved_as``. Trials that are not fully
            recorded, or touch a bad segment or an artefact, are dropped.
        """
        names = [*dict.fromkeys([names] if isinstance(names, str) else names)]
        responses, recording = self._named(names), self._recording
        lags = _common_lags(responses, tmin, tmax, recording.sfreq)
        zeros = np.concatenate([self._zero_rows(own, lags) for own in responses])
        counts = [len(own.model.onsets) for own in responses]
        kinds = np.repeat(np.arange(len(names)), counts)
        samples = np.concatenate([own.events.samples for own in responses]).round()
        order = np.argsort(samples, kind="stable")
        selection = np.flatnonzero(np.isfinite(zeros[order]))
        kept = order[selection]
        _check_kept(samples[kept], len(samples), names)
        size = len(kept), len(recording.data), len(lags)
        check_memory(8 * np.prod(size, dtype=float), "Cutting these trials")
        trials = self._residuals(zeros[kept].astype(int), lags)
        for kind, (name, own) in enumerate(zip(names, responses, strict=True)):
            rows = np.flatnonzero(kinds[kept] == kind)
            values = own.model.values[kept[rows] - sum(counts[:kind])]
            waves = _on_lags(self._waves(name), own.model.lags, lags)
            before = own.baseline_rows(lags, recording.sfreq)
            for row, value in zip(rows, values, strict=True):
                trials[row] += np.tensordot(value, waves, 1).T
                if before:
                    trials[row] -= trials[row, :, before].mean(axis=1, keepdims=True)
        table = pd.concat([own.events.metadata for own in responses], ignore_index=True)
        table[TYPE_COLUMN] = np.array(names)[kinds]
        codes = np.array([own.events.code for own in responses])
        first = responses[0].first_time(lags, recording.sfreq)
        epochs = mne.EpochsArray(
            trials,
            recording.info.copy(),
            np.c_[samples, 0 * samples, codes[kinds]][kept].astype(int),
            first,
            dict(zip(names, codes.tolist(), strict=True)),
            proj=False,
            on_missing="ignore",
            metadata=table.iloc[kept].reset_index(drop=True),
            selection=selection,
            drop_log=tuple(("NO_DATA",) * bool(np.isnan(z)) for z in zeros[order]),
            raw_sfreq=recording.rate,
            verbose="error",
        )
        spans = {k: own.span(recording.sfreq) for k, own in self._responses.items()}
        mark(epochs, {name: self._responses[name].formula for name in names}, spans)
        return starting_at(epochs, first)

    def _named(self, names: list[str]) -> list[Response]:
        if not names or not set(names) <= set(self._responses):
            raise ValueError(
                f"Name events among {listing(self._responses, 20)}; got {names!r}."
            )
        return [self._responses[name] for name in names]

    def _waves(self, name: str) -> Array:
        """Return an event's (terms, lags, channels) coefficients."""
        models = [own.model for own in self._responses.values()]
        index = list(self._responses).index(name)
        start = sum(model.n_columns for model in models[:index])
        own = self._coefficients[start : start + models[index].n_columns]
        return own.reshape(-1, len(models[index].lags), own.shape[1])

    def _zero_rows(self, response: Response, lags: range) -> Array:
        """Return each event's row in a piece that holds all of its trial, or NaN."""
        pieces, onsets = self._recording.pieces, response.model.onsets
        events, within, zeros = pieces.place(onsets, lags)
        rows = zeros[:, None] + np.array(lags)
        is_good = pieces.holds(within, rows)
        is_whole = np.all(is_good & self._recording.is_good.take(rows, mode="clip"), 1)
        found = np.full(len(onsets), np.nan)
        found[events[is_whole]] = zeros[is_whole]
        return found

    def _residuals(self, zeros: Array, lags: range) -> Array:
        """Return (trials, channels, lags) of what no response explains."""
        recording = self._recording
        trials = np.empty((len(zeros), len(recording.data), len(lags)))
        for block in blocks(len(trials), trials[0].size):
            rows = zeros[block, None] + np.array(lags)
            fitted = self._design[rows.ravel()] @ self._coefficients
            trials[block] = recording.data[:, rows].transpose(1, 0, 2)
            trials[block] -= fitted.reshape(*rows.shape, -1).mT
        if recording.baseline is None or recording.times is None:
            return trials
        # The epochs' baseline held other responses too, which are now put back.
        before = baseline_samples(
            recording.baseline, recording.times[0], recording.sfreq
        )
        before = range(max(before.start, 0), min(before.stop, len(recording.times)))
        for trial, zero in zip(trials, zeros + lags[0], strict=True):
            start = zero - zero % len(recording.times)
            if before:
                fitted = self._design[start + before.start : start + before.stop]
                trial += (fitted.sum(axis=0) @ self._coefficients)[:, None] / len(
                    before
                )
        return trials


def _common_lags(
    responses: list[Response], tmin: float | None, tmax: float | None, sfreq: float
) -> range:
    first = max(own.model.lags[0] for own in responses)
    last = min(own.model.lags[-1] for own in responses)
    start, stop = (
        default if time is None else round(time * sfreq - responses[0].phase)
        for default, time in ((first, tmin), (last, tmax))
    )
    if not start <= stop <= start + 100 * max(len(own.model.lags) for own in responses):
        raise ValueError(
            f"Trials cannot run from {start / sfreq:.4g} to {stop / sfreq:.4g} s. Give "
            "tmin < tmax, in seconds."
        )
    lags = range(start, stop + 1)
    for own in responses:
        if own.baseline is not None and own.baseline_rows(lags, sfreq) is None:
            raise ValueError(
                f"The trials must hold their baseline, from {own.baseline[0]:.4g} to "
                f"{own.baseline[1]:.4g} s. Cut them with it, and crop them afterwards."
            )
    return lags


def _on_lags(waves: Array, own: range, lags: range) -> Array:
    """Return (terms, lags, channels) waves on other lags, and zero outside."""
    places = np.array(lags) - own[0]
    is_inside = (places >= 0) & (places < len(own))
    return waves.take(places, axis=1, mode="clip") * is_inside[:, None]


def _check_kept(samples: Array, n_events: int, names: list[str]) -> None:
    lost = (
        f"{n_events - len(samples)} of {n_events} trials of {listing(names)} are not "
        "fully recorded, or touch a bad segment or an artefact."
    )
    cure = " Give a shorter tmin and tmax, or longer epochs, or check reject."
    if not len(samples):
        raise ValueError(lost + cure)
    if len(np.unique(samples)) < len(samples):
        raise ValueError(
            f"Events of {listing(names)} fall on the same sample, which Epochs cannot "
            "hold. Get each type's trials alone."
        )
    if len(samples) < 0.75 * n_events:
        warn(lost + cure)
    elif len(samples) < n_events:
        logger.info(lost)
