"""A recording of noise alone, made comparable with the data of a source model."""

from dataclasses import dataclass

import mne
import numpy as np

from ..._mne.compensation import unwrap_at_grade
from ..._mne.sensors import check_kind
from ..._mne.times import same_rate
from ...core.typing import Array
from .forward import Aligned, good_pieces

_LEAST_SAMPLES = 8
_CUTOFF_TOLERANCE = 0.1


@dataclass(frozen=True)
class NoiseRecording:
    """Whitened (rank, times) ``pieces``, sampled ``rate`` times as fast as the data.

    Both were filtered alike within ``shared_band``, in cycles per sample of the data.
    """

    pieces: list[Array]
    rate: float
    shared_band: tuple[float, float]


def read_noise(
    noise: mne.io.BaseRaw | mne.BaseEpochs, aligned: Aligned
) -> NoiseRecording:
    """Return the noise as it would be in the data, or say why it does not suit."""
    if isinstance(noise, mne.Covariance):
        raise TypeError(
            "noise must be a Raw or Epochs, since a covariance has no spectrum. Pass "
            "this one as noise_cov."
        )
    check_kind(noise, "noise", "Raw", "Epochs")
    frame, data = aligned.frame, aligned.sensors
    band = _shared_band(noise.info, data.info)
    try:
        names = frame.check_channels(noise.info)
        sensors = unwrap_at_grade(noise, names, frame.grade, None, None)
        pieces = good_pieces(sensors)
    except ValueError as error:
        raise ValueError(f"noise does not suit the data. In noise: {error}") from error
    if (longest := max(piece.shape[1] for piece in pieces)) < _LEAST_SAMPLES:
        raise ValueError(
            f"A spectrum needs at least {_LEAST_SAMPLES} consecutive good samples, and "
            f"noise has {longest}. Give longer stretches of it."
        )
    if not any(np.ptp(piece, axis=1).any() for piece in pieces):
        raise ValueError("noise is flat. Give a recording that varies, or none.")
    n_averaged = data.inst.nave if isinstance(data.inst, mne.Evoked) else 1
    whitener = frame.whitener / np.sqrt(n_averaged)
    rate = 1.0 if same_rate(sensors.sfreq, data.sfreq) else sensors.sfreq / data.sfreq
    return NoiseRecording([whitener @ piece for piece in pieces], rate, band)


def _shared_band(noise: mne.Info, data: mne.Info) -> tuple[float, float]:
    """Refuse noise that lacks part of the data's band; what it has more is ignored."""
    has, needs = (
        np.array([info["highpass"], min(info["lowpass"], info["sfreq"] / 2)])
        for info in (noise, data)
    )
    alike = np.isclose(has, needs, rtol=_CUTOFF_TOLERANCE, atol=0)
    if np.any(~alike & [has[0] > needs[0], has[1] < needs[1]]):
        raise ValueError(
            f"noise holds {has[0]:g} to {has[1]:g} Hz (its highpass and lowpass, at a "
            f"sampling rate of {noise['sfreq']:g} Hz), and the data {needs[0]:g} to "
            f"{needs[1]:g} Hz (at {data['sfreq']:g} Hz). Filter the data to the band "
            "of noise, or give noise that is filtered less."
        )
    alike[1] &= same_rate(noise["sfreq"], data["sfreq"])
    low, high = np.where(alike, [0, 0.5], needs / data["sfreq"])
    return low, high
