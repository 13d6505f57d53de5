"""Score every trial with a filter that was fitted without it."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...core.folds import splits
from ...core.residuals import Residuals, project
from ...core.typing import Array
from .lcmv import Recipe
from .noise.model import NoiseModel

# Applies a function to each item, perhaps in threads and with a progress bar.
Mapper = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]


def in_turn(function: Callable[[Any], Any], items: Sequence[Any]) -> list[Any]:
    """Apply a function to one item after another."""
    return [function(item) for item in items]


@dataclass(frozen=True)
class Fold:
    """The trials to learn from and to score. ``noise`` has seen only the former."""

    train: Array
    test: Array
    noise: Callable[[], NoiseModel]


@dataclass(frozen=True)
class Scores:
    """Held-out amplitudes as (labellings or 1, trials, templates).

    Zero is the mean of all trials, which is the same for every fold. With the training
    trials' mean instead, differences between folds would grow by K / (K - 1).
    For the first labelling there are also the amplitudes whose zero is a flat trial,
    and each fold's (templates, channels, times).
    """

    amplitudes: Array
    absolute: Array
    templates: Array


# Gives a fold's (labellings, test trials + 1, templates) outputs, of which the last is
# a flat trial's, and its templates under the first labelling.
Measure = Callable[[Fold], tuple[Array, Array]]


def cross_fit(
    residuals: Residuals,
    folds: Array,
    recipe: Recipe,
    measure: Measure,
    mapper: Mapper = in_turn,
    shared: NoiseModel | None = None,
) -> Scores:
    """Measure each fold. Only trials in ``residuals.rows`` are ever fitted.

    ``shared`` is the noise model of all trials, if the folds may share its whitening
    and the caller has fitted it already.
    """
    if shared is None and recipe.may_share(residuals):
        shared = recipe.noise(residuals)

    def score(test: Array) -> tuple[Array, Array]:
        training = residuals.without(test)

        def noise() -> NoiseModel:
            return shared.without(test) if shared else recipe.noise(training)

        return measure(Fold(training.rows, test, noise))

    tests = [test for _, test in splits(folds)]
    parts = mapper(score, tests)
    n_labellings, _, n_templates = parts[0][0].shape
    amplitudes = np.empty((n_labellings, len(folds), n_templates))
    absolute = np.empty((len(folds), n_templates))
    for test, (outputs, _) in zip(tests, parts, strict=True):
        amplitudes[:, test] = outputs[:, :-1]
        absolute[test] = outputs[0, :-1] - outputs[0, -1]
    return Scores(amplitudes, absolute, np.array([shapes for _, shapes in parts]))


def held_out_amplitudes(
    trials: Array, folds: Array, fit: Callable[[Array], Array | None], filters: Array
) -> Array:
    """Return what ``filters`` would read of each trial, had its fold been left out.

    ``fit`` gives the filters of some trials, or None if they are too few. The mean
    trial reads the same in all folds.
    """
    mean, amplitudes = trials.mean(axis=0, keepdims=True), project(trials, filters)
    for train, test in splits(folds):
        if (others := fit(train)) is not None:
            deviations = project(trials[test] - mean, others)
            amplitudes[test] = deviations + project(mean, filters)
    return amplitudes
