"""Each epoch's condition and fold, and the labels that a test may give it instead."""

from dataclasses import dataclass

import mne
import numpy as np
import pandas as pd

from .._mne.conditions import assign_folds, condition_counts, group_codes
from .._mne.contrasts import read_contrast
from .._mne.exchangeable import Blocks, exchange_blocks, warn_if_blocked
from .._runtime.messages import collect_warnings
from ..components.fit import LEAST_TRIALS
from ..core.contrast import Labellings
from ..core.folds import is_splitter, splits
from ..core.nulls import shuffled_labels
from ..core.typing import Array
from .analysis import Analysis


@dataclass(frozen=True)
class Labels:
    """The true labels and the folds, with the epochs' events and metadata.

    If ``is_stratified``, the folds were cut by condition. ``groups`` are the epochs
    that stayed in one fold.
    """

    true: Labellings
    folds: Array
    is_stratified: bool
    groups: Array | None
    events: Array
    metadata: pd.DataFrame | None

    def __len__(self) -> int:
        return len(self.events)

    @classmethod
    def of(
        cls, epochs: mne.BaseEpochs, analysis: Analysis, originals: Array
    ) -> "Labels":
        """Label loaded epochs, and check that every fold has enough to learn from."""
        cv, groups = analysis.cv, analysis.groups
        least = cv if groups is None and isinstance(cv, int) else 1
        true = read_contrast(epochs, analysis.contrast, least, analysis.covariates)
        strata = true.classes[0] if analysis.contrast is None else true.levels[0]
        folds = assign_folds(epochs, strata, cv, groups)
        # From another fold, a copy would show a trial and its label to its own filter.
        unique = np.unique(originals)
        has_copies = folds.max() < len(unique) < len(folds)
        if has_copies and groups is None:
            folds[unique] = assign_folds(epochs[unique], strata[unique], cv)
            folds = folds[originals]
        if min(len(train) for train, _ in splits(folds)) < LEAST_TRIALS:
            raise ValueError(
                f"Each fold must leave {LEAST_TRIALS} epochs to learn from. Give more "
                f"epochs, or other groups. {condition_counts(epochs)}"
            )
        is_stratified = is_splitter(cv) or (groups is None and not true.is_continuous)
        codes = None if groups is None else group_codes(epochs, groups, "groups")
        metadata = None if epochs.metadata is None else epochs.metadata.copy()
        return cls(true, folds, is_stratified, codes, epochs.events.copy(), metadata)

    @property
    def values(self) -> Array:
        """Each trial's weight or predictor, and NaN outside the contrast."""
        return np.where(self.true.is_inside, self.true.values[0], np.nan)

    @property
    def trend(self) -> float:
        """The correlation of the labels with the order of the trials."""
        known = self.true.is_inside
        values, onsets = self.values[known], self.events[known, 0]
        if len(values) < 3 or not np.ptp(values) or not np.ptp(onsets):
            return 0.0
        return float(np.corrcoef(values, onsets.argsort().argsort())[0, 1])

    def check_learnable(self, weights: Array) -> None:
        """Raise if a fold leaves nothing from which to learn the contrast."""
        for _, test in splits(self.folds):
            if not self.true.coefficients(
                weights * (self.folds != self.folds[test[0]])
            ).any():
                raise ValueError(
                    "A template can be learned only if each fold leaves both sides of "
                    "the contrast to learn from. Give other groups, or a template."
                )


@dataclass(frozen=True)
class Exchange:
    """The ``movable`` trials may swap labels within their ``blocks``.

    ``doubts`` are the warnings for a test that does so.
    """

    true: Labellings
    movable: Array
    blocks: Array
    doubts: list[str]

    @classmethod
    def of(cls, labels: Labels, is_used: Array, blocks: Blocks) -> "Exchange":
        """Read a test's ``blocks``. The labels stand in for the epochs."""
        codes = exchange_blocks(labels, labels.groups, blocks)
        with collect_warnings() as doubts:
            warn_if_blocked(labels, labels.values, codes)
        # Folds that were cut by condition must keep their shares of each.
        if labels.is_stratified:
            codes = codes * (labels.folds.max() + 1) + labels.folds
        movable = np.flatnonzero(labels.true.is_inside & is_used)
        return cls(labels.true, movable, codes[movable], doubts)

    @property
    def is_possible(self) -> bool:
        """Whether any block holds two different labels."""
        pairs = np.column_stack([self.blocks, self.true.values[0, self.movable]])
        return len(np.unique(pairs, axis=0)) > len(np.unique(self.blocks))

    def shuffled(self, count: int, rng: np.random.Generator) -> Labellings:
        """Return the true labels, and then so many shuffles."""
        orders = np.tile(np.arange(self.true.values.shape[1]), (count + 1, 1))
        orders[1:, self.movable] = shuffled_labels(
            self.movable, count, rng, self.blocks
        )
        return self.true.shuffled(orders)
