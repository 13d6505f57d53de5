"""Decode each person with a decoder that was trained on all the others."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import mne
import numpy as np

from ..._io.people import subject_means, subject_numbers
from ..._io.runner import Runner
from ..._mne.channels import channel_types
from ..._runtime.memory import check_memory
from ..._runtime.messages import listing, progress, warn
from ..._runtime.workers import map_arrays
from ...core.folds import splits
from ...core.nulls import reversals
from ...core.typing import Array
from ..covariances import band_samples, recentred_features
from ..estimators.circular import CircularRegression
from ..math.ridge import standardize
from ..spectra import log_power
from .cohort import channel_columns, require_same_directions, run_people
from .cross_decoding import (
    Problem,
    check_shiftable,
    default_classifier,
    shifted_stretches,
    unfolded_problem,
)
from .decoded import DirectionDecoding
from .group import combine
from .one_person import as_result
from .pairs import directions, pair_problems, pair_table
from .settings import Labels, Settings


class Measured(NamedTuple):
    """One person's target, and their (rows, channels, ...) log power or samples."""

    problem: Problem
    values: Array
    stretches: Array
    times: Array | None
    power: Array
    info: mne.Info


@dataclass(frozen=True)
class Pool:
    """Everyone's problem as one, in which each subject is a fold.

    ``rows`` says which rows of each recording it holds.
    """

    problems: tuple[Problem, ...]
    rows: tuple[Array, ...]
    subjects: Array

    def predict(self, features: list[Array], signs: Array) -> list[Array]:
        """Return each recording's predictions, with each subject's features signed."""
        sizes = [len(rows) for rows in self.rows]
        folds = np.repeat(self.subjects, sizes)
        segments = np.concatenate([problem.segment for problem in self.problems])
        recording = np.repeat(np.arange(len(sizes)), sizes)
        pooled = replace(
            self.problems[0],
            target=np.concatenate([problem.target for problem in self.problems]),
            folds=folds,
            splits=splits(folds),
            segment=segments * len(sizes) + recording,
        )
        joined = np.vstack([x[r] for x, r in zip(features, self.rows, strict=True)])
        joined *= signs[folds, None]
        predicted = pooled.predict([joined] * len(pooled.splits))
        return np.split(predicted, np.cumsum(sizes)[:-1])

    def scores(self, features: list[Array], signs: Array) -> list[float]:
        """Return each recording's score."""
        predictions = zip(self.problems, self.predict(features, signs), strict=True)
        return [problem.score(predicted) for problem, predicted in predictions]


def decode_from_others(
    people: dict[Any, Any], labels: Labels, settings: Settings, runner: Runner
) -> DirectionDecoding:
    """Leave out one subject at a time, with all their visits."""
    measured = run_people(_measure, people, labels, (settings,), runner)
    subjects = subject_numbers(measured)
    if not subjects.any():
        raise ValueError(
            "train_on='others' needs two or more people, and there is only "
            f"{listing(measured)}. Give more, or leave train_on out."
        )
    pools = _pools(measured, subjects, settings)
    features = _shared_features(measured, settings)
    unchanged = np.ones(subjects.max() + 1)
    predictions = [
        pool.predict(features, unchanged) for pool in progress(pools, "Decoding")
    ]
    results = {}
    for index, (name, own) in enumerate(measured.items()):
        problem, *pairs = problems = [pool.problems[index] for pool in pools]
        shifts = settings.n_shifts, np.random.default_rng(settings.rng)
        whole, *scores = (
            part.judge(predicted[index], own.stretches[pool.rows[index]], *shifts)
            for part, pool, predicted in zip(problems, pools, predictions, strict=True)
        )
        results[name] = replace(
            as_result(problem, whole, own.times),
            folds=np.full(len(own.power), subjects[index]),
            pairs=pair_table(pairs, scores) if pairs else None,
            _power=own.power,
            _info=own.info,
        )
    null = _null(pools, features, list(measured), settings, runner)
    # This null widens with a pair's effect, so scaling would favour pairs without one.
    return combine(results, null, scaled=False)


