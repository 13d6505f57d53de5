"""The global field power of a difference of averages, and where it stands out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ...core.batches import blocks
from ...core.nulls import (
    Progress,
    null_pvalues,
    null_threshold,
    quietly,
    reversals,
    shuffled_labels,
)
from ...core.subspace import find_subspace, spatial_covariance, type_scales
from ...core.typing import Array

_DRAWS_AT_ONCE = 250
_BLOCK_VALUES = 2**16
# Keeps whitening from blowing up directions that are nearly empty.
_LOADING = 0.1


@dataclass(frozen=True)
class Continuous:
    """A (channels, samples) recording, and how to cut epochs from it.

    An epoch is the samples at ``start + lags``, less the mean of those at
    ``start + baseline``, for any of the allowed ``starts``. No lag is negative.
    """

    data: Array
    starts: Array
    lags: Array
    baseline: Array


def sensor_transform(
    data: Array, types: Array, trials: Array, whiten: bool, on_sensors: bool = False
) -> Array:
    """Return the matrix from sensors to the signals whose power is averaged.

    It uses no labels, so permuting them stays an exact test. Unless whitening, it only
    makes sensor types comparable, and one type keeps its unit. ``on_sensors`` turns the
    whitened signals back onto the sensors, with the same field power, so that those of
    different people can be averaged.
    """
    if not whiten and len(np.unique(types)) == 1:
        return np.eye(len(types))
    covariance = np.zeros((len(types), len(types)))
    for times in blocks(data.shape[2], data[..., 0].size, _BLOCK_VALUES):
        # Measuring from one trial keeps a flat channel at exactly zero.
        shifted = data[trials, :, times] - data[np.argmax(trials), :, times]
        share = shifted.shape[2] / data.shape[2]
        covariance += share * spatial_covariance(shifted - shifted.mean(axis=0))
    if not whiten:
        return np.diag(1 / type_scales(np.diag(covariance), types))
    subspace = find_subspace(covariance, types)
    loaded = subspace.variance + _LOADING * np.median(subspace.variance)
    whitener = subspace.reducer / np.sqrt(loaded)[:, None]
    if on_sensors:
        return subspace.basis @ whitener * np.sqrt(len(types) / subspace.rank)
    return whitener


def contrast_weights(signs: Array) -> Array:
    """Return trial weights that give the mean of the +1 trials minus that of the -1."""
    first, second = signs > 0, signs < 0
    return first / first.sum(-1, keepdims=True) - second / second.sum(-1, keepdims=True)


def difference_wave(data: Array, signs: Array) -> Array:
    """Return the (channels, times) difference of the two classes' averages."""
    return np.einsum("ict,i->ct", data, contrast_weights(signs))


def field_power(maps: Array) -> Array:
    """Return the global field power: the root mean square over channels (eq. 1)."""
    return np.sqrt(np.mean(maps**2, axis=0))


def permuted_maxima(
    data: Array,
    signs: Array,
    transform: Array,
    n_draws: int,
    rng: np.random.Generator,
    progress: Progress = quietly,
    within: Array | None = None,
) -> Array:
    """Return the largest field power in each permutation of the non-zero signs.

    ``within`` has a number from 0 up for each trial, and only like ones are exchanged.
    """
    pools = np.where(signs != 0, 0 if within is None else within, -1)
    n_trials, n_channels, n_times = data.shape
    maxima = []
    for count in _batches(n_draws, progress):
        weights = contrast_weights(shuffled_labels(signs, count, rng, pools))
        power = np.zeros(count)
        for times in blocks(n_times, max(n_trials, count) * n_channels, _BLOCK_VALUES):
            signals = data[..., times].transpose(0, 2, 1).reshape(-1, n_channels)
            signals = (signals @ transform.T).reshape(n_trials, -1)
            maps = (weights @ signals).reshape(count, -1, len(transform))
            power = np.maximum(power, np.einsum("dtc,dtc->dt", maps, maps).max(axis=1))
        maxima.append(power)
    return np.sqrt(np.concatenate(maxima) / len(transform))


