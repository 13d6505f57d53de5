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
from .filters import (
    LoadedCovariance,
    apply_right,
    max_power_orientations,
    principal_orientations,
    ramp,
    reciprocal,
)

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
    lcmv: Array,
    gain: Array,
    covariance: LoadedCovariance,
    tolerance: float,
    reduce_rank: bool,
) -> Forgiving:
    """Replace the LCMV filters that cancel their source; both have the shape of gain.

    Of three orientations, only that of most power is replaced. Loading the others would
    add noise to them, and give nothing back.
    """
    if gain.shape[1] > 1:
        directions = max_power_orientations(
            gain, covariance.inverse, normalised=True, reduce_rank=reduce_rank
        )
        gain = directions[:, None] @ gain
    variance, axes = np.linalg.eigh(covariance.matrix)
    unit_fields = principal_orientations(gain)[2]
    fields = unit_fields[:, 0] @ axes
    # For a strong source whose field is off by a share d, loading = k × power has a
    # solution above 0 just if k ≥ 4 d².
    loading = _USED * _consistent_loading(fields, variance, 4 * tolerance**2)
    found = np.flatnonzero(loading)
    patterns = _loaded(fields[found], variance, loading[found]) * variance
    patterns /= np.linalg.norm(patterns, axis=1, keepdims=True)
    loading[found] *= share_of_location(fields[:, None], found, patterns)

    found = np.flatnonzero(loading)
    fields, loading, old = fields[found], loading[found], lcmv[found]
    filters = _loaded(fields, variance, loading)
    # As in the robust Capon beamformer, the gain is 1 for the field that is measured:
    # the sensors' covariance with the output.
    filters *= ((fields * filters) @ variance / (filters**2 @ variance))[:, None]
    least = _loaded(fields, variance, 0 * loading) ** 2 @ variance
    response = old @ unit_fields[found].mT
    change = (filters @ axes.T)[:, None] - np.linalg.pinv(response) @ old
    return Forgiving(
        found,
        old + response @ change,
        loading / variance.mean(),
        1 - least / (filters**2 @ variance),
    )


def _loaded(fields: Array, variance: Array, loading: Array) -> Array:
    """Return unit-gain filters on the axes of this variance, each with its loading."""
    weighted = fields / (variance + loading[:, None])
    return weighted * reciprocal(np.sum(weighted * fields, axis=1, keepdims=True))


def _consistent_loading(fields: Array, variance: Array, factor: float) -> Array:
    """Return the largest loading that is ``factor`` times the power it gives back."""
    least = _loaded(fields, variance, np.zeros(len(fields))) ** 2 @ variance
    # Infinite loading gives the matched filter, from which the rounds descend.
    given_back = fields**2 @ variance - least
    for _ in range(_ROUNDS):
        active = np.flatnonzero(given_back > _LEAST_SHARE * least)
        filters = _loaded(fields[active], variance, factor * given_back[active])
        given_back[active] = filters**2 @ variance - least[active]
    return factor * given_back * (given_back > _LEAST_SHARE * least)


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
