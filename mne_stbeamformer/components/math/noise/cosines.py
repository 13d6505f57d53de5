"""Slow cosines, which hold an ERP in far fewer numbers than its samples."""

import numpy as np
from scipy import fft

from ....core.typing import Array

# The share of a template's energy that may lie above the fastest cosine.
_LOST = 2e-3


def cosines(n_times: int, count: int) -> Array:
    """Return the slowest orthonormal (cosines, times). The first is constant."""
    return fft.idct(np.eye(min(count, n_times), n_times), norm="ortho")


def to_cosines(traces: Array, count: int) -> Array:
    """Return the (..., count) sizes of the cosines in traces; the first is their mean.

    They do not depend on the sampling rate.
    """
    n_times = traces.shape[-1]
    return traces @ (cosines(n_times, count).T / np.sqrt(n_times))


def from_cosines(sizes: Array, n_times: int) -> Array:
    """Return the traces that :func:`to_cosines` gave these sizes for."""
    return sizes @ (cosines(n_times, sizes.shape[-1]) * np.sqrt(n_times))


def count_up_to(frequency: float, duration: float) -> int:
    """Return how many cosines of this duration are no faster than a frequency."""
    return int(2 * frequency * duration) + 1


def count_holding(templates: Array) -> int:
    """Return how many cosines hold nearly all of each (channels, times) template."""
    power = np.sum(fft.dct(templates, norm="ortho") ** 2, axis=1)
    faster = np.cumsum(power[:, ::-1], axis=1)
    return int(np.max(np.sum(faster > _LOST * faster[:, -1:], axis=1), initial=0))


def along_time(traces: Array, matrix: Array) -> Array:
    """Return ``traces @ matrix`` as one large product."""
    flat = traces.reshape(-1, traces.shape[-1]) @ matrix
    return flat.reshape(*traces.shape[:-1], matrix.shape[1])
