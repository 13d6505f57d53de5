"""One weighted SVM per window, tuned and weighted on inner folds."""

from dataclasses import dataclass, replace

import numpy as np

from ...core.batches import blocks
from ...core.folds import splits
from ...core.residuals import class_means
from ...core.roc import hit_rates, roc_area
from ...core.subspace import type_scales
from ...core.typing import Array
from .field_power import field_power, grow_windows
from .weighted_svm import fit_weighted_svm

# A window that is not significant still joins the ensemble if its field power is this
# many standard deviations above the noise's, with this share of the peak's excess.
_WEAK_DEVIATIONS, _WEAK_SHARE = 0.5, 0.1
_ENOUGH_WINDOWS = 12
_LOADING = 3.0


@dataclass(frozen=True)
class Member:
    """One window's SVM. ``coef`` acts on sensors, and ``coef * scale`` is ``beta``.

    ``hit_rates`` are its sensitivity and specificity on the inner folds, and ``area``
    its area under the ROC curve there.
    """

    coef: Array
    intercept: float
    scale: Array
    cost: float
    hit_rates: tuple[float, float]
    area: float

    def standardised(self, X: Array, labels: Array) -> "Member":
        """Return it with outputs of unit deviation, and zero between the classes."""
        outputs = X @ self.coef
        spread = outputs.std() or np.inf
        middle = (outputs[labels].mean() + outputs[~labels].mean()) / 2
        return replace(self, coef=self.coef / spread, intercept=-middle / spread)


def standardise(X: Array, types: Array) -> tuple[Array, Array, Array]:
    """Return centred features with unit deviation in each type, the mean and scale."""
    # Measuring from one row keeps a constant feature at exactly zero.
    mean = X[0] + (X - X[0]).mean(axis=0)
    centred = X - mean
    scale = type_scales(np.mean(centred**2, axis=0), types)
    return centred / scale, mean, scale


def noise_moments(data: Array, labels: Array, transform: Array) -> tuple[Array, Array]:
    """Return the field power of a difference of noise, and the noise's autocovariance.

    In the second, every trial counts the same, however large its artefacts.
    """
    means, n_times = class_means(data, labels.astype(int)), data.shape[2]
    power, covariance = np.zeros(n_times), np.zeros((n_times, n_times))
    for block in blocks(len(data), data[0].size):
        noise = transform @ (data[block] - means[labels[block].astype(int)])
        power += np.mean(noise**2, axis=1).sum(axis=0)
        sizes = np.linalg.norm(noise, axis=(1, 2), keepdims=True)
        traces = (noise / np.where(sizes > 0, sizes, 1)).reshape(-1, n_times)
        covariance += traces.T @ traces
    power *= (1 / labels.sum() + 1 / np.sum(~labels)) / (len(data) - 2)
    return np.sqrt(power), covariance


def weaker_windows(
    maps: Array, noise: Array, passing: list[slice], min_similarity: float | None
) -> list[slice]:
    """Return the strongest windows above the noise that touch no passing one."""
    power = field_power(maps)
    excess = power**2 - noise**2
    # Field power over c channels scatters by 1 / sqrt(2c) of itself.
    allowed = power > noise * (1 + _WEAK_DEVIATIONS / np.sqrt(2 * len(maps)))
    allowed &= excess > _WEAK_SHARE * excess.max()
    found = [
        window
        for window in grow_windows(maps, allowed, noise, min_similarity)
        if not any(window.start < p.stop and p.start < window.stop for p in passing)
    ]
    found.sort(key=lambda window: -excess[window].sum())
    return found[: max(_ENOUGH_WINDOWS - len(passing), 0)]


def window_courses(windows: list[slice], n_times: int) -> Array:
    """Return (times, windows) weights that take each window's mean."""
    courses = np.zeros((n_times, len(windows)))
    for course, window in zip(courses.T, windows, strict=True):
        course[window] = 1 / (window.stop - window.start)
    return courses


def against_surroundings(courses: Array, covariance: Array, n_traces: int) -> Array:
    """Return window weights that also cancel the noise that other times predict."""
    variance, axes = np.linalg.eigh(covariance)
    # White noise predicts nothing. Its eigenvalues reach the Marchenko-Pastur edge.
    edge = (1 + np.sqrt(len(variance) / n_traces)) ** 2
    if variance[-1] <= 1.1 * edge * variance.mean():
        return courses
    gains = 1 / (1 + variance / (_LOADING * variance.mean()))
    return (axes * gains) @ axes.T @ courses


def fit_member(
    X: Array, labels: Array, types: Array, Cs: Array, folds: Array
) -> Member:
    """Fit (trials, channels) window means with the C that does best on inner folds."""
    features, mean, scale = standardise(X, types)
    held_out = np.empty((len(Cs), len(X)))
    for train, test in splits(folds):
        coefs, intercepts = _fit_balanced(features[train], labels[train], Cs)
        held_out[:, test] = coefs @ features[test].T + intercepts[:, None]
    sensitivity, specificity = hit_rates(labels, held_out)
    # Accuracy judges the threshold; the area is steadier, and judges the direction.
    areas = roc_area(labels, held_out)
    best = int(np.argmax((sensitivity + specificity) / 2 + areas))
    coefs, intercepts = _fit_balanced(features, labels, Cs[best : best + 1])
    coef = coefs[0] / scale
    rates = float(sensitivity[best]), float(specificity[best])
    intercept = float(intercepts[0] - coef @ mean)
    return Member(coef, intercept, scale, float(Cs[best]), rates, float(areas[best]))


def member_weight(sensitivity: float, specificity: float) -> float:
    """Return ``tan(2 PPV - 1) tan(2 NPV - 1)``, or 0 if either value is at chance.

    The predictive values are those for classes of equal size. At the true sizes, even
    a good detector of a rare class has a PPV below a half.
    """
    if sensitivity + specificity <= 1:
        return 0.0
    positive = sensitivity / (sensitivity + 1 - specificity)
    negative = specificity / (specificity + 1 - sensitivity)
    return float(np.tan(2 * positive - 1) * np.tan(2 * negative - 1))


def _fit_balanced(X: Array, labels: Array, Cs: Array) -> tuple[Array, Array]:
    share = np.where(labels, labels.mean(), 1 - labels.mean())
    return fit_weighted_svm(X, labels, np.outer(Cs, 0.5 / share))
