"""Every pair of directions as a problem of its own, and the table of their scores."""

from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ...core.typing import Array
from ..math.corrections import family_pvalues
from .cross_decoding import Problem, Scored, check_classes, default_classifier

_MOST_DIRECTIONS = 16


def pair_problems(
    problem: Problem, decoder: Any, scale: bool
) -> list[tuple[Array, Problem]]:
    """Return the rows of each pair of directions, and its problem on the same folds.

    ``decoder`` is the user's own, or None.
    """
    classes, codes = directions(problem, decoder)
    check_classes(classes, codes, problem.splits)
    classifier = default_classifier(scale) if decoder is None else decoder
    whole = replace(problem, decoder=classifier, target=codes, classes=classes)
    return [_between(whole, pair) for pair in combinations(range(len(classes)), 2)]


def directions(problem: Problem, decoder: Any) -> tuple[Array, Array]:
    """Return the classes or the distinct angles, and each row's position among them."""
    if problem.classes is not None:
        return problem.classes, problem.target
    if decoder is not None:
        raise ValueError(
            f"pairwise=True tells two directions apart, and {type(decoder).__name__} "
            "is no classifier. Give a classifier, or no decoder."
        )
    # Whole turns and rounding errors make no other direction.
    degrees = np.round(np.rad2deg(problem.target), 3) % 360
    distinct, codes = np.unique(np.round(degrees, 3), return_inverse=True)
    if not 2 <= len(distinct) <= _MOST_DIRECTIONS:
        raise ValueError(
            f"pairwise=True needs 2 to {_MOST_DIRECTIONS} directions, and the target "
            f"has {len(distinct)}. Round the angles to a few, as with "
            "np.round(angle / (np.pi / 3)) * np.pi / 3."
        )
    return np.deg2rad(distinct), codes


def pair_table(pairs: list[Problem], scores: list[Scored]) -> pd.DataFrame:
    """Return one person's accuracy and p-values for each pair."""
    first, second = np.transpose([np.asarray(pair.classes) for pair in pairs])
    table = pd.DataFrame(
        {
            "first": first,
            "second": second,
            "n_trials": [len(pair.target) for pair in pairs],
            "accuracy": [scored.score for scored in scores],
        }
    )
    return with_pvalues(table, np.transpose([scored.null for scored in scores]))


def with_pvalues(table: pd.DataFrame, null: Array, scaled: bool = True) -> pd.DataFrame:
    """Return the table with the p-values that (draws, pairs) accuracies give."""
    own, corrected = family_pvalues(table["accuracy"].to_numpy(), null, scaled=scaled)
    return table.assign(pvalue=own, pvalue_corrected=corrected)


def _between(whole: Problem, pair: tuple[int, ...]) -> tuple[Array, Problem]:
    assert whole.classes is not None
    kept = np.isin(whole.target, pair)
    position = np.cumsum(kept) - 1
    splits = [
        (position[train[kept[train]]], position[test[kept[test]]])
        for train, test in whole.splits
    ]
    problem = Problem(
        whole.decoder,
        (whole.target[kept] == pair[1]).astype(int),
        whole.classes[list(pair)],
        whole.folds[kept],
        splits,
        whole.segment[kept],
    )
    return np.flatnonzero(kept), problem
