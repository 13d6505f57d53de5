"""A filter's output at every shift."""

import numpy as np

from ...core.batches import blocks
from ...core.residuals import project
from ...core.subspace import type_scales
from ...core.typing import Array
from .lcmv import unit_gain_weights
from .noise.covariance import Covariance


def slide(trials: Array, filters: Array) -> Array:
    """Return (trials, filters, shifts), for the shifts at which the filters fit."""
    length = filters.shape[2]
    n_shifts = trials.shape[2] - length + 1
    outputs = np.empty((len(trials), len(filters), n_shifts))
    taps = filters.transpose(0, 2, 1)
    for shifts in blocks(n_shifts, 1, budget=max(2048, 4 * length)):
        samples = trials[..., shifts.start : shifts.stop + length - 1]
        for rows in blocks(len(trials), taps[..., 0].size * samples.shape[2]):
            # Each tap meets each sample once; a shift is a diagonal of these products.
            products = taps @ samples[rows, None]
            windows = np.lib.stride_tricks.sliding_window_view(
                products, length, axis=-1
            )
            outputs[rows, :, shifts] = np.einsum("nktst->nks", windows)
    return outputs


def peak_samples(templates: Array, types: Array) -> Array:
    """Return where each template's field power is highest, whatever its units."""
    scales = [type_scales(np.mean(own**2, axis=1), types) for own in templates]
    scaled = templates / np.array(scales)[..., None]
    return np.sum(scaled**2, axis=1).argmax(axis=1)


def slide_over_all(trials: Array, filters: Array, anchors: Array) -> Array:
    """Return (trials, filters, times), with each filter's anchor at each sample.

    Where a filter reaches past an end of the trials, it meets each channel's mean.
    """
    outputs = np.empty((len(trials), len(filters), trials.shape[2]))
    for index, (weights, anchor) in enumerate(zip(filters, anchors, strict=True)):
        margins = (0, 0), (0, 0), (anchor, weights.shape[1] - 1 - anchor)
        for rows in blocks(len(trials), trials[0].size):
            padded = np.pad(trials[rows], margins, "mean")
            outputs[rows, index] = slide(padded, weights[None])[:, 0]
    return outputs


def left_out_directions(
    covariance: Covariance, residuals: Array, templates: Array
) -> Array:
    """Return the way in which the filters change when each trial is left out.

    By Sherman and Morrison that is Σ⁻¹r for its residual r, less whatever would alter
    the gains on the templates. Each is scaled to read 1 of its own residual.
    """
    directions = covariance.solve(residuals)
    passing = unit_gain_weights(covariance, templates)
    directions -= np.tensordot(project(directions, templates), passing, 1)
    own = np.einsum("ict,ict->i", directions, residuals)
    return directions / np.where(own > 0, own, np.inf)[:, None, None]