def _measure(inst: Any, labels: Labels, settings: Settings) -> Measured:
    rows = settings.rows(inst, labels.target)
    problem = unfolded_problem(rows, labels.target, settings.decoder)
    if settings.pairwise:
        directions(problem, settings.decoder)
    stretches = problem.folds
    if settings.n_shifts:
        stretches = shifted_stretches(rows, problem, labels.groups, labels.blocks)
        check_shiftable(problem, stretches)
    power = settings.power(rows)
    if settings.features == "power":
        values = log_power(power, rows.info.ch_names)
    else:
        values = band_samples(rows)
    # The cache holds no estimators.
    problem = replace(problem, decoder=None)
    return Measured(problem, values, stretches, rows.seconds, power, rows.info)


def _pools(
    measured: dict[Any, Measured], subjects: Array, settings: Settings
) -> list[Pool]:
    """Return the pool of all directions, and then that of each pair."""
    problems = {name: own.problem for name, own in measured.items()}
    require_same_directions({name: own.classes for name, own in problems.items()})
    if settings.pairwise:
        require_same_directions(
            {n: directions(own, settings.decoder)[0] for n, own in problems.items()},
            "directions",
        )
    parts = []
    for problem in problems.values():
        decoder = settings.decoder
        if decoder is None:
            has_angles = problem.classes is None
            decoder = CircularRegression() if has_angles else default_classifier(False)
        own = [(np.arange(len(problem.target)), replace(problem, decoder=decoder))]
        if settings.pairwise:
            own += pair_problems(problem, settings.decoder, scale=False)
        parts.append(own)
    return [
        Pool(tuple(p for _, p in part), tuple(rows for rows, _ in part), subjects)
        for part in zip(*parts, strict=True)
    ]


def _shared_features(measured: dict[Any, Measured], settings: Settings) -> list[Array]:
    """Return features on the channels that all have, about each recording's own mean.

    People's power differs far more than attention changes it. No label is used here.
    """
    info, columns = channel_columns({name: own.info for name, own in measured.items()})
    is_shared = np.all(columns >= 0, axis=0)
    if not is_shared.all():
        names = np.array(info.ch_names)
        lacking = "; ".join(
            f"subject {name!r} lacks {listing(names[own < 0], 4)}"
            for name, own in zip(measured, columns, strict=True)
            if own.min() < 0
        )
        problem = (
            f"A decoder for everyone can use only the {is_shared.sum()} of "
            f"{len(names)} channels that are good in everyone: {lacking}. Call "
            "interpolate_bads(), or choose the channels with picks."
        )
        if not is_shared.any():
            raise ValueError(problem)
        warn(problem)
    n_channels, n_rows = is_shared.sum(), sum(len(m.power) for m in measured.values())
    n_features = n_channels if settings.standardizes else n_channels**2 / 2
    check_memory(
        48 * n_rows * n_features,
        "Training on the other people",
        "Take a longer step, or fewer channels",
    )
    values = (
        own.values[:, used]
        for own, used in zip(measured.values(), columns[:, is_shared], strict=True)
    )
    if settings.standardizes:
        return [standardize(own)[0] for own in values]
    return [recentred_features(own, channel_types(info)[is_shared]) for own in values]


def _null(
    pools: list[Pool],
    features: list[Array],
    names: list[Any],
    settings: Settings,
    runner: Runner,
) -> Array:
    """Return the group's (draws, pools) scores with some people's features reversed.

    Each person helps to train the others' decoders, so their scores rise and fall
    together, and a test must repeat the fits. Reversing a person turns their own effect
    round and keeps its size, so effects that people do not share are no evidence.
    """
    if not settings.n_shifts:
        return np.zeros((0, len(pools)))
    # Reversing everyone would change nothing, so the first subject stays as they are.
    n_others, rng = pools[0].subjects.max(), np.random.default_rng(settings.rng)
    draws = np.insert(reversals(int(n_others), settings.n_shifts, rng), 0, 1, axis=1)
    jobs = ((pools, features, signs) for signs in draws)
    scores = map_arrays(_scores, jobs, len(draws), runner.n_jobs, "Reversed people")
    return np.array([subject_means(own, names).mean(axis=0) for own in scores])


def _scores(pools: list[Pool], features: list[Array], signs: Array) -> Array:
    return np.transpose([pool.scores(features, signs) for pool in pools])
