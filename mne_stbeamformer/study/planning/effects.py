"""The effect that a plan is about, as the pilot shows it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._runtime.messages import listing
from ...core.contrast import Labellings
from ...core.typing import Array
from ..measurement import Measurement
from ..table import Trials


@dataclass(frozen=True)
class Effect:
    """A mean effect, its standard ``error``, and the variance of one person's.

    ``variance`` is known with ``freedom``. Of it, ``noise`` comes from the trials, of
    which people have ``n_trials``. For a person alone it is all noise. The share
    ``spent`` of those trials goes into fitting a slope, and not into its precision.
    """

    size: float
    error: float
    variance: float
    freedom: int
    noise: float
    n_trials: float
    spent: float

    @classmethod
    def of(
        cls,
        measurement: Measurement,
        values: list[Array],
        labels: list[Labellings],
        groups: Array | None = None,
    ) -> "Effect":
        """Average the contrast of each recording's values, or subtract two groups'."""
        trials = [own.trials for own in measurement.results.values()]
        each = [
            own.estimate(measure, ~known.is_outlier)
            for own, measure, known in zip(labels, values, trials, strict=True)
        ]
        subjects, usual = measurement.subjects, usual_count(measurement)
        visits = np.bincount(subjects)
        effects = np.bincount(subjects, [own[0][0] for own in each]) / visits
        errors = np.array([own[1][0] for own in each]) / visits[subjects]
        noise = np.sum(errors**2) / len(visits)
        # In the planned study, everyone has the same number of trials.
        usual_noise = (
            errors**2 @ [trial_count(own) / usual for own in trials] / len(visits)
        )
        spent = float(np.median([*map(_spent, labels)]))
        if len(visits) == 1:
            freedom = sum(own[2] for own in each)
            size, error = effects[0], np.sqrt(noise)
            return cls(size, error, usual_noise, freedom, usual_noise, usual, spent)
        classes = np.zeros(len(visits), int) if groups is None else groups
        counts = np.bincount(classes)
        means = np.bincount(classes, effects) / counts
        freedom = len(effects) - len(counts)
        variance = np.sum((effects - means[classes]) ** 2) / freedom
        size = means[0] if groups is None else means[1] - means[0]
        error = np.sqrt(variance * np.sum(1 / counts))
        # People may happen to agree better than their noise allows. New ones will not.
        variance = max(variance - noise, 0) + usual_noise
        return cls(size, error, variance, freedom, usual_noise, usual, spent)


def _spent(labels: Labellings) -> float:
    """Return the share of trials that a slope on a random predictor loses.

    Its variance goes with 1 / (trials - other terms - 2).
    """
    if not labels.is_continuous:
        return 0.0
    others = np.c_[np.ones(len(labels.covariates)), labels.covariates]
    others = others[labels.is_inside]
    return min((np.linalg.matrix_rank(others) + 2) / len(others), 0.5)


def trial_count(trials: Trials) -> float:
    """Return the mean trials per condition, or all if there are no conditions."""
    true = trials.labels.true
    return float(true.is_inside.sum() / true.n_levels or len(true.is_inside))


def usual_count(measurement: Measurement) -> float:
    """Return the median of :func:`trial_count`, as a whole number."""
    counts = [trial_count(own.trials) for own in measurement.results.values()]
    return float(np.round(np.median(counts)))


def slope_labels(
    measurement: Measurement, table: pd.DataFrame, name: str
) -> list[Labellings]:
    """Return each recording's predictor, adjusted for the study's contrast."""
    column = _column(measurement, table, name, "slope")
    if not pd.api.types.is_numeric_dtype(column.infer_objects()):
        raise ValueError(
            f"slope={name!r} must be a column of numbers. Code two levels as 0 and 1."
        )
    found, numbers = [], column.to_numpy(float, na_value=np.nan)
    for (who, own), values in zip(
        measurement.results.items(), _by_recording(measurement, numbers), strict=True
    ):
        true, is_known = own.trials.labels.true, np.isfinite(values)
        values = np.where(is_known, values, 0)
        adjusted = true.levels[0, :, None] == np.arange(true.n_levels)
        adjusted = np.c_[adjusted, true.values[0], true.covariates]
        design = np.c_[np.ones(len(values)), adjusted][
            is_known & ~own.trials.is_outlier
        ]
        used = values[is_known & ~own.trials.is_outlier]
        rest = used - design @ np.linalg.lstsq(design, used)[0]
        if not np.linalg.norm(rest) > 1e-6 * np.linalg.norm(used):
            whose = "" if who is None else f" in subject {who!r}"
            raise ValueError(
                f"The slope of {name!r} cannot be estimated{whose}: it needs values "
                "that vary from trial to trial, apart from the contrast. For something "
                "that differs between people, use group."
            )
        levels = is_known[None] - 1
        found.append(Labellings(values[None], levels, true.classes, True, 1, adjusted))
    return found


def group_numbers(measurement: Measurement, table: pd.DataFrame, name: str) -> Array:
    """Return 0 or 1 for each person."""
    codes, levels = pd.factorize(_column(measurement, table, name, "group"))
    counts = [len(own.trials.rows) for own in measurement.results.values()]
    pairs = np.unique(np.c_[np.repeat(measurement.subjects, counts), codes], axis=0)
    groups = pairs[:, 1]
    is_usable = len(pairs) == measurement.subjects.max() + 1 and len(levels) == 2
    if not is_usable or groups.min() < 0 or np.bincount(groups).min() < 2:
        raise ValueError(
            f"group={name!r} must put each person in one of two groups, of two people "
            f"or more; it has {listing(levels)}. For groups that the pilot lacks, give "
            "group=True, and the difference between them as effect."
        )
    return groups


def _column(
    measurement: Measurement, table: pd.DataFrame, name: str, argument: str
) -> pd.Series:
    if not isinstance(name, str) or name not in table:
        raise ValueError(
            f"{argument}={name!r} is not a column of the study's table, which has "
            f"{listing(table.columns, 20)}."
        )
    counts = (len(own.trials.rows) for own in measurement.results.values())
    return table[name].reindex(range(sum(counts)))


def _by_recording(measurement: Measurement, values: Array) -> list[Array]:
    counts = [len(own.trials.rows) for own in measurement.results.values()]
    return np.split(values, np.cumsum(counts)[:-1])
