"""The default classifier: linear discriminants of steadied trials."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import softmax

from ....core.folds import contiguous_folds, splits
from ....core.residuals import Residuals, class_means, combine, project
from ....core.typing import Array
from ..noise.background import Background
from ..noise.covariance import TRIALS_PER_DIMENSION
from ..noise.layout import Layout
from ..noise.outliers import Screening
from ..noise.ridge import Ridge
from .drifts import Drifts
from .patterns import Borrowed, Estimators, class_patterns, denoise
from .steadying import Steadier

N_INNER_FOLDS = 4
# The log-odds, before any trial, that other people's responses help.
_FAITH_IN_OTHERS = 2.0


@dataclass(frozen=True)
class SteadiedDiscriminants:
    """One linear discriminant per class, which acts on steadied trials.

    ``patterns`` and ``filters`` are (classes, channels, times), on the sensors.
    ``whitened_patterns`` are too, but in units of this person's noise, in which they
    are most like other people's.
    """

    drifts: Drifts
    steadier: Steadier
    weights: Array
    offsets: Array
    patterns: Array
    filters: Array
    whitened_patterns: Array

    def __call__(self, trials: Array) -> Array:
        """Return (trials, classes) scores."""
        steadied = self.steadier(self.drifts.damp(trials))
        return project(steadied, self.weights) - self.offsets


def fit_steadied(
    trials: Array, codes: Array, layout: Layout, others: Array | None = None
) -> tuple[SteadiedDiscriminants, Array, bool]:
    """Return the discriminants, and each trial's scores from the other inner folds.

    Also say whether the noise has a time-locked component that rivals the background.
    ``others`` holds the ``whitened_patterns`` of other people.
    """
    drifts = Drifts.of(trials)
    given, trials = trials, drifts.damp(trials)
    # The inner folds share the steadier, so it must see no label. With few trials,
    # noise that was centred by class gives the classes away.
    assert layout.types is not None
    screening = Screening.of(trials, layout.types, np.zeros(len(trials)))
    residuals = Residuals.around(trials, ~screening.is_outlier)
    whole = _weighted_means(given, codes, screening.weights)
    means = drifts.damp(whole)
    space = layout.subspace(residuals)
    background = Background.fit(residuals, Layout(layout.types, layout.max_rank, space))
    whitening, noise = background.whitening, background.whitened_variance
    temporal, spatial = whitening.temporal, whitening.spatial * space.scale
    assert temporal is not None
    steadier = Steadier(means.mean(axis=0), whitening, noise)
    steadied = steadier(trials)

    own = [partial(denoise, noise=noise, temporal=temporal)] * len(means)
    candidates: list[Estimators] = [own]
    if others is not None:
        waves = temporal.T @ others.mT @ spatial.T
        candidates.append([Borrowed(w, noise) for w in waves.swapaxes(0, 1)])
    held_out = np.empty((len(candidates), len(codes), len(own)))
    for train, test in splits(contiguous_folds(codes, N_INNER_FOLDS)):
        weights, offsets, _ = _fit(steadied[train], codes[train], candidates, noise)
        held_out[:, test] = [project(steadied[test], w) for w in weights]
        held_out[:, test] -= offsets[:, None]
    weights, offsets, patterns = _fit(steadied, codes, candidates, noise)
    shares = _shares(held_out, codes)

    weights = np.tensordot(shares, weights, 1)
    responses = _responses(whitening.forward(means), np.bincount(codes), own)
    responses *= np.sqrt(whitening.variance)
    slow = whole - means
    discriminants = SteadiedDiscriminants(
        drifts,
        steadier,
        weights,
        shares @ offsets,
        patterns=(temporal @ responses @ spatial * space.scale).mT
        + slow
        - slow.mean(axis=0),
        filters=drifts.damp(whitening.backward(weights)),
        whitened_patterns=(temporal @ patterns[0] @ spatial).mT,
    )
    has_dominant = background.dominant_scores(residuals).size > 0
    return discriminants, np.tensordot(shares, held_out, 1), has_dominant


def _weighted_means(trials: Array, codes: Array, weights: Array) -> Array:
    """Return each class's mean. If all its trials are huge, that is its response."""
    members = codes[:, None] == np.arange(codes.max() + 1)
    weighted = members * weights[:, None]
    weighted = np.where(weighted.any(axis=0), weighted, members)
    return combine(trials, weighted / weighted.sum(axis=0))


def _fit(
    steadied: Array, codes: Array, candidates: list[Estimators], noise: Array
) -> tuple[Array, Array, Array]:
    """Return each candidate's weights, offsets and patterns; centre the trials."""
    means, counts = class_means(steadied, codes), np.bincount(codes)
    patterns = np.array([class_patterns(means, counts, each) for each in candidates])
    for trial, code in zip(steadied, codes, strict=True):
        trial -= means[code]
    rows = steadied.reshape(len(steadied), -1)
    ridge = Ridge.of(rows, np.ones(len(rows)), TRIALS_PER_DIMENSION * noise.sum())
    weights = ridge.solve(patterns.reshape(-1, rows.shape[1])).reshape(patterns.shape)
    offsets = np.sum(weights * (means.mean(axis=0) + patterns / 2), axis=(2, 3))
    return weights, offsets, patterns


def _responses(means: Array, counts: Array, estimators: Estimators) -> Array:
    """Return patterns of the size that fits the means, as denoising shrinks them."""
    shapes = class_patterns(means, counts, estimators)
    overlap = np.sum(shapes * (means - means.mean(axis=0)), axis=(1, 2), keepdims=True)
    norms = np.sum(shapes**2, axis=(1, 2), keepdims=True)
    return shapes * overlap / np.where(norms > 0, norms, 1)


def _shares(held_out: Array, codes: Array) -> Array:
    """Weigh the person's own fit, and that with others, by their held-out scores."""
    if len(held_out) == 1:
        return np.ones(1)
    scores = held_out - held_out.mean(axis=2, keepdims=True)
    scores -= scores.mean(axis=1, keepdims=True)
    targets = np.eye(scores.shape[2])[codes]
    targets -= targets.mean(axis=0)
    sizes = np.maximum(np.linalg.norm(scores, axis=(1, 2)), 1e-300)
    fit = np.sum(scores * targets, axis=(1, 2)) / sizes / np.linalg.norm(targets)
    evidence = -len(codes) / 2 * np.log1p(-(fit.clip(0, 1 - 1e-9) ** 2))
    return softmax(evidence + [0, _FAITH_IN_OTHERS]) * sizes.mean() / sizes
