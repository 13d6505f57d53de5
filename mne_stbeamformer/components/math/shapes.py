"""A set of (channels, times) shapes, most of which are a time course times a map."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...core.typing import Array
from .noise.cosines import along_time
from .noise.whitening import Whitening


@dataclass(frozen=True)
class Shapes:
    """Products of ``courses`` and ``maps``, and then some ``others`` that are none.

    Each course goes with the first so many maps as ``counts`` says. The products are
    never formed. A template is a row of coefficients, one for each shape.
    """

    courses: Array
    maps: Array
    counts: Array
    others: Array

    @classmethod
    def of(cls, others: Array) -> "Shapes":
        """Return (shapes, channels, times) arrays as a set without products."""
        _, n_channels, n_times = others.shape
        none = np.zeros(0, int)
        return cls(np.zeros((0, n_times)), np.zeros((0, n_channels)), none, others)

    def __len__(self) -> int:
        return int(self.counts.sum()) + len(self.others)

    def followed_by(self, *more: Array) -> "Shapes":
        """Return the set with more shapes at its end."""
        return replace(self, others=np.concatenate([self.others, *more]))

    def on_channels(self, rows: Array) -> "Shapes":
        """Return the shapes on some of their channels."""
        return replace(self, maps=self.maps[:, rows], others=self.others[:, rows])

    @property
    def _is_pair(self) -> Array:
        return np.arange(len(self.maps)) < self.counts[:, None]

    def combine(self, coefficients: Array) -> Array:
        """Return the (templates, channels, times) of rows for the first shapes."""
        pairs, rest = self._split(coefficients)
        others = np.tensordot(rest, self.others[: rest.shape[1]], 1)
        return (pairs @ self.maps).mT @ self.courses + others

    def coefficients(self, templates: Array) -> Array:
        """Return the rows that come nearest to templates, from the products alone."""
        return self._rows(self._pairs(templates))

    def simplified(self, coefficients: Array) -> Array:
        """Return templates that are closer to one course times one map.

        Each singular value is multiplied by its share of the largest.
        """
        pairs, rest = self._split(coefficients)
        pairs += np.tensordot(rest, self._pairs(self.others), 1)
        power, axes = np.linalg.eigh(pairs @ pairs.mT)
        shares = np.sqrt(power.clip(0) / np.where(power[:, -1:] > 0, power[:, -1:], 1))
        return self._rows(axes * shares[:, None] @ axes.mT @ pairs)

    def _split(self, coefficients: Array) -> tuple[Array, Array]:
        """Return the products' coefficients as (rows, courses, maps), and the rest."""
        count = self.counts.sum()
        pairs = np.zeros((len(coefficients), *self._is_pair.shape))
        pairs[:, self._is_pair] = coefficients[:, :count]
        return pairs, coefficients[:, count:]

    @cached_property
    def _inverses(self) -> tuple[Array, Array]:
        # Sensor types differ by many orders of magnitude.
        size = np.linalg.norm(self.maps, axis=0)
        in_space = np.linalg.pinv(self.maps / size) / size[:, None]
        return np.linalg.pinv(self.courses), in_space

    def _pairs(self, templates: Array) -> Array:
        in_time, in_space = self._inverses
        return along_time(along_time(templates, in_time).mT, in_space)

    def _rows(self, pairs: Array) -> Array:
        return np.pad(pairs[:, self._is_pair], ((0, 0), (0, len(self.others))))

    def overlap(self, whitening: Whitening, white: Array) -> Array:
        """Return the (trials, shapes) products of whitened trials and shapes."""
        with_others = white @ whitening.white(self.others).T
        if not len(self.courses):
            return with_others
        cells = white.reshape(-1, *whitening.variance.shape) * whitening.variance**-0.5
        maps = whitening.spatial @ self.maps.T
        pairs = along_time(whitening.rotate_time(self.courses) @ cells, maps)
        return np.hstack([pairs[:, self._is_pair], with_others])

    def gram(self, whitening: Whitening) -> Array:
        """Return the products of the whitened shapes with each other."""
        gram, count = np.empty((len(self), len(self))), self.counts.sum()
        gram[count:] = self.overlap(whitening, whitening.white(self.others))
        gram[:, count:] = gram[count:].T
        if not count:
            return gram
        courses = whitening.rotate_time(self.courses)
        maps = self.maps @ whitening.spatial.T
        gains = (courses[:, None] * courses) @ (1 / whitening.variance)
        ends = np.cumsum(self.counts)
        spans = [slice(end - n, end) for end, n in zip(ends, self.counts, strict=True)]
        for a, b in zip(*np.triu_indices(len(courses)), strict=True):
            block = maps[: self.counts[a]] * gains[a, b] @ maps[: self.counts[b]].T
            gram[spans[a], spans[b]], gram[spans[b], spans[a]] = block, block.T
        return gram
