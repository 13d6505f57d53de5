"""A head with posterior alpha sources, background activity and eyes."""

from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from scipy import fft

from .._mne.channels import channel_types
from .._mne.sites import located_info
from ..core.subspace import type_scales
from ..core.typing import Array
from ..rhythms.math.circular import to_vectors
from ._spheres import FOUR_SHELLS

EOG_NAMES = ["HEOG", "VEOG"]
_N_SOURCES = 8
_ALPHA_PEAK, _ALPHA_WIDTH = 10.0, 1.0  # Hz
_BACKGROUND = 150e-9  # A·m, as the root of the summed variance of all dipoles
_SENSOR_NOISE = 0.15  # of the background, for each sensor type
_SHARED_DRIFT, _OWN_DRIFT = 0.2, 0.05  # deviations of the log amplitude of alpha
_DRIFT_CORNER = 0.05  # Hz
_EOG_PER_DEGREE, _EOG_NOISE = 15e-6, 20e-6  # V
_EYE_PER_DEGREE = 10e-9  # A·m


@dataclass(frozen=True)
class AlphaHead:
    """Maps from sources to sensors. ``preferred`` is the direction each one serves."""

    forward: mne.Forward
    sources: Array
    preferred: Array
    alpha: Array
    eyes: Array
    background: Array

    def info(self, sfreq: float) -> mne.Info:
        """Return the info of the forward model's sensors, and of two EOG channels."""
        sensors = self.forward["info"]
        types = [*sensors.get_channel_types(), "eog", "eog"]
        info = located_info(sensors, sensors.ch_names + EOG_NAMES, types, sfreq)
        electrodes = [info["chs"][i] for i in mne.pick_types(info, eeg=True)]
        for electrode in electrodes:
            electrode["loc"][3:6] = 0  # there is no reference electrode
        # MNE fits its spheres to the digitised points, which a forward model lacks.
        if places := {ch["ch_name"]: ch["loc"][:3].copy() for ch in electrodes}:
            montage = mne.channels.make_dig_montage(places, coord_frame="head")
            info.set_montage(montage, verbose="error")
        return info

    def record(
        self,
        focus: Array,
        gaze: Array,
        amplitude: float,
        sfreq: float,
        rng: np.random.Generator,
    ) -> Array:
        """Return (channels, times) data for (times, 2) vectors of attention and gaze.

        The length of ``focus`` is the depth by which it modulates log power.
        """
        n_times = len(focus)
        freqs = fft.rfftfreq(n_times, 1 / sfreq)

        def noise(n_rows: int, amplitudes: Array) -> Array:
            return _coloured_noise(n_rows, n_times, amplitudes, rng)

        pink = 1 / np.sqrt(np.maximum(freqs, 1.0))
        drift = noise(_N_SOURCES + 1, 1 / (1 + (freqs / _DRIFT_CORNER) ** 2))
        log_gain = _SHARED_DRIFT * drift[0] + _OWN_DRIFT * drift[1:]
        log_gain -= to_vectors(self.preferred) @ focus.T / 2
        peak = np.exp(-(((freqs - _ALPHA_PEAK) / _ALPHA_WIDTH) ** 2) / 4)
        rhythms = amplitude * np.exp(log_gain) * noise(_N_SOURCES, peak)

        data = self.background @ noise(len(self.background), pink)
        data += np.hstack([self.alpha, self.eyes]) @ np.vstack([rhythms, gaze.T])
        eog = _EOG_PER_DEGREE * gaze.T + _EOG_NOISE * noise(2, pink**2)
        return np.vstack([data, eog])


def make_head(forward: mne.Forward | None) -> AlphaHead:
    """Place the sources in a forward model, by default that of 64 EEG channels."""
    if forward is None:
        forward = _spherical_forward().copy()
    if not isinstance(forward, mne.Forward):
        raise TypeError(
            f"forward must be an mne.Forward or None; got {type(forward).__name__}. "
            "Read a file with mne.read_forward_solution()."
        )
    preferred = np.arange(_N_SOURCES) * 2 * np.pi / _N_SOURCES
    # Visual cortex is mirrored: right maps to the left hemisphere, and up to ventral.
    ring = np.column_stack(
        [-0.45 * np.cos(preferred), np.full(_N_SOURCES, -0.7), -0.4 * np.sin(preferred)]
    )
    sources = _nearest(forward["source_rr"], ring + [0, 0, 0.1])
    frontal = _nearest(
        forward["source_rr"], np.array([[-0.4, 1, -0.3], [0.4, 1, -0.3]])
    )
    gain = np.asarray(forward["sol"]["data"], float)
    # Tilted from the radius, so that both EEG and MEG see the sources.
    alpha = _lead_fields(forward, gain, sources, np.array([0, -0.8, 0.6]))
    left, right = _lead_fields(forward, gain, frontal, np.array([0, 0.8, 0.6])).T
    eyes = _EYE_PER_DEGREE * np.column_stack([right - left, right + left])
    background = _background(gain, channel_types(forward["info"]))
    return AlphaHead(forward, sources, preferred, alpha, eyes, background)


@cache
def _spherical_forward() -> mne.Forward:
    montage = mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
    with mne.use_log_level("error"):
        sphere = FOUR_SHELLS.fitted_to(info)
        grid = mne.setup_volume_source_space(pos=15.0, sphere=sphere, exclude=20.0)
        return mne.make_forward_solution(info, None, grid, sphere)


def _nearest(positions: Array, places: Array) -> Array:
    """Return the sources nearest to places, given from -1 to 1 across the brain."""
    low, high = positions.min(axis=0), positions.max(axis=0)
    targets = (high + low) / 2 + places * (high - low) / 2
    return np.linalg.norm(positions - targets[:, None], axis=-1).argmin(axis=1)


def _lead_fields(
    forward: mne.Forward, gain: Array, sources: Array, orientation: Array
) -> Array:
    """Return a column per source, in one orientation if the forward leaves a choice."""
    if gain.shape[1] == forward["nsource"]:
        return gain[:, sources]
    axes = forward["source_nn"].reshape(-1, 3, 3)[sources]
    fields = gain.reshape(len(gain), -1, 3)[:, sources]
    return np.einsum("csk,sk->cs", fields, axes @ orientation)


def _background(gain: Array, types: Array) -> Array:
    """Return the matrix that mixes independent rows into brain and sensor noise."""
    cov = gain @ gain.T * _BACKGROUND**2 / gain.shape[1]
    scale = type_scales(np.diag(cov), types)
    cov = cov / np.outer(scale, scale) + _SENSOR_NOISE**2 * np.eye(len(cov))
    return scale[:, None] * np.linalg.cholesky(cov)


def _coloured_noise(
    n_rows: int, n_times: int, amplitudes: Array, rng: np.random.Generator
) -> Array:
    """Return Gaussian noise of unit variance with the given amplitude spectrum."""
    coefficients = rng.standard_normal((n_rows, 2 * len(amplitudes))).view(complex)
    coefficients *= amplitudes / np.linalg.norm(amplitudes) * n_times / 2
    return fft.irfft(coefficients, n_times)
