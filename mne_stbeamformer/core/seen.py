"""Recognise templates that were averaged from given trials, and repeated trials."""

import numpy as np

from .residuals import class_means
from .subspace import type_scales
from .typing import Array

# A map this far below its template's peak is a tail, or rounding.
_LEAST_SIZE = 1e-12


def is_own_contrast(
    templates: Array, trials: Array, classes: Array, types: Array
) -> bool:
    """Say whether a template's map at some moment is a contrast of these class means.

    The match must be a thousand times closer than the means' own noise would allow.
    """
    _, codes, counts = np.unique(classes, return_inverse=True, return_counts=True)
    if not 1 < len(counts) <= min(trials.shape[1] - 4, len(trials) // 2):
        return False
    means = class_means(trials, codes)
    noise = trials[:8] - means[codes[:8]]
    scale = type_scales(np.mean(noise**2, axis=(0, 2)), types)[:, None]
    means, noise, maps = (
        (x / scale).transpose(2, 1, 0) for x in (means, noise, templates)
    )
    # The match does not depend on a map's size, but a tail's square would underflow.
    sizes = np.abs(maps).max(axis=1, keepdims=True)
    has_digits = sizes > _LEAST_SIZE * sizes.max(axis=0)
    maps = np.divide(maps, sizes, out=np.zeros_like(maps), where=has_digits)
    to_coefficients = np.linalg.pinv(means)
    coefficients = to_coefficients @ maps
    misfit = np.linalg.norm(maps - means @ coefficients, axis=1)
    spread = (noise - means @ (to_coefficients @ noise)).std(axis=(1, 2))[:, None]
    # The mean of all trials weighs each alike, and so uses no labels.
    per_trial = coefficients / counts[:, None]
    unevenness = np.ptp(per_trial, axis=1)
    matches = misfit < 1e-3 * spread * unevenness * np.sqrt(len(trials))
    is_contrast = unevenness > 1e-3 * np.abs(per_trial).max(axis=1)
    return bool(np.any(matches & is_contrast & (spread > 1e-3)))


def originals(trials: Array) -> Array:
    """Return for each trial the first one that it is an exact copy of, or itself."""
    few = trials[:, :, :: max(trials.shape[2] // 8, 1)]
    signatures = np.einsum(
        "nct,ct->n", few, np.random.default_rng(0).random(few.shape[1:])
    )
    _, first, inverse = np.unique(signatures, return_index=True, return_inverse=True)
    found = first[inverse]
    for copy in np.flatnonzero(found != np.arange(len(trials))):
        if not np.array_equal(trials[copy], trials[found[copy]]):
            found[copy] = copy
    return found
