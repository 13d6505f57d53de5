"""Apply a gain per frequency to each source, exactly up to the ends of the data.

The estimate is a weighted sum of earlier and later samples of a filter's output. Its
expectation, where some of those were not recorded, is the same sum of their
predictions. That gives what a Kalman smoother or filter of the same model gives, for
the price of one Fourier transform.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dct, next_fast_len, rfft

from ....core.batches import blocks
from ....core.typing import Array
from ..filters import apply_right
from . import prediction
from .bands import interpolation

# Frames this many times as long as the weights waste little, and stay in the cache.
_FRAME = 7


def lag_weights(gain: Array, frequencies: Array, reach: int) -> Array:
    """Return (sources, lags) weights for the lags -``reach`` to ``reach``."""
    grid = np.linspace(0, 0.5, 2 * reach + 1)
    basis = dct(interpolation(grid, frequencies), 1)[:, : reach + 1] / (4 * reach)
    # A cut without a taper would leave ripples in the gain.
    basis *= np.cos(np.pi / 2 * np.arange(reach + 1) / (reach + 1))
    # In this form, a gain of 1 leaves one weight without any rounding.
    weights = (gain - 1) @ np.hstack([basis[:, :0:-1], basis])
    weights[:, reach] += 1
    return weights


@dataclass(frozen=True)
class Smoother:
    """The (sources, lags) ``weights`` of the samples from the past to the future.

    ``start`` weighs the backward errors of a causal filter's first samples, and is
    None for a smoother. ``reflections`` and ``predictor`` describe the outputs'
    autoregression, and ``tail`` carries its backcast into the first estimates.
    """

    weights: Array
    reflections: Array
    predictor: Array
    tail: Array
    start: Array | None

    @classmethod
    def of(cls, weights: Array, reflections: Array, causal: bool) -> "Smoother":
        """Prepare symmetric weights, which reach at least as far as the order."""
        predictor = prediction.predictor(reflections)
        start = None
        if causal:
            start = _start_weights(weights, reflections, predictor)
            weights = _without_future(weights, predictor)
        return cls(weights, reflections, predictor, _tail(weights, predictor), start)

    @property
    def reach(self) -> int:
        """The greatest lag."""
        return self.weights.shape[1] // 2

    def __getitem__(self, rows: slice | Array) -> "Smoother":
        """Return the smoother of some sources."""
        start = None if self.start is None else self.start[:, rows]
        return Smoother(
            self.weights[rows],
            self.reflections[:, rows],
            self.predictor[:, rows],
            self.tail[rows],
            start,
        )

    def response(self, frequencies: Array) -> Array:
        """Return the (sources, frequencies) gain far from the ends."""
        lags = np.arange(-self.reach, self.reach + 1)
        angles = 2 * np.pi * np.outer(lags, frequencies)
        if self.start is None:
            return self.weights @ np.cos(angles)
        return self.weights @ np.cos(angles) + 1j * (self.weights @ np.sin(angles))

    def estimate(
        self, filters: Array, sensors: Array, out: Array, levels: Array | None = None
    ) -> None:
        """Write the sources of unbroken (trials, channels, times) data into ``out``.

        Each source's constant in ``levels`` is added on the way, which saves a pass.
        """
        levels = (np.zeros(len(filters)) if levels is None else levels)[:, None]
        is_plain = np.count_nonzero(self.weights, axis=1) == 1
        is_plain &= self.weights[:, self.reach] == 1
        plain, others = np.flatnonzero(is_plain), np.flatnonzero(~is_plain)
        for part in blocks(len(plain), out[:, 0].size, 2**20):
            values = filters[plain[part]] @ sensors
            values += levels[plain[part]]
            out[:, plain[part]] = values
        if len(others):
            self._convolve(filters, sensors, levels, out, others)
        for part in blocks(len(others), (len(sensors) + 4) * self.reach):
            rows = others[part]
            start, end = self[rows]._ends(filters[rows], sensors)
            if self.start is not None:
                out[:, rows, : len(self.start)] = levels[rows]
            out[:, rows, : start.shape[2]] += start
            out[:, rows, out.shape[2] - end.shape[2] :] += end

    def _convolve(
        self, filters: Array, sensors: Array, levels: Array, out: Array, chosen: Array
    ) -> None:
        """Sum over the recorded samples; only the sensors are transformed forwards."""
        (n_trials, _, n_times), margin = sensors.shape, 2 * self.reach
        n_frames = -(-n_times // ((_FRAME - 1) * margin))
        length = next_fast_len(-(-n_times // n_frames) + margin, real=True)
        firsts = range(0, n_times, step := length - margin)
        padding = (0, 0), (0, 0), (self.reach, length)
        padded = np.pad(sensors.transpose(1, 0, 2), padding)
        frames = [rfft(padded[..., i : i + length], norm="forward") for i in firsts]
        parts = blocks(len(chosen), n_trials * length, 2**17)
        # Fresh memory for each step would cost as much as the arithmetic.
        spectra = np.empty((parts[0].stop, *frames[0].shape[1:]), complex)
        series = np.empty((parts[0].stop, n_trials, length))
        for part in parts:
            rows = chosen[part]
            spatial, mixed, values = (
                filters[rows],
                spectra[: len(rows)],
                series[: len(rows)],
            )
            response = rfft(self.weights[rows, ::-1], length)[:, None]
            for first, frame in zip(firsts, frames, strict=True):
                np.matmul(spatial, _as_real(frame), out=_as_real(mixed))
                mixed *= response
                mixed[..., 0] += levels[rows]
                np.fft.irfft(mixed, length, norm="forward", out=values)
                kept = values[..., margin : margin + min(step, n_times - first)]
                out[:, rows, first : first + step] = kept.transpose(1, 0, 2)

    def _ends(self, filters: Array, sensors: Array) -> tuple[Array, Array]:
        """Return the shares of the samples before the first and after the last.

        A causal filter's first samples are given whole instead.
        """
        order, n_near = len(self.predictor), min(self.reach, sensors.shape[2])
        if self.start is None:
            # The model is the same backwards in time, so the two ends are one job.
            both = np.vstack([sensors[..., :order], sensors[..., ::-1][..., :order]])
            outer = apply_right(both.transpose(2, 0, 1), filters.T)
            start, end = np.split(self._from_backcast(outer, n_near), 2)
            return start, end[..., ::-1]
        first = apply_right(sensors[..., :order].transpose(2, 0, 1), filters.T)
        start = self._from_backcast(first, n_near)
        # Looking back from the first samples would draw on those that follow them.
        filtered = np.zeros_like(first)
        errors = prediction.backward_errors(first, self.reflections)
        for time, error in enumerate(errors):
            filtered[time:] += self.start[time] * error
        start[..., :order] = filtered.transpose(1, 2, 0)
        return start, start[..., :0]

    def _from_backcast(self, first: Array, n_near: int) -> Array:
        """Return what the unrecorded past adds, given (times, trials, sources)."""
        order = len(self.predictor)
        if (n_missing := order - len(first)) > 0:
            rest = prediction.forecast(
                first, self.reflections, self.predictor, n_missing
            )
            first = np.concatenate([first, rest])
        initial = np.empty((*first.shape[1:], order))
        for lag in range(order):
            known, weights = first[: order - lag], self.predictor[lag:]
            initial[..., lag] = np.einsum("kts,ks->ts", known, weights)
        windows = sliding_window_view(self.tail, order, axis=1)[:, :n_near]
        if len(initial) <= 2:
            return np.vecdot(initial[:, :, None], windows)
        # For many trials, a copy that makes this a matrix product pays.
        return (initial.transpose(1, 0, 2) @ windows.copy().mT).transpose(1, 0, 2)


def _as_real(spectra: Array) -> Array:
    return spectra.reshape(len(spectra), -1).view(float)


def _tail(weights: Array, predictor: Array) -> Array:
    """Return each earlier sample's weight, with that of all the others it predicts."""
    order, reach = len(predictor), weights.shape[1] // 2
    tail = np.zeros((reach + order, len(weights)))
    tail[:reach] = weights[:, :reach].T[::-1]
    for lag in range(reach - 2, -1, -1):
        tail[lag] += np.einsum("ks,ks->s", predictor, tail[lag + 1 : lag + 1 + order])
    return tail.T.copy()


def _without_future(weights: Array, predictor: Array) -> Array:
    """Hand the weight of each future sample to those from which it is predicted."""
    folded, oldest_first = weights.T.copy(), predictor[::-1]
    for lag in range(len(folded) - 1, len(folded) // 2, -1):
        folded[lag - len(predictor) : lag] += oldest_first * folded[lag]
        folded[lag] = 0
    return folded.T.copy()


def _start_weights(weights: Array, reflections: Array, predictor: Array) -> Array:
    """Regress the smoothed value on the backward errors of its own time."""
    order, reach = len(reflections), weights.shape[1] // 2
    own = prediction.autocorrelation(reflections, predictor, reach + order)
    own = np.vstack([own[reach:0:-1], own])
    windows = sliding_window_view(own, 2 * reach + 1, axis=0)[:order]
    cross = np.einsum("ksl,sl->ks", windows, weights)
    errors = prediction.backward_errors(cross[::-1], reflections)
    variance = np.cumprod(np.vstack([own[reach], 1 - reflections[:-1] ** 2]), axis=0)
    return np.array([error[-1] for error in errors]) / variance
