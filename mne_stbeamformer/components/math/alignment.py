"""Templates at other latencies, and the latency that fits best."""

import numpy as np
from scipy.interpolate import CubicSpline

from ...core.typing import Array


def shift_grid(max_shift: float, sfreq: float) -> Array:
    """Return shifts in samples up to ``max_shift`` seconds: 5 ms apart or more."""
    count = int(np.clip(np.ceil(max_shift / 0.005), 1, 30))
    return np.linspace(-max_shift, max_shift, 2 * count + 1) * sfreq


def shifted(template: Array, shifts: Array) -> Array:
    """Return the template later by each number of samples, with zeros moving in."""
    return warped(template, np.arange(template.shape[1]) - shifts[:, None])


def overlaps(template: Array, shifts: Array) -> Array:
    """Return how much of the template each shifted one holds: 1 without a shift."""
    return np.tensordot(shifted(template, shifts), template) / np.sum(template**2)


def effect_t(outputs: Array, sides: Array) -> Array:
    """Return Student's t of side +1 against side -1, or zero, for each column."""
    groups = [outputs[sides == side] for side in (1, -1) if np.any(sides == side)]
    effect = groups[0].mean(axis=0) - sum(g.mean(axis=0) for g in groups[1:])
    sizes = np.array([len(group) for group in groups])
    variance = sum(len(g) * g.var(axis=0) for g in groups) / max(np.sum(sizes - 1), 1)
    error = np.sqrt(variance * np.sum(1 / sizes))
    return np.divide(effect, error, out=np.zeros_like(effect), where=error > 0)


def warped(traces: Array, positions: Array) -> Array:
    """Return (rows of positions, traces, times): the traces read at other samples."""
    n_times = traces.shape[1]
    padded = np.pad(traces, ((0, 0), (1, 1)))
    positions = np.clip(positions, -1, n_times)
    moved = CubicSpline(np.arange(-1, n_times + 1), padded, axis=1)(positions)
    # A spline rings where the traces are zero.
    reach = np.interp(positions, np.arange(-1, n_times + 1), padded.any(axis=0))
    return (moved * (reach > 0)).transpose(1, 0, 2)
