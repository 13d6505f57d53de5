"""How much noisier the filter gets with fewer trials, and with fewer people.

The pilot is measured again on parts of itself. If a filter that has learned from less
were the full one plus noise, the correlation of their amplitudes would be the share of
the effect size that is left. That holds in a group. For a person alone it is the least
that is left, since with few trials the guides take over, for neither better nor worse.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import mne
import numpy as np
import pandas as pd
from scipy.special import softmax

from ..._io.people import Prepared
from ..._runtime.messages import collect_warnings, progress
from ...components.fit import LEAST_TRIALS
from ...core.residuals import centred
from ...core.typing import Array
from ..analysis import Analysis
from ..cohort import Cohort
from ..labels import Labels
from ..measurement import Measurement, measure

# Trials are thinned to a half, a quarter and so on, while that leaves at most this
# share.
_WORTH_A_FIT = 0.8
_STEPS = (2, 4, 8, 16)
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
        learns, is_group = (
            measurement.analysis.learns_template,
            measurement.subjects.any(),
        )
        template = _template_share(measurement, cohort) if learns and is_group else 0.0
        shares, variances = [1.0], [1.0]
        for parts, share in progress(list(_thinnings(measurement, least)), "Planning"):
            variance = _inflation(measurement, cohort, parts)
            shares.append(share)
            variances.append(max(variance, variances[-1], 1 + template))
        learning = cls(tuple(shares), tuple(variances), template)
        if learns and not is_group:
            return replace(learning, template=learning._learned)
        return learning

    @property
    def _learned(self) -> float:
        """The share of the pilot's variance that endless trials would remove."""
        if len(self.shares) == 1:
            return 0.0
        growth = (self.variances[1] - 1) / (1 / self.shares[1] - 1)
        return min(growth, _MOST_NOISE)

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


def _thinnings(
    measurement: Measurement, least: float
) -> Iterator[tuple[list[_Part], float]]:
    """Yield ways to keep every second, fourth, ... trial, with the share kept."""
    labels = {name: own.trials.labels for name, own in measurement.results.items()}
    last = 1.0
    for step in _STEPS:
        starts = range(min(step, -(-_ENOUGH_RECORDINGS // len(labels))))
        parts = [
            {k: _thinned(own, step, s) for k, own in labels.items()} for s in starts
        ]
        share = 1 / np.mean(
            [
                _count(own, slice(None)) / _count(own, parts[0][k])
                for k, own in labels.items()
            ]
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


def _template_share(measurement: Measurement, cohort: Cohort) -> float:
    """Return the share of the noise that comes from the template that others lend."""
    halves: list[_Part] = [{}, {}]
    subjects = measurement.subjects
    for (name, own), number in zip(measurement.results.items(), subjects, strict=True):
        halves[number % 2][name] = np.arange(len(own.trials.rows))
    n_people = subjects.max() + 1
    growth = (n_people - 1) / (n_people / 2 - 1)
    added = _inflation(measurement, cohort, halves) - 1
    return float(min(added / (growth - 1), _MOST_NOISE))


def _inflation(measurement: Measurement, cohort: Cohort, parts: list[_Part]) -> float:
    """Return the noise variance of filters that learn from a part, over the pilot's."""
    rows = _compared(measurement, cohort, parts)
    if measurement.subjects.any():
        # A mean of variances, in which a person whose filter fails counts as in a test.
        return float(np.mean(np.fmax(rows[:, 0], np.sqrt(1 - _MOST_NOISE)) ** -2))
    correlation, rest, variance, size = rows.mean(axis=0)
    # Folds that learn from each other double the variance of an effect.
    error = (
        np.sqrt(2 * variance / len(rows)) / abs(size) if size and variance else np.inf
    )
    return _retained(np.clip(correlation, 0.1, 1), rest / (size or 1), error) ** -2


def _retained(correlation: float, rest: float, error: float) -> float:
    """Return the share of the effect size that is left, between the correlation and 1.

    It is the correlation plus the ``rest``, as far as the pilot can tell that.
    """
    shares = np.linspace(correlation, 1, 201)
    return float(shares @ softmax(-0.5 * ((shares - correlation - rest) / error) ** 2))


def _compared(measurement: Measurement, cohort: Cohort, parts: list[_Part]) -> Array:
    """Compare the amplitudes of filters that learn from a part with the pilot's.

    Each recording gives a row: their correlation within conditions, the effect on what
    the pilot's do not predict of them, its variance, and the pilot's own effect.
    """
    key, rows = measurement.analysis.components[0], []
    for part in parts:
        for name, result in _measured(measurement, cohort, part).results.items():
            whole, kept = measurement.results[name], part[name]
            true, amplitudes = whole.trials.labels.true, whole.components[key].amplitude
            is_used = ~whole.trials.is_outlier[kept] & ~result.trials.is_outlier
            pair = np.column_stack([amplitudes[kept], result.components[key].amplitude])
            noise = centred(pair[is_used], true.levels[0, kept][is_used])
            spreads, correlation = noise.std(axis=0), np.corrcoef(noise.T)[0, 1]
            rest = pair / spreads @ [-correlation, 1]
            effect, error, _ = true.of_trials(kept).estimate(rest, is_used)
            size = whole.trials.estimate(amplitudes)[0] / spreads[0]
            rows.append((correlation, effect[0], error[0] ** 2, size))
    return np.array(rows)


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
    return table.assign(
        level=labels.true.levels[0], value=labels.values, fold=labels.folds
    )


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


def _picked(
    epochs: mne.BaseEpochs, labels: pd.DataFrame, rows: Array
) -> mne.BaseEpochs:
    if len(epochs) != len(labels):
        raise ValueError(
            "These epochs have changed since the study was fitted. Fit it again."
        )
    picked = epochs[rows]
    picked.metadata = labels.iloc[rows]
    return picked
