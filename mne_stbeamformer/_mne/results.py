"""Arrays back into MNE objects."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np

from ..core.typing import Array
from .sensors import BREAKS, event_rate


class ComponentEpochs(mne.EpochsArray):
    """Epochs of unitless components, which MNE would pass over unless picked."""

    def average(self, picks: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Average as :meth:`mne.Epochs.average` does, by default every component."""
        return super().average(self._picked(picks), *args, **kwargs)

    def standard_error(self, picks: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Return :meth:`mne.Epochs.standard_error`, by default of every component."""
        return super().standard_error(self._picked(picks), *args, **kwargs)

    def plot(self, picks: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Browse as :meth:`mne.Epochs.plot` does, by default every component."""
        return super().plot(self._picked(picks), *args, **kwargs)

    def plot_image(self, picks: Any = None, *args: Any, **kwargs: Any) -> Any:
        """Draw :meth:`mne.Epochs.plot_image`, by default once for each component."""
        picks = self._picked(None if np.array_equal(picks, "misc") else picks)
        if len(self.times) > 1:
            return super().plot_image(picks, *args, **kwargs)
        # MNE gives one sample no width, so draw it from the sample before to the next.
        data = np.repeat(self.get_data(), 3, axis=2)
        wide = as_epochs(data, self.info, self.tmin - 1 / self.info["sfreq"], self)
        return wide.plot_image(picks, *args, **kwargs)

    def _picked(self, picks: Any) -> Any:
        if picks is not None or set(self.get_channel_types()) != {"misc"}:
            return picks
        return list(self.ch_names)


def component_info(names: Sequence[str], sfreq: float) -> mne.Info:
    """Return the info of unitless channels, one per component."""
    return mne.create_info(list(names), sfreq, "misc")


def as_evoked(
    data: Array, info: mne.Info, tmin: float, comment: str = "", nave: int = 1
) -> mne.Evoked:
    """Return (channels, times) data as an Evoked that starts exactly at ``tmin``."""
    evoked = mne.EvokedArray(
        np.array(data), info.copy(), tmin, comment, nave, verbose="error"
    )
    return starting_at(evoked, tmin)


def as_epochs(
    data: Array, info: mne.Info, tmin: float, like: mne.BaseEpochs
) -> mne.BaseEpochs:
    """Return data as Epochs with the events, metadata and notes of ``like``."""
    # A resampled set repeats trials, which the constructor refuses. So build each
    # trial once, and repeat them as the user did.
    _, once, repeats = np.unique(
        like.events[:, 0], return_index=True, return_inverse=True
    )
    is_resampled = len(once) < len(repeats)
    rows = once if is_resampled else slice(None)
    is_unitless = set(info.get_channel_types()) == {"misc"}
    epochs = (ComponentEpochs if is_unitless else mne.EpochsArray)(
        data[rows],
        info.copy(),
        like.events[rows].copy(),
        # Halfway between two samples, MNE would round the two ends apart.
        round(tmin * info["sfreq"]) / info["sfreq"],
        dict(like.event_id),
        proj=False,
        on_missing="ignore",
        selection=like.selection[rows].copy(),
        drop_log=like.drop_log,
        raw_sfreq=event_rate(like),
        verbose="error",
    )
    if is_resampled:
        epochs = epochs[repeats]
        epochs.get_data(copy=False)[:] = data
        epochs.events = like.events.copy()
    if like.metadata is not None:
        with mne.use_log_level("error"):
            epochs.metadata = like.metadata.copy()
    if like.annotations is not None:
        epochs.set_annotations(_for_channels(like.annotations, info))
    return starting_at(epochs, tmin)


def _for_channels(notes: mne.Annotations, info: mne.Info) -> mne.Annotations:
    """Return annotations in which those of absent channels hold for all channels."""
    kept = notes.copy()
    for index, names in enumerate(notes.ch_names):
        kept.ch_names[index] = tuple(name for name in names if name in info.ch_names)
    return kept


def starting_at(
    inst: mne.Evoked | mne.BaseEpochs, tmin: float
) -> mne.Evoked | mne.BaseEpochs:
    """Undo the constructors' rounding of the first time to a whole sample."""
    if abs(inst.times[0] - tmin) * inst.info["sfreq"] > 1e-3:
        inst.shift_time(tmin, relative=False)
    return inst


def as_shifted_raw(
    outputs: Array, names: Sequence[str], raw: mne.io.BaseRaw, lead: int, length: int
) -> mne.io.BaseRaw:
    """Return a sliding filter's outputs, each at the sample of its would-be event.

    The filter has ``length`` samples, and starts ``lead`` samples after the event.
    """
    sfreq, first = raw.info["sfreq"], raw.first_samp - lead
    skipped = max(-first, 0)
    info = component_info(names, sfreq).set_meas_date(raw.info["meas_date"])
    result = mne.io.RawArray(
        outputs[:, skipped:], info, first + skipped, verbose="error"
    )
    notes = raw.annotations
    # An output is as bad as any sample under the filter.
    is_bad = np.array([d.lower().startswith(BREAKS) for d in notes.description], bool)
    onsets = notes.onset - is_bad * (lead + length - 1) / sfreq
    durations = notes.duration + is_bad * (length - 1) / sfreq
    widened = mne.Annotations(onsets - result.first_time, durations, notes.description)
    return result.set_annotations(widened, emit_warning=False, verbose="error")
