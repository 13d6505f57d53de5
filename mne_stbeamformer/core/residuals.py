"""Trials minus their mean, without a second copy of the data."""

from dataclasses import dataclass, replace

import numpy as np

from .batches import blocks
from .typing import Array

# The axes of the noise are informed by every sample of a trial, so these are plenty.
_PILOT_TRIALS = 160


def project(trials: Array, filters: Array) -> Array:
    """Return the (trials, filters) outputs of (filters, channels, times) weights."""
    flat = filters.reshape(len(filters), -1)
    outputs = np.empty((len(trials), len(filters)))
    for block in _row_blocks(trials):
        outputs[block] = trials[block].reshape(-1, flat.shape[1]) @ flat.T
    return outputs


def combine(trials: Array, coefficients: Array) -> Array:
    """Return a weighted sum of the trials for each column of ``coefficients``."""
    total = np.zeros((coefficients.shape[1], trials[0].size))
    for block in _row_blocks(trials):
        total += coefficients[block].T @ trials[block].reshape(-1, total.shape[1])
    return total.reshape(len(total), *trials.shape[1:])


def _row_blocks(trials: Array) -> list[slice]:
    """Cropped trials are copied when flattened, so take few of them at a time."""
    if trials.flags.c_contiguous:
        return [slice(None)]
    return blocks(len(trials), trials[0].size)


def class_means(trials: Array, codes: Array) -> Array:
    """Return the mean trial of classes 0, 1, ...; trials of class -1 are left out."""
    members = codes[:, None] == np.arange(codes.max() + 1)
    return combine(trials, members / members.sum(axis=0))


def centred(values: Array, codes: Array) -> Array:
    """Subtract from each row the mean of its class."""
    members = (codes[:, None] == np.unique(codes)).astype(float)
    return values - members @ ((members / members.sum(axis=0)).T @ values)


@dataclass(frozen=True)
class Residuals:
    """The differences ``trials - means[codes]``, computed only as they are needed.

    ``among`` holds the indices of the training trials; None means all.
    """

    trials: Array
    means: Array
    codes: Array
    among: Array | None = None

    @classmethod
    def around(cls, trials: Array, is_used: Array) -> "Residuals":
        """Centre all trials on the mean of some, which alone enter a pilot."""
        mean = combine(trials, (is_used / is_used.sum())[:, None])
        return cls(trials, mean, np.zeros(len(trials), int), np.flatnonzero(is_used))

    @classmethod
    def of(cls, trials: Array, labels: Array | None = None) -> "Residuals":
        """Centre trials on their mean, or on that of their label."""
        labels = np.zeros(len(trials)) if labels is None else labels
        codes = np.unique(labels, return_inverse=True)[1]
        return cls(trials, class_means(trials, codes), codes)

    def __len__(self) -> int:
        return len(self.trials)

    def __getitem__(self, rows: slice | Array) -> Array:
        means = self.means if len(self.means) == 1 else self.means[self.codes[rows]]
        return self.trials[rows] - means

    @property
    def rows(self) -> Array:
        """The indices of the training trials."""
        return np.arange(len(self)) if self.among is None else self.among

    def without(self, test: Array) -> "Residuals":
        """Return the same residuals, with the ``test`` trials held out."""
        return replace(self, among=np.setdiff1d(self.rows, test))

    def pilot(self) -> Array:
        """Return some of the residuals that may teach, from all over the recording."""
        aspect = self.trials.shape[1] / self.n_times
        count = int(min(len(self.rows), max(_PILOT_TRIALS, 4 * aspect)))
        picked = np.linspace(0, len(self.rows) - 1, count).round().astype(int)
        return self[self.rows[picked]]

    def thinned(self, step: int) -> "Residuals":
        """Return every so many samples."""
        return replace(
            self, trials=self.trials[..., ::step], means=self.means[..., ::step]
        )

    @property
    def n_times(self) -> int:
        """The number of samples in a trial."""
        return self.trials.shape[2]

    def project(self, filters: Array) -> Array:
        """Return the filters' output for each residual."""
        return project(self.trials, filters) - project(self.means, filters)[self.codes]
