"""Spatial filters that do not cancel a strong source whose field is a little off.

A minimum-variance filter takes the difference between the true field and the lead field
for interference, and uses it to cancel the source. More diagonal loading stops that,
but lets more noise through. So each location gets extra loading in proportion to the
power that the loading gives back. Where nothing is cancelled, the only such loading is
0, and the filter stays LCMV's.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.batches import blocks
from ...core.typing import Array
from .filters import apply_right, fill_silent, principal_orientations, ramp, reciprocal

_ROUNDS = 20
# A loading that gives back less than this share of the power is on its way to 0.
_LEAST_SHARE = 0.01
# Less loading than proves a cancellation is enough to undo it, and passes less noise.
_USED = 0.5
# A field belongs to a location whose misfit is at most the second multiple of the best
# location's, and not at all from the first on.
_RELATIVE_TO_BEST = (1.5, 1.1)


@dataclass(frozen=True)
class Forgiving:
    """New (locations, components, sensors) ``filters`` for a few ``locations``.

    Their extra ``loading`` is relative to the sensors' mean variance. ``cancelled`` is
    the share of their output's variance that LCMV cancels.
    """

    locations: Array
    filters: Array
    loading: Array
    cancelled: Array

    def replacing(self, filters: Array) -> Array:
        """Return (rows, sensors) LCMV filters, with these in their places."""
        replaced = filters.copy()
        replaced.reshape(-1, *self.filters.shape[1:])[self.locations] = self.filters
        return replaced

    def as_loud_as(self, lcmv: Array, segments: list[Array]) -> "Forgiving":
        """Scale each filter to the variance that LCMV's has in centred data."""
        old, new = (
            sum(np.sum(apply_right(own, part) ** 2, axis=2) for part in segments)
            for own in (lcmv[self.locations], self.filters)
        )
        scale = np.sqrt(old * reciprocal(np.asarray(new)))
        return replace(self, filters=scale[..., None] * self.filters)


def forgiving_filters(
    lcmv: Array, gain: Array, covariance: Array, tolerance: float, reduce_rank: bool
) -> Forgiving:
    """Replace the LCMV filters that cancel their source; both have the shape of gain.

    A new filter passes the source's measured field as the old one does its lead field.
    """
    variance, axes = np.linalg.eigh(covariance)
    _, strength, fields = principal_orientations(gain, reduce_rank)
    beams = _Beams(apply_right(fields, axes), strength, variance)
    # For a strong source whose field is off by a share d, loading = k × power has a
    # solution above 0 just if k ≥ 4 d².
    loading = _USED * _consistent_loading(beams, 4 * tolerance**2)
    found = np.flatnonzero(loading)
    patterns = _passing_measured_field(beams[found], loading[found])[1]
    loading[found] *= share_of_location(beams.fields, found, patterns)

    found = np.flatnonzero(loading)
    own, loading = beams[found], loading[found]
    filters = _passing_measured_field(own, loading)[0]
    return Forgiving(
        found,
        lcmv[found] @ fields[found].mT @ apply_right(filters, axes.T),
        loading / variance.mean(),
        1 - own.power(0 * loading) / np.sum(filters**2 @ variance, axis=1),
    )


@dataclass(frozen=True)
class _Beams:
    """Orthonormal lead ``fields``, on the axes that have this ``variance``."""

    fields: Array
    strength: Array
    variance: Array

    def __getitem__(self, locations: Array) -> "_Beams":
        return _Beams(self.fields[locations], self.strength[locations], self.variance)

    def filters(self, loading: Array) -> Array:
        """Return unit-gain filters, with this extra loading at each location."""
        weighted = self.fields / (self.variance + loading[:, None, None])
        response = fill_silent(weighted @ self.fields.mT, self.strength)
        if response.shape[1] == 1:
            return weighted / response
        return np.linalg.inv(response) @ weighted

    def power(self, loading: Array) -> Array:
        """Return the variance that each location's filters put out."""
        return apply_right(self.filters(loading) ** 2, self.variance).sum(axis=1)


def _consistent_loading(beams: _Beams, factor: float) -> Array:
    """Return the largest loading that is ``factor`` times the power it gives back."""
    loading = np.zeros(len(beams.fields))
    least = beams.power(loading)
    # Infinite loading gives the matched filter, from which the rounds descend.
    power = apply_right(beams.fields**2, beams.variance).sum(axis=1)
    active = np.arange(len(loading))
    for _ in range(_ROUNDS):
        active = active[power[active] > least[active] / (1 - _LEAST_SHARE)]
        power[active] = beams[active].power(factor * (power - least)[active])
    loading[active] = factor * np.maximum(power - least, 0)[active]
    return loading


def _passing_measured_field(beams: _Beams, loading: Array) -> tuple[Array, Array]:
    """Return loaded filters, and the unit field of the source that LCMV cancels.

    That field is the sensors' covariance with the output. As in the robust Capon
    beamformer, the filters pass it with a gain of 1, in place of the lead field.
    """
    filters = beams.filters(loading)
    added = filters - beams.filters(0 * loading)
    orientation = np.linalg.eigh((added * beams.variance) @ added.mT)[1][..., -1:]
    along, modelled = (orientation.mT @ part for part in (filters, beams.fields))
    measured = along * beams.variance
    gain = (along @ measured.mT) / (modelled @ measured.mT)
    unit = measured / np.linalg.norm(measured, axis=2, keepdims=True)
    return filters + (1 / gain - 1) * orientation @ along, unit[:, 0]


def share_of_location(fields: Array, locations: Array, patterns: Array) -> Array:
    """Return from 0 to 1 whether each unit pattern fits its location as well as any.

    If it does not, it has leaked in from elsewhere, and LCMV is right to cancel it.
    """
    shares = np.empty(len(locations))
    for part in blocks(len(locations), len(fields) * fields.shape[1]):
        fits = np.sum(apply_right(fields, patterns[part].T) ** 2, axis=1)
        misfit = 1 - fits[locations[part], np.arange(fits.shape[1])]
        best = np.maximum(1 - fits.max(axis=0), 1e-6)
        shares[part] = ramp(misfit / best, *_RELATIVE_TO_BEST)
    return shares
