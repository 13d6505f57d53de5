"""Shuffled and shifted labels, and the thresholds and p-values that they give."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias

import numpy as np

from .typing import Array

# A draw that repeats the observed labels must tie with them, despite rounding.
_TIE = 1e-9
# People can tie, as when all are classified perfectly.
_LEAST_ERROR = 1e-6

Progress: TypeAlias = Callable[[list[slice], str], Iterable[slice]]


def quietly(batches: list[slice], label: str) -> Iterable[slice]:
    """Go through batches of work without showing progress."""
    return batches


def shuffled_labels(
    labels: Array, n_draws: int, rng: np.random.Generator, groups: Array | None = None
) -> Array:
    """Return (draws, trials) permutations of the labels, within groups if given."""
    draws = np.tile(labels, (n_draws, 1))
    groups = np.zeros(len(labels)) if groups is None else groups
    for group in np.unique(groups):
        draws[:, groups == group] = rng.permuted(draws[:, groups == group], axis=1)
    return draws


def reversals(n_people: int, n_draws: int, rng: np.random.Generator) -> Array:
    """Return (draws, people) signs; if there are no more, all but the observed ones."""
    if n_people < 63 and 2**n_people - 1 <= n_draws:
        bits = np.arange(1, 2**n_people)[:, None] >> np.arange(n_people) & 1
        return 1 - 2 * bits
    return rng.choice([-1, 1], (n_draws, n_people))


def standard_error(scores: Array) -> Array:
    """Return the error of the mean over the first axis, which is people."""
    return np.maximum(scores.std(axis=0, ddof=1) / np.sqrt(len(scores)), _LEAST_ERROR)


def recombined_t(gains: Array, n_draws: int, rng: np.random.Generator) -> Array:
    """Return (draws, tests) t over people, in draws of one labelling for each person.

    ``gains`` is (people, labellings, tests). The true labels are among the labellings,
    which makes a test exact however few those are.
    """
    drawn = rng.integers(gains.shape[1], size=(len(gains), n_draws))
    each = (np.take_along_axis(test, drawn, 1) for test in gains.transpose(2, 0, 1))
    return np.column_stack([own.mean(axis=0) / standard_error(own) for own in each])


def random_shifts(length: int, n_draws: int, rng: np.random.Generator) -> Array:
    """Return steps by which to rotate a series.

    All are equally likely, the small ones too: without those a test would be liberal.
    """
    return rng.integers(length, size=n_draws)


def shifted_orders(
    runs: Array, n_draws: int, rng: np.random.Generator
) -> Iterator[Array]:
    """Yield indices that rotate each run of a series by a random step of its own."""
    members = [np.flatnonzero(runs == run) for run in np.unique(runs)]
    for _ in range(n_draws):
        order = np.empty(len(runs), int)
        for rows in members:
            order[rows] = np.roll(rows, random_shifts(len(rows), 1, rng))
        yield order


def check_draws(n_draws: int, alpha: float) -> None:
    """Raise unless so many draws can give a p-value as small as ``alpha``."""
    if not 0 < alpha < 1:
        raise ValueError(f"alpha must lie between 0 and 1; got {alpha!r}.")
    least = int(np.ceil(1 / alpha - _TIE)) - 1
    if not isinstance(n_draws, int | np.integer) or n_draws < least:
        raise ValueError(
            f"n_permutations must be a whole number, at least {least} for "
            f"alpha={alpha:g}; got {n_draws!r}."
        )


def null_threshold(null: Array, alpha: float) -> float:
    """Return the value above which a statistic has p <= alpha."""
    n_above = int(alpha * (len(null) + 1) + _TIE)
    return float(_tie_limits(null)[-n_above])


def null_pvalues(null: Array, observed: Array | float) -> Array:
    """Return the share of draws, the observed one included, that are as large.

    Statistics may have either sign. For a two-sided test, pass their magnitudes.
    """
    n_below = np.searchsorted(_tie_limits(null), observed)
    pvalues = (1 + len(null) - n_below) / (1 + len(null))
    return np.where(np.isnan(observed), np.nan, pvalues)[()]


def _tie_limits(null: Array) -> Array:
    """Return, in order, the largest value that still ties with each draw."""
    sizes = np.abs(null[np.isfinite(null)])
    # A draw near zero has the rounding error of a typical one.
    floor = _TIE**1.5 * np.median(sizes) if len(sizes) else 0.0
    return np.sort(null * (1 + _TIE * np.sign(null)) + floor)
