"""Refine a difference wave into one map times one time course (eq. 11-14)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .covariance import oas_spatial_precision
from .residuals import Residuals, combine
from .subspace import blocks, find_subspace, spatial_covariance, type_scales
from .typing import Array


@dataclass(frozen=True)
class Search:
    """Where the peak is sought: in ``window``, on the ``roi`` rows or in field power."""

    types: Array
    window: slice
    roi: Array | None = None

    def peak(self, wave: Array) -> int:
        """Return the sample of the component's peak (eq. 11)."""
        scaled = wave / self.scales(wave)[:, None]
        if self.roi is None:
            strength = np.sum(scaled**2, axis=0)
        else:
            strength = np.abs(scaled[self.roi].sum(axis=0))
        return self.window.start + int(np.argmax(strength[self.window]))

    def scales(self, wave: Array) -> Array:
        """Return the size of the wave on each channel's sensor type."""
        return type_scales(np.mean(wave**2, axis=1), self.types)


def difference_wave(trials: Array, sides: Array) -> Array:
    """Return the mean of the trials on side +1, minus that of any on side -1."""
    first, second = sides > 0, sides < 0
    weights = first / first.sum() - second / max(second.sum(), 1)
    return combine(trials, weights[:, None])[0]


def channel_covariance(trials: Array) -> Array:
    """Return the spatial covariance of trials around their mean; it uses no labels."""
    residuals = Residuals.of(trials)
    parts = (residuals[block] for block in blocks(len(trials), trials[0].size))
    return np.sum([len(p) * spatial_covariance(p) for p in parts], axis=0) / len(trials)


def spatial_precision(covariance: Array, n_samples: int, types: Array) -> Array | None:
    """Return the inverse of the OAS covariance, or None if trials do not differ."""
    if not covariance.any():
        return None
    return oas_spatial_precision(find_subspace(covariance, types), n_samples)


def shape(
    waves: Sequence[Array],
    precisions: Sequence[Array | None],
    search: Search,
    refined: bool,
) -> Array:
    """Return the template of people's difference waves, who all count equally."""
    return refine(waves, precisions, search) if refined else np.mean(waves, axis=0)


def refine(
    waves: Sequence[Array], precisions: Sequence[Array | None], search: Search
) -> Array:
    """Return the map at the peak, times the lobe of its spatial filter's output.

    The time course of a person without a spatial precision is a least-squares fit.
    """
    grand = np.mean(waves, axis=0)
    peak = search.peak(grand)
    scalp_map = grand[:, peak]
    if not scalp_map.any():
        return np.zeros_like(grand)
    plain = scalp_map / search.scales(grand) ** 2
    filters = [plain if p is None else p @ scalp_map for p in precisions]
    course = np.mean(
        [w @ wave / (w @ scalp_map) for w, wave in zip(filters, waves, strict=True)], 0
    )
    if not course[peak] > 0:
        course = plain @ grand / (plain @ scalp_map)
    return np.outer(scalp_map, np.where(lobe(course > 0, peak), course, 0))


def lobe(inside: Array, peak: int) -> Array:
    """Return the run of true samples that holds the peak; it may reach the edges."""
    run = np.cumsum(~inside)
    return inside & (run == run[peak])
