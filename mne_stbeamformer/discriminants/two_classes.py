"""Two conditions of Epochs, made ready for cross-validated logistic regression."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._mne import channels
from .._mne.conditions import PerEpoch, assign_folds, condition_counts, contrast_labels
from .._mne.copies import warn_of_copies
from .._mne.corrected import SHARED_ERROR, is_corrected, warn_if_corrected
from .._mne.exchangeable import Blocks, check_mixed, exchange_blocks, warn_if_blocked
from .._mne.sensors import Sensors, load_epochs, unwrap
from .._runtime.memory import check_draw_memory, check_memory
from .._runtime.messages import listing
from ..core.batches import blocks
from ..core.folds import CV, fold_count, is_splitter
from ..core.nulls import shuffled_labels
from ..core.roc import roc_area
from ..core.typing import Array, Seed
from .math.logistic import FITS_AT_ONCE, LogisticWindow, Penalty, window_samples


@dataclass(frozen=True)
class TwoClasses:
    """The epochs of a contrast, with their labels and folds.

    ``sensors`` holds all epochs, with the eye channels last. ``trials`` says which of
    them are in the contrast; ``labels`` and ``folds`` are of those only.
    """

    sensors: Sensors
    n_eyes: int
    max_rank: int
    trials: Array
    labels: Array
    folds: Array
    refold: CV | None

    def model(self, window: slice, reg: Penalty) -> LogisticWindow:
        """Return the regression on the samples of one window."""
        data = self.sensors.data[..., window]
        check_memory(8 * len(self.trials) * data[0].size, "Fitting this window")
        samples = window_samples(
            data,
            self.sensors.types,
            trials=self.trials,
            n_nuisances=self.n_eyes,
            max_rank=self.max_rank,
        )
        return LogisticWindow(samples, reg)

    def shuffles(
        self, n_draws: int, groups: PerEpoch | None, within: Blocks, rng: Seed
    ) -> list[Array]:
        """Return permuted labels, in batches that are fitted together."""
        if not n_draws:
            return []
        # The labels take a byte each, and shuffling them two more.
        check_draw_memory(n_draws, 3 * len(self.labels) // 8)
        signs = np.zeros(len(self.sensors.data), int)
        signs[self.trials] = np.where(self.labels, 1, -1)
        codes = shuffling_blocks(self.sensors.inst, signs, groups, within)
        draws = shuffled_labels(
            self.labels, n_draws, np.random.default_rng(rng), codes[self.trials]
        )
        n_folds = len(np.unique(self.folds))
        return [draws[batch] for batch in blocks(n_draws, n_folds, FITS_AT_ONCE)]

    def null_az(self, model: LogisticWindow, labels: Array) -> Array:
        """Return Az for rows of permuted labels, with the folds drawn anew for each."""
        return roc_area(labels, model.held_out_scores(labels, self._folds_of(labels)))

    def _folds_of(self, labellings: Array) -> Iterator[Array]:
        signs = np.zeros(len(self.sensors.data), int)
        for labels in labellings:
            if self.refold is None:
                yield self.folds
            else:
                signs[self.trials] = np.where(labels, 1, -1)
                yield assign_folds(self.sensors.inst, signs, self.refold)[self.trials]


def two_classes(
    epochs: mne.BaseEpochs,
    contrast: Any,
    *,
    cv: CV | str,
    groups: Any,
    eog: Any,
    picks: Any,
    rank: Any,
    is_tested: bool = False,
) -> TwoClasses:
    """Check the arguments that the discriminating functions share."""
    if isinstance(cv, str) and cv != "loo":
        raise ValueError(
            f"cv must be a number of folds, a splitter or 'loo'; got {cv!r}."
        )
    epochs = load_epochs(epochs)
    if is_tested and is_corrected(epochs):
        raise ValueError(
            f"{SHARED_ERROR}, and no test of Az is valid. Use the plain epochs, or "
            "test a group over people with fit_study or find_field_power_windows."
        )
    warn_if_corrected(epochs)
    refold = None if isinstance(cv, str) or groups is not None else cv
    least = 3 if refold is None or is_splitter(refold) else max(fold_count(refold), 3)
    signs = contrast_labels(epochs, contrast, least=least)
    trials = np.flatnonzero(signs)
    labels = signs[trials] > 0
    if cv == "loo" and groups is None:
        folds = np.arange(len(trials))
    else:
        cv = len(epochs) if isinstance(cv, str) else cv
        folds = assign_folds(epochs, signs, cv, groups)[trials]
    if min(len(np.unique(folds[side])) for side in (labels, ~labels)) < 2:
        raise ValueError(
            "One fold holds a whole side of the contrast, so the others have one class "
            f"only. Give groups that split both sides. {condition_counts(epochs)}"
        )

    eyes = _eye_channels(epochs.info, eog)
    names = [n for n in channels.pick_names(epochs.info, picks) if n not in eyes]
    if not names:
        raise ValueError("eog takes up all picked channels. Pick others as well.")
    sensors = unwrap(epochs, names=names + eyes)
    warn_of_copies(sensors.data)
    spreads = np.ptp(sensors.data[:, len(names) :], axis=(0, 2))
    if flat := [name for name, spread in zip(eyes, spreads, strict=True) if not spread]:
        raise ValueError(
            f"The eye channel {listing(flat)} is flat, so it cannot be regressed out. "
            "Add it to info['bads'], or name other channels with eog."
        )
    max_rank = channels.rank_limit(channels.projected_info(epochs.info, names), rank)
    return TwoClasses(sensors, len(eyes), max_rank, trials, labels, folds, refold)


def shuffling_blocks(
    epochs: mne.BaseEpochs, signs: Array, groups: PerEpoch | None, within: Blocks
) -> Array:
    """Return the block of each epoch, if a contrast's signs can be shuffled in them."""
    codes = exchange_blocks(epochs, groups, within)
    check_mixed(signs[signs != 0], codes[signs != 0])
    warn_if_blocked(epochs, np.where(signs != 0, signs, np.nan), codes)
    return codes


def side_names(contrast: Any) -> tuple[str, str]:
    """Return a name for each side of a contrast, also where it is an index."""

    def name(side: Any, fallback: str) -> str:
        parts = side if isinstance(side, list | tuple) else [side]
        return " + ".join(parts) if all(isinstance(p, str) for p in parts) else fallback

    return name(contrast[0], "first"), name(contrast[1], "second")


def _eye_channels(info: mne.Info, eog: Any) -> list[str]:
    if eog is None or eog is False:
        return []
    try:
        return channels.pick_names(info, "eog" if eog is True else eog)
    except ValueError as error:
        raise ValueError(
            f"eog={eog!r} finds no good eye channel among {listing(info.ch_names)}. "
            "Name the channels, or give them the type 'eog' with set_channel_types()."
        ) from error
