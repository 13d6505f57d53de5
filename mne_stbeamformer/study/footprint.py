"""Refuse a group that cannot fit in memory, before anyone is filtered."""

from collections.abc import Mapping
from typing import Any

import mne

from .._io.people import load_person, n_values
from .._mne.channels import pick_names
from .._mne.times import time_window
from .._runtime.memory import check_memory, fits
from .._runtime.messages import collect_warnings
from .analysis import Analysis

# An adapted template keeps each trial, as so many cosines per second of a channel.
_COSINES_PER_SECOND = 40
# Each person keeps about so many averages and templates, and so many columns.
_N_WAVES, _N_COLUMNS = 6, 30
# The fit's peak is about so many times what people keep.
_WITH_WORK = 2


def check_group_memory(people: Mapping[Any, Any], analysis: Analysis) -> None:
    """Raise if what all people keep, beside the work on one of them, is too much."""
    sizes = {name: n_values(source) for name, source in people.items()}
    # Nobody keeps more than their data, so most groups need no closer look.
    if fits(8 * _WITH_WORK * (sum(sizes.values()) + 2 * max(sizes.values()))):
        return
    name = sorted(sizes, key=lambda name: sizes[name])[len(sizes) // 2]
    try:
        with collect_warnings():
            epochs = load_person(people[name])
            kept, read = _values_of(epochs, analysis)
    # This person's fault is reported when their turn comes.
    except (ValueError, TypeError, OSError):
        return
    total, largest = (f(sizes.values()) / sizes[name] for f in (sum, max))
    check_memory(
        8 * _WITH_WORK * (total * kept + largest * read),
        f"Measuring these {len(people)} recordings together",
        "Pick fewer channels, limit the filter with span='window', or give a template "
        "with adapt=False, which keeps no trials",
    )


def _values_of(epochs: mne.BaseEpochs, analysis: Analysis) -> tuple[float, float]:
    """Return how many numbers a person keeps, and how many are read of them."""
    sfreq, n_channels = (
        epochs.info["sfreq"],
        len(pick_names(epochs.info, analysis.picks)),
    )
    n_samples = len(epochs.times[time_window(epochs.times, sfreq, *analysis.extent)])
    per_channel = min(n_samples, _COSINES_PER_SECOND * n_samples / sfreq)
    trials = len(epochs) * (_N_COLUMNS + analysis.adapts * n_channels * per_channel)
    waves = n_channels * (_N_WAVES * len(epochs.times) + n_channels)
    return trials + waves, len(epochs) * n_channels * len(epochs.times)
