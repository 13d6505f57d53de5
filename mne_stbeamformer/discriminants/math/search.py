"""The penalty and the window of a logistic regression, from its training trials.

Near zero the logistic loss is quadratic, so the weights are close to the difference of
the class means over ``n variance / 4 + reg`` on each principal axis. With variances
that use no labels, leaving out each trial in turn then costs no more than one fit.
"""

import numpy as np

from ...core.typing import Array

PENALTIES = 10 ** np.arange(-1, 4.1, 0.5)
_WIDTHS = 0.5 ** np.arange(5)


def choose_penalty(means: Array, variance: Array, labels: Array) -> float:
    """Return the penalty for (trials, axes) window means, whose samples vary so."""
    evidence = _held_out_evidence(means, variance, labels)
    # Neighbours do about as well, so their centre is steadier than the best one.
    weights = np.exp(evidence - evidence.max())
    return float(PENALTIES[round(weights @ np.arange(len(weights)) / weights.sum())])


def choose_window(signals: Array, labels: Array) -> slice:
    """Return the samples of centred (trials, times, axes) whose mean separates best."""
    n_times, variance = signals.shape[1], np.mean(signals**2, axis=(0, 1))
    windows = [
        slice(start, start + width)
        for width in np.unique(np.ceil(n_times * _WIDTHS).astype(int))[::-1].tolist()
        for start in {*range(0, n_times - width, -(-width // 4)), n_times - width}
    ]
    evidence = [
        _held_out_evidence(signals[:, window].mean(axis=1), variance, labels).max()
        for window in windows
    ]
    return windows[int(np.argmax(evidence))]


def _held_out_evidence(means: Array, variance: Array, labels: Array) -> Array:
    """Return for each penalty the squared z of the classes' left-out scores, or 0."""
    contrast = np.where(labels, 1 / labels.sum(), -1 / np.sum(~labels))
    centred = means - means.mean(axis=0)
    gains = 1 / (len(means) * variance[:, None] / 4 + PENALTIES)
    scores = (centred * (contrast @ centred - centred * contrast[:, None])) @ gains
    spread = scores.std(axis=0) * np.linalg.norm(contrast)
    return (contrast @ scores / np.where(spread > 0, spread, np.inf)).clip(0) ** 2
