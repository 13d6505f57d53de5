"""The EEG reference, as far as the covariance of the electrodes shows it.

A reference is a set of weights that sum to 1. Under it, that weighted mean of the
electrodes is zero, or as near to zero as the electrodes that are left allow.
"""

import numpy as np

from .typing import Array

# A weighted sum of electrodes is quiet below this share of the variance that it would
# have if they were independent.
_QUIET = 0.5
# So is their plain sum below this share. Dropping two of a cap leaves under 0.15.
_NEAR_AVERAGE = 0.25
_FEWEST_ELECTRODES = 4
_MOST_TRIALS, _MOST_SAMPLES = 50, 200
# Shares of the median electrode's variance: rounding errors, and the white noise that
# keeps directions which ICA or interpolation emptied from passing for the reference.
_ROUNDING, _RIDGE = 1e-8, 0.01


def electrode_covariance(trials: Array, rows: Array) -> Array:
    """Return that of some rows, from one wave or from trials that each count alike."""
    n_trials, _, n_times = trials.shape
    some = trials[:: 1 + n_trials // _MOST_TRIALS, :, :: 1 + n_times // _MOST_SAMPLES]
    some = some[:, rows]
    if len(some) > 1:
        some = some - some.mean(axis=0)
    sizes = np.linalg.norm(some, axis=(1, 2), keepdims=True)
    samples = np.hstack(list(some / np.where(sizes > 0, sizes, 1)))
    return samples @ samples.T


def is_near_average(covariance: Array) -> bool:
    """Say whether electrodes nearly sum to zero, as after dropping a few of a cap.

    The data then hardly vary along their sum, so a filter would trust a template most
    where it is known least.
    """
    is_quiet = covariance.sum() < _NEAR_AVERAGE * np.trace(covariance)
    return bool(len(covariance) >= _FEWEST_ELECTRODES and is_quiet)


def exact_reference(covariance: Array) -> Array | None:
    """Return the reference if it is the mean of all the electrodes, of two, or one."""
    power, count = np.diag(covariance), len(covariance)
    rounding = _ROUNDING * np.median(power)
    if covariance.sum() < rounding * count:
        return np.full(count, 1 / count)
    # A flat electrode is a pair with itself.
    pairs = np.argwhere(np.triu(power + power[:, None] + 2 * covariance < rounding))
    return np.bincount(pairs[0], minlength=count) / 2 if len(pairs) == 1 else None


def estimated_reference(covariance: Array) -> Array | None:
    """Return the weights that predict an absent reference best, if they do it well.

    Each electrode holds its own potential minus the reference's, so their weighted mean
    is the error of that prediction. It is least for weights ∝ C⁻¹1: ordinary kriging.
    """
    is_live, typical = _is_live(covariance), np.median(np.diag(covariance))
    if is_live.sum() < _FEWEST_ELECTRODES:
        return None
    weights = np.linalg.solve(_ridged(covariance), is_live * 1.0) * is_live
    weights /= weights.sum()
    is_quiet = weights @ covariance @ weights < _QUIET * typical * (weights @ weights)
    return weights if is_quiet else None


def offset_share(covariance: Array, template: Array) -> float:
    """Return the share of a template's whitened energy that is a common offset.

    If another reference put it there, a filter reads about so much too little.
    """
    if not (is_live := _is_live(covariance)).any():
        return 0.0
    ones, template = is_live * 1.0, template * is_live[:, None]
    solved = np.linalg.solve(_ridged(covariance), np.column_stack([ones, template]))
    offset = ones @ solved[:, 1:]
    energy = np.vdot(template, solved[:, 1:]) * solved[:, 0].sum()
    return float(offset @ offset / energy) if energy > 0 else 0.0


def _is_live(covariance: Array) -> Array:
    # A flat electrode may be the reference, or broken. Only the others tell which.
    power = np.diag(covariance)
    return (power > _ROUNDING * np.median(power)) & (np.median(power) > 0)


def _ridged(covariance: Array) -> Array:
    typical = np.median(np.diag(covariance))
    return covariance + _RIDGE * typical * np.eye(len(covariance))
