"""A contrast's statistic under shuffled trials, or under reversed people."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._io.people import naming, subject_numbers
from .._mne.exchangeable import Blocks
from .._runtime.memory import check_draw_memory
from .._runtime.messages import check_option, collect_warnings, progress, warn
from ..core.batches import blocks as in_blocks
from ..core.contrast import Labellings, t_values
from ..core.nulls import reversals
from ..core.typing import Array
from ..overlap.corrected import NOT_EXCHANGEABLE
from .analysis import Analysis
from .labels import Exchange
from .measurement import Measurement, Scorer
from .table import Trials

FEWEST_PEOPLE = 6
# Each permutation keeps an effect, its error and its freedom, and pooling copies them.
VALUES_PER_PERSON = 12
_NO_EXCHANGE = (
    "No block holds both sides of the contrast within a fold, so no label can be "
    "exchanged. Use larger blocks, or test a group with level='people'."
)


@dataclass(frozen=True)
class Outcome:
    """The statistic under the true labels, and then under each of the others.

    ``effects`` and ``errors`` hold the effect in templates, and at the template's peak.
    ``names`` are the recordings that took part.
    """

    statistics: Array
    effects: Array
    errors: Array
    freedom: int
    names: list[Any]


def check_test(analysis: Analysis, level: str | None, count: int) -> None:
    """Raise, before any work is done, if no test can be run."""
    if analysis.contrast is None:
        raise ValueError("contrast is None. Give the two sides to compare.")
    if level is not None:
        check_option("level", level, ("trials", "people"))
    if not isinstance(count, int | np.integer) or count < 1:
        raise ValueError(f"n_permutations must be 1 or more; got {count!r}.")
    # A test over people stops once it has tried every reversal.
    if level == "trials":
        check_draw_memory(count, VALUES_PER_PERSON)


def exchanges(measurement: Measurement, blocks: Blocks) -> dict[Any, Exchange]:
    """Return which of each person's trials may swap labels."""
    found = {}
    for name, own in measurement.results.items():
        with naming(name):
            found[name] = Exchange.of(own.trials.labels, ~own.trials.is_outlier, blocks)
    return found


def possible_levels(measurement: Measurement, blocks: Blocks) -> list[str]:
    """Return the tests that can be run, the more general first if it has any power."""
    n_subjects = measurement.subjects.max() + 1
    found = exchanges(measurement, blocks).values()
    if measurement.is_corrected or not any(own.is_possible for own in found):
        return ["people"] if n_subjects > 1 else []
    return ["people", "trials"] if n_subjects >= FEWEST_PEOPLE else ["trials"]


def relabelled(
    measurement: Measurement,
    scorer: Scorer,
    level: str,
    count: int,
    blocks: Blocks,
    rng: np.random.Generator,
) -> dict[str, Outcome]:
    """Score everyone again under other labels, and pool them for each component."""
    people = {name: result.trials for name, result in measurement.results.items()}
    if level == "trials" and measurement.is_corrected:
        raise ValueError(NOT_EXCHANGEABLE)
    if level == "people":
        count = min(count, 2 ** int(measurement.subjects.max() + 1))
    n_estimates = len(people) * len(measurement.analysis.components)
    check_draw_memory(count, VALUES_PER_PERSON * n_estimates)
    if level == "people":
        tested, batches = list(people), _reversed(people, scorer, count, rng)
    else:
        usable = _exchangeable(exchanges(measurement, blocks), measurement.is_group)
        tested, batches = list(usable), _shuffled(people, usable, scorer, count, rng)
    parts: dict[Any, list[Array]] = {name: [] for name in tested}
    known = dict(scorer.cohort.runner.failures)
    for number, batch in enumerate(batches):
        for name in parts.keys() & batch.keys():
            # Each batch starts with the true labels.
            parts[name].append(batch[name][..., bool(number) :])
    for name, why in scorer.cohort.runner.failures.items():
        if name not in known and parts.pop(name, None) is not None:
            warn(f"Subject {name!r} is left out of the test. {why}")
    estimates = np.array([np.concatenate(own, axis=-1) for own in parts.values()])
    pool, outcomes = _over_people if level == "people" else _over_trials, {}
    for index, component in enumerate(measurement.analysis.components):
        heights = [measurement.results[n].components[component].height for n in parts]
        units = np.column_stack([np.ones(len(parts)), heights])
        pooled = pool(estimates[:, index], units, subject_numbers(parts))
        outcomes[component] = Outcome(*pooled, list(parts))
    return outcomes


# Each person's (components, values, labellings). The values are the effect, and for
# shuffled trials also its error and its freedom.
_Batches = Iterator[dict[Any, Array]]


