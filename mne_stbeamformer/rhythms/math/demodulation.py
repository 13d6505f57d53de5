"""The amplitude of a rhythm, as one linear operation that all channels share."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import get_window

from ...core.batches import blocks
from ...core.subspace import type_scales
from ...core.typing import Array


def carrier(size: int, cycles_per_sample: float) -> Array:
    """Return Hann-tapered weights that give a sine of this frequency its amplitude."""
    taper = get_window("hann", size)
    wave = np.exp(-2j * np.pi * cycles_per_sample * np.arange(size))
    # Sensor offsets dwarf any rhythm, so even the taper's small leak would matter.
    weights = taper * (wave - np.average(wave, weights=taper))
    return 2 * weights / (weights @ wave.conj())


def coefficients(data: Array, starts: Array, weights: Array) -> Array:
    """Return the complex amplitudes, (trials, channels, windows), from ``starts``."""
    result = np.empty((*data.shape[:2], len(starts)), complex)
    parts = np.column_stack([weights.real, weights.imag])
    for trial, out in zip(data, result, strict=True):
        windows = sliding_window_view(trial, len(weights), axis=1)
        for block in blocks(len(starts), len(trial) * len(weights)):
            out[:, block] = (windows[:, starts[block]] @ parts).view(complex)[..., 0]
    return result


def strongest_channels(amplitudes: Array, types: Array, count: int) -> Array:
    """Return the channels of most power for their sensor type, strongest first."""
    power = np.mean(np.abs(amplitudes) ** 2, axis=(0, 2))
    return np.argsort(-power / type_scales(power, types) ** 2, kind="stable")[:count]


def reference_weights(amplitudes: Array, types: Array) -> Array:
    """Return weights that average channels after bringing them to one polarity.

    A dipole's field has both signs, so a plain average could cancel the rhythm itself.
    The first channel keeps its sign.
    """
    rows = np.hstack(list(amplitudes))
    cross = (rows @ rows.conj().T).real
    scale = type_scales(np.diag(cross), types)
    leading = np.linalg.eigh(cross / np.outer(scale, scale))[1][:, -1]
    return np.where(leading * leading[0] < 0, -1, 1) / scale


def in_phase(amplitudes: Array, reference: Array) -> Array:
    """Return the part of each amplitude in phase with a (trials, windows) reference."""
    return (amplitudes * np.exp(-1j * np.angle(reference))[:, None]).real.copy()
