"""Refine a difference wave into one map times one time course (eq. 11-14)."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.subspace import find_subspace, type_scales
from ...core.typing import Array
from .noise.covariance import oas_spatial_precision
from .waves import CHANCE, Averager

# A wave that is over this many times a typical person's counts ever less.
_LARGEST_PERSON = 3.0
# An axis is an artefact's if it gives some channel this many typical variances.
_FOCAL = 3.0


@dataclass(frozen=True)
class Search:
    """Where the peak is sought: in ``window``, on ``roi`` or in the field power."""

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


def spatial_precision(covariance: Array, n_samples: int, types: Array) -> Array:
    """Return the inverse of the OAS covariance, or zeros if trials do not differ."""
    if not covariance.any():
        return np.zeros_like(covariance)
    return oas_spatial_precision(find_subspace(covariance, types), n_samples)


@dataclass(frozen=True)
class Artefacts:
    """Spatial axes on which a few channels vary far more than the rest, as in blinks.

    ``variance`` is (people, axes), for a single trial at its worst time.
    """

    axes: Array
    scale: Array
    variance: Array

    @classmethod
    def of(cls, covariances: Array, peakiness: Array, types: Array) -> "Artefacts":
        """Find them in people's (people, channels, channels) covariances."""
        typical = np.median(np.einsum("pcc->pc", covariances), axis=0)
        scale = type_scales(typical, types)
        scaled = covariances / np.outer(scale, scale)
        sizes = np.einsum("pcc->p", scaled)
        pooled = np.tensordot(1 / np.where(sizes > 0, sizes, np.inf), scaled, 1)
        variance, axes = np.linalg.eigh(pooled)
        is_focal = variance * np.max(axes**2, 0) > _FOCAL * np.median(np.diag(pooled))
        axes = axes[:, is_focal]
        return cls(
            axes, scale, np.sum(scaled @ axes * axes, axis=1) * peakiness[:, None]
        )

    def without_chance(self, scalp_map: Array, errors: Array) -> Array:
        """Remove what chance explains, given each person's share of error variance.

        A map in which that is a minor part stays as it is.
        """
        scaled = scalp_map / self.scale
        found = scaled @ self.axes
        chance = self.axes @ (found * (found**2 < CHANCE**2 * errors @ self.variance))
        is_minor = np.abs(chance).max() < 0.25 * np.abs(scaled - chance).max()
        return scalp_map if is_minor else scalp_map - self.scale * chance


@dataclass(frozen=True)
class Waves:
    """People's difference waves, (people, channels, times), and spatial precisions.

    ``present`` is (people, channels); both arrays are zero for a channel that a person
    lacks. A precision that is all zero stands for a person without trials. ``errors``
    are the waves' error variances, in variances of a trial. Without ``artefacts``, the
    template is the plain one.
    """

    waves: Array
    errors: Array
    precisions: Array
    present: Array
    types: Array
    artefacts: Artefacts | None

    @classmethod
    def single(
        cls, wave: Array, average: Averager, types: Array, denoise: bool
    ) -> "Waves":
        """Return one person's wave."""
        precision = spatial_precision(average.covariance, average.n_samples, types)
        artefacts = (
            Artefacts.of(average.covariance[None], np.array([average.peakiness]), types)
            if denoise
            else None
        )
        present = np.ones((1, len(wave)), bool)
        return cls(wave[None], np.zeros(1), precision[None], present, types, artefacts)

    def relabelled(self, waves: Array, errors: Array) -> "Waves":
        """Return the same people with other waves."""
        return replace(self, waves=waves, errors=errors)

    @cached_property
    def _sizes(self) -> Array:
        power = np.einsum("pct,pct->pc", self.waves, self.waves)
        kinds = self.types[:, None] == np.unique(self.types)
        return np.sqrt(power @ kinds / np.maximum(self.present * 1.0 @ kinds, 1))

    def _shares(self, used: Array) -> Array:
        """Return 1 for each person in use, or less for one who dwarfs the others."""
        if self.artefacts is None or used.sum() < 2:
            return used.astype(float)
        typical = np.quantile(self._sizes[used], 0.5, axis=0, method="lower")
        relative = self._sizes / np.where(typical > 0, typical, np.inf)
        return used / np.maximum(relative.max(axis=1) / _LARGEST_PERSON, 1) ** 2

    def template(self, search: Search | None, is_used: Array | None = None) -> Array:
        """Return the template of the people in use, who count equally.

        With a ``search``, it is the map at the peak times the lobe of the spatial
        filters' output that holds the peak.
        """
        is_used = np.ones(len(self.waves), bool) if is_used is None else is_used
        used = self._shares(is_used)
        counts = np.maximum(used @ self.present, 1)
        grand = np.tensordot(used, self.waves, 1) / counts[:, None]
        if search is None:
            return grand
        peak = search.peak(grand)
        scalp_map = grand[:, peak]
        if self.artefacts is not None:
            errors = self.errors * (used / used.sum()) ** 2
            scalp_map = self.artefacts.without_chance(scalp_map, errors)
        if not scalp_map.any():
            return np.zeros_like(grand)
        least_squares = scalp_map / search.scales(grand) ** 2
        filters = self.precisions @ scalp_map
        lacking = ~filters.any(axis=1)
        filters[lacking] = least_squares * self.present[lacking]
        gains = filters @ scalp_map
        shares = np.divide(used, gains, out=np.zeros(len(used)), where=gains > 0)
        course = np.tensordot(filters * shares[:, None], self.waves, 2) / used.sum()
        if not course[peak] > 0:
            course = least_squares @ grand / (least_squares @ scalp_map)
        return np.outer(scalp_map, np.where(lobe(course > 0, peak), course, 0))


def lobe(inside: Array, peak: int) -> Array:
    """Return the run of true samples that holds the peak; it may reach the edges."""
    run = np.cumsum(~inside)
    return inside & (run == run[peak])