def _shuffled(
    people: dict[Any, Trials],
    usable: dict[Any, Exchange],
    scorer: Scorer,
    count: int,
    rng: np.random.Generator,
) -> _Batches:
    # Each person's shuffles have a stream of their own, whatever the batches.
    streams = dict(zip(usable, rng.spawn(len(usable)), strict=True))
    for batch in progress(
        in_blocks(count, 1, scorer.batch_size("trials")), "Permutations"
    ):
        size = batch.stop - batch.start
        ones = np.ones(size + 1)
        labellings = {
            name: own.labels.true.flipped(ones) for name, own in people.items()
        }
        labellings |= {k: own.shuffled(size, streams[k]) for k, own in usable.items()}
        # The measurement has given its warnings already.
        with collect_warnings():
            amplitudes = scorer.shuffled(labellings)
        yield {
            name: _estimates(own, labellings[name], people[name])
            for name, own in amplitudes.items()
        }


def _reversed(
    people: dict[Any, Trials], scorer: Scorer, count: int, rng: np.random.Generator
) -> _Batches:
    subjects = subject_numbers(people)
    _check_reversible(people, subjects.max() + 1)
    draws = reversals(subjects.max() + 1, count, rng)
    batches = in_blocks(len(draws), 1, scorer.batch_size("people"))
    for batch in progress(batches, "Permutations"):
        # A person's visits are reversed together.
        signs = {
            k: np.r_[1, draws[batch, own]]
            for k, own in zip(people, subjects, strict=True)
        }
        with collect_warnings():
            effects = scorer.reversed(signs)
        yield {name: own.T[:, None] for name, own in effects.items()}


def _estimates(amplitudes: Array, labellings: Labellings, trials: Trials) -> Array:
    """Return (components, 3, labellings): the effect, its error and its freedom."""
    each = (
        labellings.estimate(own, ~trials.is_outlier)
        for own in np.moveaxis(amplitudes, 2, 0)
    )
    return np.array([np.broadcast_arrays(*own) for own in each])


def _over_trials(
    estimates: Array, units: Array, subjects: Array
) -> tuple[Array, Array, Array, int]:
    effects, errors, freedom = estimates.transpose(1, 0, 2)
    shares = 1 / np.bincount(subjects)[subjects] / (subjects.max() + 1)
    variances = (shares * errors[:, 0]) ** 2
    return (
        t_values(effects, errors).sum(axis=0) / np.sqrt(len(effects)),
        shares * effects[:, 0] @ units,
        np.sqrt(variances @ units**2),
        int(freedom[:, 0].sum()),
    )


def _over_people(
    estimates: Array, units: Array, subjects: Array
) -> tuple[Array, Array, Array, int]:
    visits = subjects == np.arange(subjects.max() + 1)[:, None]
    visits = visits / visits.sum(axis=1, keepdims=True)
    effects, sized = visits @ estimates[:, 0], visits @ (estimates[:, 0, :1] * units)
    root = np.sqrt(len(effects))
    return (
        t_values(effects.mean(axis=0), effects.std(axis=0, ddof=1) / root),
        sized.mean(axis=0),
        sized.std(axis=0, ddof=1) / root,
        len(effects) - 1,
    )


def _exchangeable(people: dict[Any, Exchange], is_group: bool) -> dict[Any, Exchange]:
    """Return those whose trials can be shuffled, and warn of any doubt about that."""
    usable = {name: own for name, own in people.items() if own.is_possible}
    if not usable:
        raise ValueError(_NO_EXCHANGE)
    for name in (name for name in people if name not in usable):
        warn(f"Subject {name!r} is left out of the test. {_NO_EXCHANGE}")
    if doubts := [own.doubts[0] for own in usable.values() if own.doubts]:
        whose = f"In {len(doubts)} of {len(usable)} recordings: " if is_group else ""
        warn(whose + doubts[0])
    return usable


def _check_reversible(people: dict[Any, Trials], n_subjects: int) -> None:
    if n_subjects < 2:
        raise ValueError(
            "level='people' needs a group, of six or more to reach p < 0.05. For one "
            "person, use level='trials'."
        )
    if n_subjects < FEWEST_PEOPLE:
        warn(
            f"With {n_subjects} people, a test over people may be unable to reach "
            "p < 0.05, however large the effect. level='trials' tests these people."
        )
    if abs(trend := np.mean([trials.labels.trend for trials in people.values()])) > 0.5:
        warn(
            "The conditions come in long blocks, in the same order for most people "
            f"(they correlate with time by {trend:.2f}). So slow drift, such as from "
            "fatigue, cannot be told from an effect. Counterbalance the order, or "
            "report it as a change over time."
        )
