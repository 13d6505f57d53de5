"""Warnings of what can bias latencies."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import stats

from .._runtime.messages import listing, warn
from ..core.typing import Array
from .math.latency import Estimates
from .math.latency_model import Doubts

CONDITIONS = "the type of event"
# The relative standard error from which the size of a latency effect is in doubt.
_DOUBTFUL_SIZE = 0.2
# Single trials contradict the mean from this z, and by this share of the amplitude. In
# real noise they tend to overstate the amplitude, by up to this z in each person.
_CLEAR, _LEAST_SHARE, _OVERSTATED = 2.5, 0.1, 0.5
# A latency effect at this p-value gets a warning if its size may be off by this share,
# which is the end of a 90% interval.
_EFFECT, _MOST_DOUBT, _REACH = 0.05, 0.3, 1.645
# Amplitudes differ below this ratio, and below this p-value over all columns.
_SIMILAR, _CHANCE = 0.75, 0.01
# A number with more levels is split at its median. A level needs so many trials.
_MOST_LEVELS, _FEWEST_TRIALS = 6, 10


@dataclass(frozen=True)
class Timing:
    """One person's table, and what the checks need of the trials without artefacts.

    ``design`` holds their metadata, and their event types in the column ``CONDITIONS``.
    """

    table: pd.DataFrame
    design: pd.DataFrame
    amplitudes: Array
    doubts: Doubts
    is_weak: bool


def warn_of_weakness(found: Estimates, is_cut_off: bool) -> bool:
    """Warn if a person's component is unclear, and say if it cannot be timed at all."""
    if not abs(found.amplitudes.mean()) > 3 * stats.sem(found.amplitudes):
        warn(
            "The component is too weak in the mean of these trials to be timed, so do "
            "not rely on the latencies. Check the template, and give only epochs that "
            "hold the component."
        )
        return True
    if is_cut_off:
        warn(
            "The range of shifts is narrow for this component, so latencies may be cut "
            "off. Raise max_shift, or align the template first."
        )
    elif (error := found.doubts.size_error) > _DOUBTFUL_SIZE:
        warn(
            "The component is hard to tell from activity that does not move, so the "
            f"size of any latency effect is uncertain by {error:.0%}, which its "
            "interval does not show. Tests of whether there is one hold. For its "
            "size, pool several people."
        )
    return False


def warn_of_biases(people: list[Timing]) -> None:
    """Warn of biases that people share, which one person's trials may not reveal."""
    if people := [own for own in people if not own.is_weak]:
        if not _warn_of_fixed_peak([own.doubts for own in people]):
            _warn_of_unproven_size(people)
        _warn_of_amplitudes(people)


def _warn_of_fixed_peak(doubts: list[Doubts]) -> bool:
    z = np.array([own.z for own in doubts])
    change = np.median([own.size_ratio for own in doubts]) - 1
    is_small = change < 0
    evidence = np.sum(-z if is_small else z - _OVERSTATED) / np.sqrt(len(z))
    is_clear = bool(evidence > _CLEAR and abs(change) > _LEAST_SHARE)
    if is_clear:
        warn(
            "A peak that does not move seems to lie under the component: the part "
            f"that moves from trial to trial is {'smaller' if is_small else 'larger'} "
            "than the average shows. Latency effects then come out too "
            f"{'small' if is_small else 'large'}, unless they move both peaks. Tests "
            "of whether there is one hold. If you know that peak, give it as nulls."
        )
    return is_clear


def _warn_of_unproven_size(people: list[Timing]) -> None:
    """Warn of a latency effect if the trials cannot rule out a large fixed peak."""
    known = [own.doubts for own in people if abs(own.doubts.z) > 0]
    if not known:
        return
    changes = np.array([own.size_ratio - 1 for own in known])
    precisions = (np.array([own.z for own in known]) / changes) ** 2
    change, error = np.average(changes, weights=precisions), precisions.sum() ** -0.5
    if abs(change) + _REACH * error <= _MOST_DOUBT:
        return
    each = (own.table["latency_unshrunk"][own.design.index] for own in people)
    latencies = np.concatenate([own - own.mean() for own in each])
    design = pd.concat([own.design for own in people], ignore_index=True)
    if found := [
        name
        for name, column in design.items()
        if _differ(_by_level(latencies, column), _EFFECT)
    ]:
        what = CONDITIONS if CONDITIONS in found else listing(found)
        warn(
            f"The latency goes with {what}, and tests of that hold. But the size of "
            f"the effect may be off by {_MOST_DOUBT:.0%} or more, because these trials "
            "cannot rule out a peak under the component that does not move. For the "
            "size, pool more people, or give that peak as nulls."
        )


def _warn_of_amplitudes(people: list[Timing]) -> None:
    size = np.mean([own.amplitudes.mean() for own in people])
    changes = np.concatenate([own.amplitudes - own.amplitudes.mean() for own in people])
    design = pd.concat([own.design for own in people], ignore_index=True)
    found = {
        name: means
        for name, column in design.items()
        if (means := _extremes(1 + changes / size, column, _CHANCE / design.shape[1]))
    }
    if not found:
        return
    name = (
        CONDITIONS
        if CONDITIONS in found
        else max(found, key=lambda k: np.ptp(found[k]))
    )
    least, most = found.pop(name)
    error = np.median([own.doubts.shift_error for own in people])
    what = "The conditions" if name == CONDITIONS else f"Trials that differ in {name!r}"
    also = f" The amplitude also goes with {listing(found)}." if found else ""
    warn(
        f"{what} differ in amplitude, from {size * least:.2f} to {size * most:.2f} "
        "templates. That can shift their latencies apart by about "
        f"{np.ceil(2000 * error * (most - least)):.0f} ms, and changes the size of "
        "latency effects. Compare only trials of similar amplitude, or trust only "
        f"larger effects.{also}"
    )


def _extremes(
    amplitudes: Array, column: pd.Series, chance: float
) -> tuple[float, float] | None:
    """Return the least and the largest mean over a column's levels, if they differ."""
    samples = _by_level(amplitudes, column)
    # Nobody asks for the latency of a condition without the component.
    largest = max((own.mean() for own in samples), default=0)
    samples = [own for own in samples if own.mean() > largest / 4]
    if not _differ(samples, chance):
        return None
    least = min(own.mean() for own in samples)
    return (least, largest) if least < _SIMILAR * largest else None


def _by_level(values: Array, column: pd.Series) -> list[pd.Series]:
    """Return the values at each of a column's levels that has enough trials."""
    is_known = column.notna().to_numpy()
    values, column = values[is_known], column[is_known]
    is_number = pd.api.types.is_any_real_numeric_dtype(column)
    if is_number and column.nunique() > _MOST_LEVELS:
        column = column.rank(pct=True) > 0.5
    levels = pd.Series(values).groupby(column.astype(str).to_numpy())
    return [own for _, own in levels if len(own) >= _FEWEST_TRIALS]


def _differ(samples: list[pd.Series], chance: float) -> bool:
    return len(samples) > 1 and bool(stats.f_oneway(*samples).pvalue < chance)
