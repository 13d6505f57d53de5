"""How much noisier the filter gets with fewer trials, and with fewer people.

The pilot is measured again on parts of itself. A filter that has learned from less is the
full one plus noise, so the squared correlation of their amplitudes is the share of the
precision that is left. That needs no estimate of an effect, and so is well known even in
a small pilot.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import pandas as pd

from ..._io.people import Prepared
from ..._runtime.messages import collect_warnings, progress
from ...components.fit import LEAST_TRIALS
from ...core.residuals import centred
from ...core.typing import Array
from ..analysis import Analysis
from ..cohort import Cohort
from ..labels import Labels
from ..measurement import Measurement, measure

# Trials are thinned to a half, a quarter and so on, while that leaves at most this share.
_WORTH_A_FIT = 0.8
_MOST_HALVINGS = 4
# One person's correlation is noisy, so a small pilot is thinned in several ways.
_ENOUGH_RECORDINGS = 6
# Beyond this share of noise in a filter, its loss no longer follows from two fits.
_MOST_NOISE = 0.8


@dataclass(frozen=True)
class Learning:
    """The amplitude's noise variance with ``shares`` of the trials, over the pilot's.

    ``template`` is the share of the pilot's that is due to a learned template's error.
    The default is a measure that learns nothing.
    """

    shares: tuple[float, ...] = (1.0,)
    variances: tuple[float, ...] = (1.0,)
    template: float = 0.0

    @classmethod
    def of(cls, measurement: Measurement, cohort: Cohort, least: float) -> "Learning":
        """Measure parts of a pilot, down to the ``least`` share of its trials."""
        shares, variances = [1.0], [1.0]
        for parts, share in progress(list(_thinnings(measurement, least)), "Planning"):
            shares.append(share)
            variances.append(max(_variance(measurement, cohort, parts), variances[-1]))
        learning, subjects = cls(tuple(shares), tuple(variances)), measurement.subjects
        if not measurement.analysis.learns_template:
            return learning
        if not subjects.any():
            return replace(learning, template=learning._learned)
        everything = {
            name: np.arange(len(own.trials.rows))
            for name, own in measurement.results.items()
        }
        halves = [
            {k: everything[k] for k, own in zip(everything, subjects % 2, strict=True) if own == half}
            for half in (0, 1)
        ]
        n_people = subjects.max() + 1
        growth = (n_people - 1) / (n_people / 2 - 1)
        template = (_variance(measurement, cohort, halves) - 1) / (growth - 1)
        return replace(learning, template=min(template, learning._learned))

    @property
    def _learned(self) -> float:
        """The share of the pilot's variance that endless trials would remove."""
        if len(self.shares) == 1:
            return 0.0
        return min((self.variances[1] - 1) / (1 / self.shares[1] - 1), _MOST_NOISE)

    def parts(self, share: float) -> tuple[float, float]:
        """Return the variance with the true template, and what its error adds."""
        shares, variances = self.shares[::-1], self.variances[::-1]
        total = np.exp(np.interp(np.log(share), np.log(shares), np.log(variances)))
        # Outside what was measured, the learned part goes with 1 / trials.
        floor, nearest = 1 - self._learned, np.clip(share, shares[0], 1)
        total = floor + (total - floor) * nearest / share
        added = min(self.template / share, total - floor)
        return float(total - added), float(added)


_Part = dict[Any, Array]