def reversed_maxima(shares: Array, n_draws: int, rng: np.random.Generator) -> Array:
    """Return the largest field power of a sum, as people's waves change their signs.

    ``shares`` is (people, channels, times). The squared power at each time is a
    quadratic form in the signs, so no draw has to form its maps.
    """
    signs = reversals(len(shares), n_draws, rng).astype(float)
    power = np.zeros(len(signs))
    for maps in shares.transpose(2, 0, 1):
        power = np.maximum(power, np.vecdot(signs @ (maps @ maps.T), signs))
    return np.sqrt(power / shares.shape[1])


def random_onset_maxima(
    recording: Continuous,
    signs: Array,
    transform: Array,
    n_draws: int,
    rng: np.random.Generator,
    progress: Progress = quietly,
) -> Array:
    """Return the largest field power in each draw of epochs at random onsets.

    No epoch is ever cut: at each lag, the differences of averages of many draws are
    one sparse matrix times the shifted recording.
    """
    samples = recording.data.T @ transform.T
    n_starts = int(recording.starts.max()) + 1
    maxima = []
    for count in _batches(n_draws, progress):
        starts = rng.choice(recording.starts, count * len(signs))
        draws = np.repeat(np.arange(count), len(signs))
        entries = (np.tile(contrast_weights(signs), count), (draws, starts))
        average = sparse.csc_array(entries, shape=(count, n_starts))
        offset, power = np.zeros((count, len(transform))), np.zeros(count)
        for lag in recording.baseline:
            offset += average @ samples[lag : lag + n_starts] / len(recording.baseline)
        for lag in recording.lags:
            difference = average @ samples[lag : lag + n_starts] - offset
            power = np.maximum(power, np.einsum("ij,ij->i", difference, difference))
        maxima.append(power)
    return np.sqrt(np.concatenate(maxima) / len(transform))


def _batches(n_draws: int, progress: Progress) -> Iterator[int]:
    for batch in progress(blocks(n_draws, 1, _DRAWS_AT_ONCE), "Random draws"):
        yield batch.stop - batch.start


def check_similarity(min_similarity: float | None) -> None:
    """Raise unless the value can bound a cosine."""
    if min_similarity is not None and not -1 <= min_similarity <= 1:
        raise ValueError(
            f"min_similarity must be None or lie from -1 to 1; got {min_similarity!r}."
        )


def power_threshold(null: Array, alpha: float) -> float:
    """Return the field power that passes; infinity if the draws are too few for any."""
    is_enough = null_pvalues(null, np.inf) <= alpha * (1 + 1e-9)
    return null_threshold(null, alpha) if is_enough else np.inf


def passing_windows(
    maps: Array, null: Array, alpha: float, min_similarity: float | None = None
) -> list[slice]:
    """Return, in order, the runs of (channels, times) maps with significant power.

    Each grows from its peak. With ``min_similarity``, it ends where the cosine between
    the map and the peak's map falls below that, and the rest forms new windows.
    """
    is_passing = field_power(maps) > power_threshold(null, alpha)
    return grow_windows(maps, is_passing, null.min(initial=np.inf), min_similarity)


def grow_windows(
    maps: Array, allowed: Array, noise: Array | float, min_similarity: float | None
) -> list[slice]:
    """Cut the allowed times into windows; ``noise`` is the field power of no effect."""
    power = field_power(maps)
    # Noise lengthens a map but adds nothing to its overlap with another. Left in, it
    # would make every sample of a dense array a window of its own.
    signal = np.sqrt(np.maximum(power**2 - noise**2, 0))
    free, windows = allowed.copy(), []
    while free.any():
        peak = int(np.argmax(np.where(free, power, -1)))
        allowed = free.copy()
        if min_similarity is not None:
            overlap = maps[:, peak] @ maps / len(maps)
            allowed &= overlap >= min_similarity * signal[peak] * signal
        windows.append(_run_around(allowed, peak))
        free[windows[-1]] = False
    return sorted(windows, key=lambda window: window.start)


def peak_window(power: Array) -> slice:
    """Return the highest peak, down to half its height above the median."""
    level = (power.max() + np.median(power)) / 2
    return _run_around(power > level, int(np.argmax(power)))


def _run_around(allowed: Array, peak: int) -> slice:
    stops = np.flatnonzero(~allowed)
    before, after = stops[stops < peak], stops[stops > peak]
    return slice(int(before.max(initial=-1)) + 1, int(after.min(initial=len(allowed))))
