"""The information that predicted angles carry about true ones.

The pairs are counted in a table. Its plain mutual information is far too high when most
cells are empty, so a model of the errors stands in for the cells: von Mises around
zero, plus blind guesses. Any model gives a lower bound, which is tight if it is right.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import logsumexp

from ...core.typing import Array
from .circular import to_angles, to_vectors

_MOST_DIRECTIONS = 256
_LOG_CONCENTRATIONS = np.arange(-3.0, 30, 1.5)
_LOG_GUESSING = (-40.0, -2.0)


def angle_information(true: Array, predicted: Array) -> float:
    """Return the information in nats, for any number and frequencies of directions."""
    (columns, targets), (rows, answers) = _directions(true), _directions(predicted)
    joint = np.zeros((len(answers), len(targets)))
    np.add.at(joint, (rows, columns), 1 / len(true))
    distance = 2 * np.sin((answers[:, None] - targets) / 2) ** 2
    log_prior = np.log(joint.sum(axis=0))

    def loss(parameters: Array) -> tuple[float, Array]:
        """Return minus the mean log ratio of posterior to prior, and its gradient."""
        log_concentration, log_guessing, biases = *parameters[:2], parameters[2:]
        aimed = -np.exp(log_concentration) * distance
        likelihood = np.logaddexp(aimed, log_guessing)
        log_ratio = likelihood + biases
        log_ratio -= logsumexp(log_ratio + log_prior, axis=1, keepdims=True)
        excess = joint.sum(axis=1)[:, None] * np.exp(log_ratio + log_prior) - joint
        slopes = [aimed * np.exp(aimed - likelihood), np.exp(log_guessing - likelihood)]
        gradient = np.r_[np.sum(excess * slopes, axis=(1, 2)), excess.sum(axis=0)]
        return -np.sum(joint * log_ratio), gradient

    bounds = [(-30, 30), (-40, 30)] + [(None, None)] * len(targets)
    nats = 0.0
    for log_guessing in _LOG_GUESSING:
        starts = [np.r_[k, log_guessing, 0 * targets] for k in _LOG_CONCENTRATIONS]
        start = min(starts, key=lambda parameters: loss(parameters)[0])
        fit = minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B")
        nats = max(nats, -fit.fun)
    return nats if nats > 1e-12 else 0.0


def _directions(angles: Array) -> tuple[Array, Array]:
    """Return each angle's index among the distinct ones, joining neighbours if many."""
    turns = np.round(angles / (2 * np.pi) % 1, 9) % 1
    _, codes = np.unique(turns, return_inverse=True)
    if codes.max() >= _MOST_DIRECTIONS:
        codes = codes * _MOST_DIRECTIONS // (codes.max() + 1)
    sums = [np.bincount(codes, part) for part in to_vectors(angles).T]
    return codes, to_angles(np.transpose(sums))
