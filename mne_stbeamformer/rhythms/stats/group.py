"""Decode each person of a group, and test the group's mean over people."""

from typing import Any

import numpy as np
import pandas as pd

from ..._io.people import subject_means
from ..._io.runner import Runner
from ..._runtime.messages import listing, warn
from ...core.nulls import null_pvalues
from ...core.typing import Array
from ..math.corrections import recombined_changes, reversed_means
from .cohort import require_same_directions, run_people
from .decoded import DirectionDecoding
from .one_person import decode_person
from .pairs import with_pvalues
from .settings import Labels, Settings


def decode_group(
    people: dict[Any, Any], labels: Labels, settings: Settings, runner: Runner
) -> DirectionDecoding:
    """Decode each person from their own data, so that their scores are independent."""
    members = run_people(decode_person, people, labels, (settings, True), runner)
    results = {name: member.result for name, member in members.items()}
    require_same_directions(
        {n: np.unique(r.true) if r.error is None else None for n, r in results.items()}
    )
    if settings.pairwise:
        require_same_directions(
            {n: np.unique(_pairs(r)[["first", "second"]]) for n, r in results.items()},
            "directions",
        )
    unrelated = np.array([member.unrelated for member in members.values()])
    if len(stuck := np.flatnonzero(np.isnan(unrelated[:, 0]))):
        warn(
            f"The target of subject {listing(list(results)[i] for i in stuck)} never "
            "changes within a fold and block, so they add nothing to the group's "
            "p-value. Give folds, groups or blocks that hold several directions."
        )
    scores = np.array([_scores(result) for result in results.values()])
    gains = subject_means(np.nan_to_num(scores - unrelated), results)
    null = np.zeros((0, scores.shape[1]))
    if len(gains) > 1 and len(stuck) < len(results):
        if next(iter(results.values())).times is None:
            changes = reversed_means(gains, settings.rng) - gains.mean(axis=0)
        else:
            # With a slow target the gains are skewed, so signs cannot be reversed.
            refitted = [member.refitted for member in members.values()]
            each = np.concatenate([scores[:, None], refitted], axis=1)
            changes = recombined_changes(subject_means(each, results), settings.rng)
        null = subject_means(scores, results).mean(axis=0) + changes
    return combine(results, null)


def combine(
    results: dict[Any, DirectionDecoding], null: Array, scaled: bool = True
) -> DirectionDecoding:
    """Return the group's result.

    ``null`` has its mean score in each draw: for all directions, then for each pair.
    ``scaled`` says whether the correction divides each pair by its null's spread.
    """
    each = list(results.values())
    score, *of_pairs = subject_means([_scores(r) for r in each], results).mean(axis=0)
    has_angles, pairs = each[0].error is not None, None
    if of_pairs:
        n_trials = sum(_pairs(result)["n_trials"] for result in each)
        table = _pairs(each[0]).assign(n_trials=n_trials, accuracy=of_pairs)
        pairs = with_pvalues(table, null[:, 1:], scaled)
    better = -1 if has_angles else 1
    pvalue = float(null_pvalues(better * null[:, 0], better * score))

    def joined(attribute: str) -> Array:
        return np.concatenate([getattr(result, attribute) for result in each])

    return DirectionDecoding(
        true=joined("true"),
        predicted=joined("predicted"),
        times=None if each[0].times is None else joined("times"),
        folds=joined("folds"),
        error=float(score) if has_angles else None,
        accuracy=None if has_angles else float(score),
        bits=float(subject_means([r.bits for r in each], results).mean()),
        null=null[:, 0],
        pvalue=pvalue if len(null) else None,
        pairs=pairs,
        people=results,
    )


def _scores(result: DirectionDecoding) -> list[Any]:
    """Return the score for all directions, and then that of each pair."""
    whole = result.accuracy if result.error is None else result.error
    return [whole, *(() if result.pairs is None else result.pairs["accuracy"])]


def _pairs(result: DirectionDecoding) -> pd.DataFrame:
    assert result.pairs is not None
    return result.pairs
