"""The fitted spectra of all sources, and what follows from them."""

from dataclasses import dataclass

import numpy as np

from ....core.typing import Array
from ..filters import reciprocal
from .background import Background
from .bands import Cosines, band_edges, centres
from .cancellation import restoring_factors
from .first_order import use_first_order
from .gains import split_spectra
from .prediction import fit_reflections
from .smoother import Smoother, lag_weights

# The finest resolution, in hertz and at low rates in cycles per sample.
_FINEST_HERTZ, _FINEST = 0.5, 1 / 256
# Predictions look back this many seconds, within these numbers of samples.
_MEMORY, _ORDERS = 0.2, (16, 64)


def edges_for(sfreq: float, longest: int) -> Array:
    """Return the bands that segments of up to ``longest`` samples can tell apart."""
    return band_edges(max(min(_FINEST_HERTZ / sfreq, _FINEST), 0.5 / longest))


@dataclass(frozen=True)
class SpectralModel:
    """Per source and band: the ``power`` of the filter's output, and its parts.

    ``shares`` holds each band's part of a white process's variance.
    ``factors`` multiplies each estimate. If it is None, each is scaled to the variance
    of that output instead.
    """

    edges: Array
    shares: Array
    power: Array
    noise: Array
    rhythm: Array
    gain: Array
    reflections: Array
    reach: int
    factors: Array | None

    @classmethod
    def fit(
        cls,
        filters: Array,
        data: Cosines,
        offsets: Array,
        background: Background,
        sfreq: float,
        unit_gain: Array | None,
    ) -> "SpectralModel":
        """Fit to cosines, and to the (segments, sensors) first terms that they omit.

        ``unit_gain`` holds the lead fields, if the filters pass them with a gain of 1.
        """
        edges, counts, power = data.edges, data.counts, data.power(filters)
        means = np.sum((filters @ offsets.T) ** 2, axis=1)
        split = split_spectra(power, means, background, edges, counts)
        use_first_order(power, split, background, edges, counts)
        # The segments' means tell nothing of the noise, but are part of the variance.
        lowest = counts[0] * power[:, 0] + means
        counts[0] += len(offsets)
        split.noise[:, 0] *= lowest / counts[0] * reciprocal(power[:, 0])
        power[:, 0] = lowest / counts[0]
        reach = round(0.75 / edges[1])
        order = min(int(np.clip(_MEMORY * sfreq, *_ORDERS)), reach // 2)
        return cls(
            edges,
            counts / counts.sum(),
            power,
            split.noise,
            split.rhythm,
            split.gain,
            fit_reflections(power, edges, order, counts.sum()),
            reach,
            None
            if unit_gain is None
            else restoring_factors(filters, unit_gain, data, split),
        )

    @property
    def source(self) -> Array:
        """The power of each source without its noise."""
        return np.maximum(self.power - self.noise, 0)

    def variance(self, power: Array, lag: int = 0) -> Array:
        """Return the covariance, at a lag, of processes with this power."""
        return power @ (self.shares * np.cos(2 * np.pi * lag * centres(self.edges)))

    def smoother(self, causal: bool) -> tuple[Smoother, Array]:
        """Return the smoother or causal filter, and the factor on each source."""
        weights = lag_weights(self.gain, centres(self.edges), self.reach)
        smoother = Smoother.of(weights, self.reflections, causal)
        if self.factors is not None:
            return smoother, self.factors
        passed = np.abs(smoother.response(centres(self.edges))) ** 2 * self.power
        ratio = self.variance(self.power) * reciprocal(self.variance(passed))
        return smoother, np.sqrt(ratio)

    def error_variance(self, causal: bool) -> Array:
        """Return the expected squared error of each estimate, far from the ends."""
        smoother, scale = self.smoother(causal)
        gain = smoother.response(centres(self.edges))
        error = np.abs(1 - gain) ** 2 * self.source + np.abs(gain) ** 2 * self.noise
        return scale**2 * self.variance(error)

    def peaks(self) -> tuple[Array, Array]:
        """Return the centre and the full width at half height of each source's peak.

        A source without a rhythm has its centre at 0, and its width ends where half
        of its power is reached.
        """
        has_rhythm = self.rhythm.any(axis=1)
        centre, width = _highest_peak(self.rhythm, centres(self.edges))
        energy = self.source * np.diff(self.edges)
        before = np.cumsum(energy, axis=1) - energy
        below = (energy.sum(axis=1, keepdims=True) / 2 - before) * reciprocal(energy)
        is_before = before < energy.sum(axis=1, keepdims=True) / 2
        half = np.where(energy > 0, np.clip(below, 0, 1), is_before) @ np.diff(
            self.edges
        )
        return centre * has_rhythm, np.where(has_rhythm, width, half)


def _highest_peak(power: Array, frequencies: Array) -> tuple[Array, Array]:
    """Return the middle and the distance of the points where it falls to a half."""
    power = np.pad(power, [(0, 0), (1, 1)])
    frequencies = np.concatenate([[0], frequencies, [0.5]])
    rows, index = np.arange(len(power)), np.arange(len(frequencies))
    top = 1 + power[:, 1:-1].argmax(axis=1)
    half = power[rows, top] / 2
    low = power <= half[:, None]
    left = np.where(low & (index < top[:, None]), index, 0).max(axis=1)
    right = np.where(low & (index > top[:, None]), index, index[-1]).min(axis=1)

    def crossing(outer: Array, inner: Array) -> Array:
        rise = power[rows, inner] - power[rows, outer]
        part = (half - power[rows, outer]) * reciprocal(rise)
        return frequencies[outer] + part * (frequencies[inner] - frequencies[outer])

    start, stop = crossing(left, left + 1), crossing(right, right - 1)
    return (start + stop) / 2, stop - start
