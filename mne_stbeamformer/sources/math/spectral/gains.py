"""Decide how much of each band of each source to keep.

The gain 1 - noise / power has the least error if the noise is known. Any gain between
that and 1 still beats the unfiltered output, so all doubt is settled towards 1.
"""

from dataclasses import dataclass

import numpy as np

from ....core.typing import Array
from ..filters import reciprocal
from .background import TINY, Background
from .bands import centres, pooled

# The noise is taken this many deviations below its expectation.
_CAUTION = 0.7
# A band belongs to a peak from this multiple of the aperiodic spectrum on.
_PEAK = 1.7
# Beside the peaks lies noise, and perhaps e times as much source. Taking away a share
# of both does no harm up to 2 / (1 + e). This stands for the 2, since e is uncertain.
_HARMLESS = 1.7


@dataclass(frozen=True)
class Split:
    """The (sources, bands) ``gain``, and the likeliest ``noise``.

    ``rhythm`` is the power in peaks, for the sources that have a clear one.
    ``narrow`` runs from 0 to 1 with how surely the gain keeps little else.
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
    peaks = _kept(pooled(ratio / aperiodic, counts, 60) / _PEAK, 2)
    peaks = _with_unit_top(peaks, power * counts)
    floor = aperiodic * background.power
    # Where a filter has emptied the background, anything would look like a peak.
    found = peaks * background.passed
    share = (found * power) @ counts * reciprocal(power @ counts + means)
    height = (found * power) @ counts * reciprocal((found * floor) @ counts)
    rest = np.minimum(ratio, _PEAK * aperiodic)
    is_high = ramp(height, 5, 8)
    excess = _excess(rest, peaks, background, counts)
    # Keep the peaks alone if they are strong, and the rest could well be background.
    only_peaks = ramp(excess, 0.5, 0.2)
    if not background.is_measured:
        # A place may just be noisier than most, so the rest is probably noise even so.
        dominant = ramp(share, 0.55, 0.7) * is_high
        harmless = np.minimum(_HARMLESS / (1 + excess), 1)
        only_peaks = np.maximum(only_peaks, dominant * harmless)
    only_peaks *= ramp(share, 0.25, 0.5) * ramp(height, 3, 6)

    broad = _broad_gain(ratio, power, background, counts)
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


def ramp(values: Array, zero: float, one: float) -> Array:
    """Return 0 up to ``zero``, 1 from ``one`` on, and a straight line between."""
    return np.clip((values - zero) / (one - zero), 0, 1)


def _mean(values: Array, weights: Array) -> Array:
    return np.sum(values * weights, axis=1) * reciprocal(weights.sum(axis=1))


def _kept(ratio: Array, steepness: float) -> Array:
    return 1 - np.maximum(ratio, 1) ** -steepness


def _with_unit_top(gain: Array, energy: Array) -> Array:
    """Raise the gain to 1 where most of what passes lies: the source keeps its size."""
    return np.minimum(gain * reciprocal(_mean(gain, gain * energy))[:, None], 1)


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
    """Return the power outside the peaks that no background explains, over its own."""
    above = np.maximum(pooled(rest, counts, 300) - np.exp(background.doubt), 0)
    return _mean(above, counts * (1 - peaks) ** 2 * background.power)


def _broad_gain(
    ratio: Array, power: Array, background: Background, counts: Array
) -> Array:
    """Return the cautious gain, or 1 where no band is better than another."""
    smooth = pooled(ratio, counts, 100)
    gain = _kept(smooth * np.exp(_CAUTION * background.doubt), 1)
    # Chance bumps of a silent source, or of a white one, must not pass for dynamics.
    kept = _kept(smooth, 1)
    is_present = ramp(_mean(kept, kept * power * counts), 0.25, 0.45)
    uneven = _unevenness(ratio, counts, background.passed)
    # A strong source cancels part of itself if the head model is wrong, and must not
    # lose more. A weak one has its least error when it is shrunk.
    usual, most = _mean(gain, gain * power * counts), gain.max(axis=1)
    top = most + (usual - most) * ramp(usual, 0.65, 0.85)
    gain = np.minimum(gain * reciprocal(top)[:, None], 1)
    removed = 1 - _mean(gain**2, background.power * counts)
    trust = is_present * ramp(uneven, 3, 6) * ramp(removed, 0.03, 0.1)
    return 1 - trust[:, None] * (1 - gain)


def _unevenness(ratio: Array, counts: Array, passed: Array) -> Array:
    """Return the deviance per band from a constant ratio: by chance, about 1."""
    ratio, counts = ratio[:, passed], counts[passed]
    relative = ratio / (ratio @ counts / counts.sum())[:, None]
    return -np.log(relative) @ counts / len(counts)
