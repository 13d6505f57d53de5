"""Decode one person's direction with decoders trained on their own other folds."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._runtime.messages import progress
from ...core.nulls import null_pvalues
from ...core.typing import Array
from ..rows import Rows
from .bit_rates import bits_per_trial
from .circular import circular_bits
from .cross_decoding import (
    Problem,
    Scored,
    check_shiftable,
    make_problem,
    shifted_stretches,
)
from .decoded import DirectionDecoding
from .pairs import pair_problems, pair_table
from .settings import Labels, Settings

# A group's test draws among all people's shifts, so a few of each are plenty.
_SHIFTS_FOR_GROUP = 9


class Member(NamedTuple):
    """A person's result, and what a group's test needs beside it.

    ``unrelated`` is the score that their predictions get with shifted targets, first
    for all directions and then for each pair. It is NaN if a shift changes nothing.
    ``refitted`` has those scores for each shift after which all was fitted anew.
    """

    result: DirectionDecoding
    unrelated: Array
    refitted: Array

    @property
    def power(self) -> Array | None:
        """The band power, by which a copy of a recording is recognised."""
        return self.result._power


def decode_person(
    inst: Any, labels: Labels, settings: Settings, in_group: bool = False
) -> Member:
    """Decode one Raw or Epochs."""
    return decode_rows(settings.rows(inst, labels.target), labels, settings, in_group)


def decode_rows(
    rows: Rows,
    labels: Labels,
    settings: Settings,
    in_group: bool = False,
    extra: Array | None = None,
) -> Member:
    """Decode rows of band power. ``extra`` holds further (rows, features) values."""
    decoder, scale = settings.decoder, settings.standardizes
    problem = make_problem(
        rows, labels.target, decoder, settings.cv, labels.groups, scale=scale
    )
    pairs = pair_problems(problem, decoder, scale) if settings.pairwise else []
    features = settings.split_features(rows, problem)
    if extra is not None:
        features = [np.hstack([features[0], extra])] * len(features)
    stretches = problem.folds
    if in_group or settings.n_shifts:
        stretches = shifted_stretches(rows, problem, labels.groups, labels.blocks)
    if settings.n_shifts:
        check_shiftable(problem, stretches)

    n_shifts = settings.n_shifts
    if in_group and rows.continuous:
        n_shifts = n_shifts or _SHIFTS_FOR_GROUP
    shifts = n_shifts, np.random.default_rng(settings.rng)
    whole = problem.cross_validate(features, stretches, *shifts)
    scores = [
        pair.cross_validate([own[kept] for own in features], stretches[kept], *shifts)
        for kept, pair in progress(pairs, "Pairs of directions")
    ]
    unrelated = np.array([own.unrelated for own in (whole, *scores)])
    refitted = np.column_stack([own.null for own in (whole, *scores)])
    # So few shifts would give the person a p-value that can never be small.
    whole, *scores = (
        own._replace(null=own.null[: settings.n_shifts]) for own in (whole, *scores)
    )
    result = replace(
        as_result(problem, whole, rows.seconds),
        pairs=pair_table([pair for _, pair in pairs], scores) if pairs else None,
        _power=settings.power(rows),
        _info=rows.info,
    )
    return Member(result, unrelated, refitted)


def as_result(
    problem: Problem, scored: Scored, times: Array | None
) -> DirectionDecoding:
    """Return one person's predictions with their score, bits and p-value."""
    true, predicted, score = problem.target.copy(), scored.predicted, scored.score
    if problem.classes is None:
        error, accuracy, bits = score, None, circular_bits(true, predicted)
        pvalue = null_pvalues(-scored.null, -score)
    else:
        error, accuracy = None, score
        bits = float(bits_per_trial(score, len(problem.classes)))
        pvalue = null_pvalues(scored.null, score)
        true, predicted = problem.classes[true], problem.classes[predicted]
    return DirectionDecoding(
        true=true,
        predicted=predicted,
        times=times,
        folds=problem.folds,
        error=error,
        accuracy=accuracy,
        bits=bits,
        null=scored.null,
        pvalue=float(pvalue) if len(scored.null) else None,
    )
