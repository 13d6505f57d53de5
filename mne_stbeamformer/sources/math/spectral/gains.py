"""Decide how much of each band of each source to keep.

The Wiener gain 1 - noise / power has the least error if the noise is known. Any gain
between that and 1 still beats the unfiltered output, so where the noise is uncertain,
the gain errs towards 1.
"""

from dataclasses import dataclass

import numpy as np

from ....core.typing import Array
from ..filters import ramp, reciprocal
from .background import TINY, Background
from .bands import centres, pooled

# The noise is taken to be this many standard errors below its estimate.
_NOISE_MARGIN = 0.7
# A band belongs to a peak from this multiple of the aperiodic spectrum on.
_PEAK_RATIO = 1.7
# Outside the peaks lies noise, and perhaps e times as much source. Removing a share of
# both lowers the squared error as long as that share is under 2 / (1 + e). This takes
# the place of the 2, since e is uncertain.
_BREAK_EVEN = 1.7


@dataclass(frozen=True)
class Split:
    """The (sources, bands) ``gain``, and the likeliest ``noise``.

    ``rhythm`` is the power in peaks, for the sources that have a clear one.
    ``narrow`` runs from 0 to 1 with the confidence that the gain passes only those.
    """

    gain: Array
    noise: Array
    rhythm: Array
    narrow: Array


def split_spectra(
    power: Array, means: Array, background: Background, edges: Array, counts: Array
) -> Split:
    """Split (sources, bands) power, of ``counts`` coefficients each.

    ``means`` is the sum of squares in the segments' means. In short epochs, much of a
    slow source lies there.
    """
    ratio = (power + TINY) / (background.power + TINY)
    aperiodic = _aperiodic(ratio, background.passed, edges)
    peaks = _wiener_gain(pooled(ratio / aperiodic, counts, 60) / _PEAK_RATIO, 2)
    peaks = _normalised(peaks, power * counts)
    floor = aperiodic * background.power
    # Where a filter has emptied the background, anything would look like a peak.
    found = peaks * background.passed
    share = (found * power) @ counts * reciprocal(power @ counts + means)
    height = (found * power) @ counts * reciprocal((found * floor) @ counts)
    rest = np.minimum(ratio, _PEAK_RATIO * aperiodic)
    is_high = ramp(height, 5, 8)
    excess = _excess(rest, peaks, background, counts)
    # Keep the peaks alone if they are strong, and the rest could well be background.
    only_peaks = ramp(excess, 0.5, 0.2)
    if not background.is_measured:
        # A place may just be noisier than most, so the rest is probably noise even so.
        dominant = ramp(share, 0.55, 0.7) * is_high
        removable = np.minimum(_BREAK_EVEN / (1 + excess), 1)
        only_peaks = np.maximum(only_peaks, dominant * removable)
    only_peaks *= ramp(share, 0.25, 0.5) * ramp(height, 3, 6)

    broad = _broadband_gain(ratio, power, background, counts)
    weight = only_peaks[:, None]
    noise = weight * (peaks * floor + (1 - peaks) * power)
    noise += (1 - weight) * np.minimum(background.power, power)
    is_rhythmic = (share > 0.1) & (height > 3)
    return Split(
        broad + weight * (peaks - broad),
        np.minimum(noise, power),
        is_rhythmic[:, None] * found * np.maximum(power - floor, 0),
        np.maximum(ramp(only_peaks, 0.1, 0.5), ramp(share, 0.75, 0.85) * is_high),
    )


def _weighted_mean(values: Array, weights: Array) -> Array:
    return np.sum(values * weights, axis=1) * reciprocal(weights.sum(axis=1))


def _wiener_gain(ratio: Array, steepness: float) -> Array:
    """Return 1 - (noise / power) ** steepness, for the ratio of power to noise."""
    return 1 - np.maximum(ratio, 1) ** -steepness


def _normalised(gain: Array, energy: Array) -> Array:
    """Scale the gain to 1 in the bands that pass most, so a source keeps its size."""
    return np.minimum(
        gain * reciprocal(_weighted_mean(gain, gain * energy))[:, None], 1
    )


def _aperiodic(ratio: Array, passed: Array, edges: Array) -> Array:
    """Fit a power law to each source's ratio, with little weight on its peaks."""
    middle = centres(edges)
    x, y = np.log(middle), np.log(ratio)
    octaves = passed * np.minimum(np.diff(edges) / middle, 0.2)
    weights = np.broadcast_to(octaves, y.shape)
    for _ in range(3):
        total, sum_x, sum_xx = (weights @ np.vander(x, 3, increasing=True)).T
        sum_y, sum_xy = ((weights * y) @ np.vander(x, 2, increasing=True)).T
        slope = (total * sum_xy - sum_x * sum_y) / (
            total * sum_xx - sum_x**2 + 1e-9 * total**2
        )
        line = ((sum_y - slope * sum_x) / total)[:, None] + np.outer(slope, x)
        weights = octaves / (1 + (np.maximum(y - line, 0) / 0.7) ** 2) ** 2
    return np.exp(line)


def _excess(rest: Array, peaks: Array, background: Background, counts: Array) -> Array:
    """Return the source's power outside the peaks, relative to the background's."""
    above = np.maximum(pooled(rest, counts, 300) - np.exp(background.log_error), 0)
    return _weighted_mean(above, counts * (1 - peaks) ** 2 * background.power)


def _broadband_gain(
    ratio: Array, power: Array, background: Background, counts: Array
) -> Array:
    """Return the Wiener gain, or 1 if all bands have one signal-to-noise ratio."""
    smooth = pooled(ratio, counts, 100)
    gain = _wiener_gain(smooth * np.exp(_NOISE_MARGIN * background.log_error), 1)
    # Chance bumps of a silent source, or of a white one, must not pass for dynamics.
    kept = _wiener_gain(smooth, 1)
    is_present = ramp(_weighted_mean(kept, kept * power * counts), 0.25, 0.45)
    uneven = _deviance_from_flat(ratio, counts, background.passed)
    # A strong source cancels part of itself if the head model is wrong, and must not
    # lose more. A weak one has its least error when it is shrunk.
    usual, most = _weighted_mean(gain, gain * power * counts), gain.max(axis=1)
    top = most + (usual - most) * ramp(usual, 0.65, 0.85)
    gain = np.minimum(gain * reciprocal(top)[:, None], 1)
    removed = 1 - _weighted_mean(gain**2, background.power * counts)
    trust = is_present * ramp(uneven, 3, 6) * ramp(removed, 0.03, 0.1)
    return 1 - trust[:, None] * (1 - gain)


def _deviance_from_flat(ratio: Array, counts: Array, passed: Array) -> Array:
    """Return the deviance per band from a constant ratio: by chance, about 1."""
    ratio, counts = ratio[:, passed], counts[passed]
    relative = ratio / (ratio @ counts / counts.sum())[:, None]
    return -np.log(relative) @ counts / len(counts)
