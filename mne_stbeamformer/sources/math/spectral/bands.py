"""Power in bands of frequency, for any spatial filter, from the sensors alone.

Frequencies are in cycles per sample. The cosine transform is used because it leaks
little even from short epochs, and because a baseline changes only its first term.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.fft import dct

from ....core.batches import blocks
from ....core.typing import Array
from ..ar_fit import mean_square

# Above the narrowest bands, each is this share of its frequency wide.
_GROWTH = 0.06


def band_edges(narrowest: float) -> Array:
    """Return edges from 0 to 1/2, which lie between multiples of ``narrowest``."""
    edges = [0.0, 1.5 * narrowest]
    while (edge := edges[-1] + max(narrowest, _GROWTH * edges[-1])) < 0.5:
        edges.append(edge)
    return np.array([*edges[:-1], 0.5])


def centres(edges: Array) -> Array:
    """Return the middle of each band."""
    return (edges[:-1] + edges[1:]) / 2


def interpolation(wanted: Array, known: Array) -> Array:
    """Return the (known, wanted) matrix that joins values by straight lines."""
    return np.array([np.interp(wanted, known, row) for row in np.eye(len(known))])


@dataclass(frozen=True)
class Cosines:
    """The sensors' cosine coefficients, as (coefficients, sensors) for each band."""

    edges: Array
    members: list[Array]

    @classmethod
    def of(cls, segments: list[Array], edges: Array, rate: float = 1.0) -> "Cosines":
        """Sort segments that are sampled ``rate`` times as fast as ``edges`` assume."""
        lengths = [segment.shape[1] for segment in segments]
        frequencies = np.concatenate([rate * np.arange(1, n) / 2 / n for n in lengths])
        values = np.concatenate([dct(s, norm="ortho")[:, 1:].T for s in segments])
        values /= np.sqrt(rate)
        band = np.searchsorted(edges, frequencies) - 1
        return cls(edges, [values[band == index] for index in range(len(edges) - 1)])

    @property
    def counts(self) -> Array:
        """The number of coefficients behind each band; an empty one counts as one."""
        return np.array([max(len(rows), 1) for rows in self.members], float)

    @cached_property
    def _terms(self) -> Array:
        """Half of each filled band's covariance, which is symmetric."""
        first, second = np.triu_indices(self.members[0].shape[1])
        terms = [(r.T @ r)[first, second] / len(r) for r in self.members if len(r)]
        return np.array(terms) * np.where(first == second, 1, 2)

    def power(self, filters: Array) -> Array:
        """Return (filters, bands) power, which for white noise is its variance."""
        filled = [rows for rows in self.members if len(rows)]
        power = np.empty((len(filters), len(filled)))
        n = filters.shape[1]
        if sum(map(len, filled)) < len(filled) * n / 2:
            for band, rows in enumerate(filled):
                power[:, band] = mean_square(filters, rows)
        else:
            for part in blocks(len(filters), n * n // 2, 2**17):
                power[part] = (self._terms @ _products(filters[part].T)).T
        middle, is_filled = centres(self.edges), [len(r) > 0 for r in self.members]
        return np.maximum(power, 0) @ interpolation(middle, middle[is_filled])


def _products(rows: Array) -> Array:
    """Return the product of each row with itself and with all later ones."""
    rows = np.ascontiguousarray(rows)
    products, start = np.empty((len(rows) * (len(rows) + 1) // 2, rows.shape[1])), 0
    for index, row in enumerate(rows):
        stop = start + len(rows) - index
        np.multiply(row, rows[index:], out=products[start:stop])
        start = stop
    return products


def pooled(values: Array, counts: Array, enough: float) -> Array:
    """Average each band with its neighbours, over about ``enough`` coefficients."""
    index = np.arange(len(counts))
    width = np.clip(enough / counts / 3.5, 0.3, len(counts) / 6)
    kernel = counts * np.exp(-0.5 * ((index[:, None] - index) / width[:, None]) ** 2)
    return values @ (kernel / kernel.sum(axis=1, keepdims=True)).T
