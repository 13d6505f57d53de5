"""Recognise trials that are corrected for overlap, which share their errors."""

from typing import Any

import mne

from .._runtime.messages import warn

# Users rename and merge events, so each trial's type is kept in its metadata too.
TYPE_COLUMN = "deconvolved_as"
MARK = "Other events' responses are subtracted. Formulas: "
SHARED_ERROR = (
    "These trials are corrected for overlap, with responses that were fitted to all of "
    "them and to their labels. So the trials of a condition share an error that can "
    "look like an effect"
)


def is_corrected(epochs: mne.BaseEpochs) -> bool:
    """Say whether epochs came from ``Deconvolution.get_epochs``."""
    has_column = epochs.metadata is not None and TYPE_COLUMN in epochs.metadata
    return has_column or MARK in (epochs.info["description"] or "")


def warn_if_corrected(trials: Any) -> None:
    """Warn a classifier of corrected Epochs, or of a list of them. Arrays pass."""
    pieces = trials if isinstance(trials, list | tuple) else [trials]
    if any(isinstance(own, mne.BaseEpochs) and is_corrected(own) for own in pieces):
        warn(
            f"{SHARED_ERROR}, and cross-validation can score above chance without one. "
            "Classify the plain epochs, or score trials of a recording that was "
            "deconvolved by itself."
        )