def _thinnings(measurement: Measurement, least: float) -> Iterator[tuple[list[_Part], float]]:
    """Yield ways to keep every second, fourth, ... trial, and the share that they keep."""
    labels = {name: own.trials.labels for name, own in measurement.results.items()}
    last = 1.0
    for step in 2 ** np.arange(1, _MOST_HALVINGS + 1):
        starts = range(min(step, -(-_ENOUGH_RECORDINGS // len(labels))))
        parts = [{k: _thinned(own, step, s) for k, own in labels.items()} for s in starts]
        share = 1 / np.mean(
            [_count(own, slice(None)) / _count(own, parts[0][k]) for k, own in labels.items()]
        )
        if share > _WORTH_A_FIT * last:
            break
        yield parts, (last := float(share))
        if share <= least:
            break
    if last == 1:
        raise ValueError(
            "The pilot has too few trials to show how the filter depends on their "
            "number. It needs about ten in each condition, or twice as many as folds."
        )


def _count(labels: Labels, rows: Array | slice) -> float:
    """Return the trials that a mean would need to be as precise as the contrast."""
    weights = np.zeros(len(labels))
    weights[rows] = 1
    is_discrete = labels.true.is_inside.any() and not labels.true.is_continuous
    return float(labels.true.regressor(weights)[1][0] if is_discrete else weights.sum())


def _thinned(labels: Labels, step: int, start: int) -> Array:
    """Keep evenly spaced trials of each condition, but one for each fold at least."""
    kept, levels = [], labels.true.levels[0]
    least = max(labels.folds.max() + 1, 2 * LEAST_TRIALS // labels.true.n_levels)
    for level in np.unique(levels):
        rows = np.flatnonzero(levels == level)
        rows = rows[np.argsort(labels.folds[rows], kind="stable")]
        count = min(max(round(len(rows) / step), least), len(rows))
        places = (np.arange(count) + (start + 0.5) / step) * len(rows) / count
        kept.append(rows[places.astype(int)])
    return np.sort(np.concatenate(kept))


def _variance(measurement: Measurement, cohort: Cohort, parts: list[_Part]) -> float:
    """Return the noise variance of filters that learn from a part, over the pilot's."""
    key, correlations = measurement.analysis.components[0], []
    for part in parts:
        for name, result in _measured(measurement, cohort, part).results.items():
            whole, rows = measurement.results[name], part[name]
            is_used = ~whole.trials.is_outlier[rows] & ~result.trials.is_outlier
            pair = whole.components[key].amplitude[rows], result.components[key].amplitude
            levels = whole.trials.labels.true.levels[0, rows]
            noise = centred(np.column_stack(pair)[is_used], levels[is_used])
            correlations.append(np.corrcoef(noise.T)[0, 1])
    return float(np.clip(np.mean(correlations), 0.1, 1) ** -2)


def _measured(measurement: Measurement, cohort: Cohort, part: _Part) -> Measurement:
    """Measure some trials of some people, with the labels and folds that they had."""
    labels = [own.trials.labels for own in measurement.results.values()]
    width = max(own.true.covariates.shape[1] for own in labels)
    people = {}
    for name, rows in part.items():
        table = _described(measurement.results[name].trials.labels, width)
        people[name] = Prepared(cohort.people[name], _picked, (table, rows))
    analysis = _reading_labels(measurement.analysis, labels, width)
    source = people if cohort.is_group else people[None]
    # The pilot has given its warnings already.
    with collect_warnings(), mne.use_log_level("error"):
        smaller = Cohort(source, analysis, n_jobs=cohort.runner.n_jobs)
        return measure(smaller, keep_details=False)[0]


def _described(labels: Labels, width: int) -> pd.DataFrame:
    """Return the labels as metadata, which follow their trials as masks would not."""
    known = labels.true.covariates
    covariates = np.pad(known, ((0, 0), (0, width - known.shape[1])))
    table = pd.DataFrame(covariates).add_prefix("covariate_")
    return table.assign(level=labels.true.levels[0], value=labels.values, fold=labels.folds)


def _reading_labels(analysis: Analysis, labels: list[Labels], width: int) -> Analysis:
    """Return the settings for epochs with that metadata."""
    first, contrast = labels[0].true, analysis.contrast
    if first.is_continuous:
        contrast = "value"
    elif contrast is not None:
        levels = range(first.n_levels)
        contrast = {f"level == {k}": first.values[first.levels == k][0] for k in levels}
    return replace(
        analysis,
        contrast=contrast,
        covariates=[f"covariate_{number}" for number in range(width)] or None,
        groups="fold",
        cv=max(int(own.folds.max()) + 1 for own in labels),
        behavior=None,
        behavior_on=None,
    )


def _picked(epochs: mne.BaseEpochs, labels: pd.DataFrame, rows: Array) -> mne.BaseEpochs:
    if len(epochs) != len(labels):
        raise ValueError("These epochs have changed since the study was fitted. Fit it again.")
    picked = epochs[rows]
    picked.metadata = labels.iloc[rows]
    return picked
