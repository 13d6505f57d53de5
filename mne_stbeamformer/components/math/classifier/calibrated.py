"""A classifier from one spatio-temporal filter per class."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from ....core.folds import contiguous_folds, splits
from ....core.residuals import Residuals, class_means, project
from ....core.typing import Array
from ..lcmv import Recipe
from .steadied import N_INNER_FOLDS, SteadiedDiscriminants, fit_steadied


@dataclass(frozen=True)
class Discriminants:
    """One linear discriminant per class."""

    centre: Array
    patterns: Array
    filters: Array

    def __call__(self, trials: Array) -> Array:
        """Return (trials, classes) scores."""
        offsets = np.sum(self.filters * (self.centre + self.patterns / 2), axis=(1, 2))
        return project(trials, self.filters) - offsets


@dataclass(frozen=True)
class Classifier:
    """Discriminants, with the slope and intercepts that calibrate them.

    ``shared_patterns`` is what the classifier of another person can start from.
    """

    discriminants: Discriminants | SteadiedDiscriminants
    slope: float
    intercepts: Array
    shared_patterns: Array | None = None

    def logits(self, trials: Array) -> Array:
        """Return log-probabilities, up to a constant per trial."""
        return self.slope * self.discriminants(trials) + self.intercepts


def fit_classifier(
    trials: Array, codes: Array, recipe: Recipe, others: Array | None = None
) -> Classifier:
    """Fit to classes 0, 1, ..., and calibrate on scores from inner folds."""
    if not recipe.is_default:
        return _plain_classifier(trials, codes, recipe)[0]
    steadied, scores, has_dominant = fit_steadied(trials, codes, recipe.layout, others)
    fits = [_calibrated(steadied, scores, codes)]
    # Steadying flattens large responses, so three classes that differ only in size may
    # merge. It also hinders the cancelling of components that dwarf the response.
    if codes.max() > 1 or has_dominant:
        fits.append(_plain_classifier(trials, codes, replace(recipe, cov="oas")))
    classifier, _ = min(fits, key=lambda fit: fit[1])
    return replace(classifier, shared_patterns=steadied.whitened_patterns)


def _plain_classifier(
    trials: Array, codes: Array, recipe: Recipe
) -> tuple[Classifier, float]:
    scores = np.empty((len(codes), codes.max() + 1))
    for train, test in splits(contiguous_folds(codes, N_INNER_FOLDS)):
        scores[test] = _fit_plain(trials[train], codes[train], recipe)(trials[test])
    return _calibrated(_fit_plain(trials, codes, recipe), scores, codes)


def _fit_plain(trials: Array, codes: Array, recipe: Recipe) -> Discriminants:
    means = class_means(trials, codes)
    centre = means.mean(axis=0)
    # A class with one trial has no residual, so then all share one mean.
    labels = codes if np.bincount(codes).max() > 1 else None
    filters = recipe.covariance(Residuals.of(trials, labels)).solve(means - centre)
    return Discriminants(centre, means - centre, filters)


def _calibrated(
    discriminants: Discriminants | SteadiedDiscriminants, scores: Array, codes: Array
) -> tuple[Classifier, float]:
    """Fit one positive slope and an intercept per class, and return their loss too."""
    n, n_classes = scores.shape
    size = (scores - scores.mean(axis=1, keepdims=True)).std() or 1.0
    # Platt's soft targets keep the slope finite when the classes separate.
    counts = np.bincount(codes)[codes, None]
    targets = (np.eye(n_classes)[codes] * counts + 1) / (counts + n_classes)

    def loss(parameters: Array) -> tuple[float, Array]:
        log_p = log_softmax(parameters[0] * scores / size + parameters[1:], axis=1)
        error = (np.exp(log_p) - targets) / n
        gradient = np.r_[np.sum(error * scores) / size, error.sum(axis=0)]
        return -np.sum(targets * log_p) / n, gradient

    bounds = [(1e-3, None)] + [(None, None)] * n_classes
    start = np.r_[1.0, np.zeros(n_classes)]
    best = minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B", tol=1e-13)
    return Classifier(discriminants, best.x[0] / size, best.x[1:]), best.fun
