"""The amplitude of a rhythm in a form that source models can invert."""

from collections.abc import Sequence
from numbers import Real
from typing import Any

import mne
import numpy as np

from .._mne.channels import match_names
from .._mne.sensors import Instance, Sensors, check_kind, good_segments, unwrap
from .._runtime.memory import check_memory
from .._runtime.messages import listing, logger
from ..core.typing import Array, Picks, Verbose
from .math import demodulation
from .slow_signals import slow_like

__all__ = ["demodulate"]


@mne.verbose
def demodulate(
    inst: Instance,
    freq: float = 10.0,
    *,
    window: float = 0.5,
    step: float = 0.25,
    reference: int | str | Sequence[str] = 8,
    picks: Picks = None,
    verbose: Verbose = None,
) -> Instance:
    """Return the amplitude of a rhythm by an operation that is linear across channels.

    In each window, every channel's Fourier coefficient is turned back by the phase of
    one reference signal, and its real part is kept. Unlike power or an envelope, the
    result still obeys the forward model, so any inverse method applies to it.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The data.
    freq : float
        The frequency in hertz. The gain falls to a half at ``freq ± 1 / window``.
    window : float
        The length of the Hann window in seconds, rounded to whole samples.
    step : float
        The seconds between values, rounded to whole samples. Below half of ``window``
        the noise is no longer white, which the dynamic beamformer needs it to be.
    reference : int | str | list of str
        The channels whose average gives the phase, or how many to take from those with
        most power. They are averaged with the polarity of the first, and logged.
    picks : str | list | slice | None
        The channels. By default, all good data channels.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    amplitude : mne.io.Raw | mne.Epochs | mne.Evoked
        Signed amplitudes in the data's unit, at the centres of the windows. A Raw has
        one at every ``step`` from its first sample. Windows move inwards at its ends,
        boundaries and bad segments; a stretch too short for one is marked
        ``BAD_short``.

    See Also
    --------
    sliding_band_power, mne_stbeamformer.task_specific_inverse

    Notes
    -----
    Only activity that keeps a steady phase to the reference survives averaging, so the
    choice of reference decides which sources are seen. Noise in the reference channels
    adds a bias at those channels.

    References
    ----------
    Bahramisharif, van Gerven, Schoffelen and Heskes. Task-specific source localization.
    Appendix 5.C of Bahramisharif's thesis on covert visual spatial attention.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> raw, truth = stb.simulation.simulate_rotating_attention(2, 60, rng=0)
    >>> print(stb.oscillations.demodulate(raw, 10).info["sfreq"])
    4.0
    """
    kind = check_kind(inst, "inst", "Raw", "Epochs", "Evoked")
    sfreq, n_times = inst.info["sfreq"], len(inst.times)
    size, stride = _samples(freq, window, step, sfreq, n_times)
    n_trials = len(inst.events) if kind == "Epochs" else 1
    check_memory(
        48.0 * n_trials * inst.info["nchan"] * n_times / stride,
        "Demodulation",
        "Take a longer step, or fewer channels",
    )
    sensors = unwrap(inst, picks)
    if kind == "Raw":
        starts = np.arange(0, n_times, stride) - size // 2
        values = np.zeros((1, len(sensors.names), len(starts)))
        result = slow_like(sensors, values, 0, stride, sfreq / size)
        good = _keep_within_runs(starts, size, stride, inst, result)
    else:
        # FIF files keep the times only if they are whole steps from zero.
        first = -(round(sensors.times[0] * sfreq) + size // 2) % stride
        starts = np.arange(min(first, n_times - size), n_times - size + 1, stride)
        good = np.ones(len(starts), bool)

    weights = demodulation.carrier(size, freq / sfreq)
    amplitudes = demodulation.coefficients(sensors.data, starts, weights)
    values = demodulation.in_phase(
        amplitudes, _reference_signal(amplitudes, good, sensors, reference)
    )
    if kind != "Raw":
        return slow_like(sensors, values, starts[0] + size // 2, stride, sfreq / size)
    result[:, :] = values[0]
    return result


def _samples(
    freq: float, window: float, step: float, sfreq: float, n_times: int
) -> tuple[int, int]:
    """Return the window and the step in samples."""
    for name, value in {"freq": freq, "window": window, "step": step}.items():
        if not isinstance(value, Real) or not 0 < float(value) < np.inf:
            raise ValueError(f"{name} must be one positive number; got {value!r}.")
    size, stride = round(window * sfreq), round(step * sfreq)
    if size > n_times or not 1 <= stride <= n_times:
        raise ValueError(
            f"window={window} and step={step} must lie between one sample "
            f"({1 / sfreq:.4g} s) and the length of the data ({n_times / sfreq:.4g} "
            "s). Give them in seconds."
        )
    # Closer to either end, the taper would not separate freq from its mirror image.
    if not 2 / window <= freq <= sfreq / 2 - 1 / window:
        raise ValueError(
            f"With window={window} s at {sfreq:g} Hz, freq must lie from "
            f"{2 / window:g} to {sfreq / 2 - 1 / window:g} Hz; got {freq}. Take a "
            "longer window, or data at a higher rate."
        )
    return size, stride


def _keep_within_runs(
    starts: Array, size: int, stride: int, raw: mne.io.BaseRaw, result: mne.io.BaseRaw
) -> Array:
    """Move windows into their stretch of ``raw``; return which of them are good."""
    stretches = good_segments(raw, skip_bad=False)
    ends = [stretch.stop for stretch in stretches]
    clean = {stretch.start for stretch in good_segments(raw)}
    good = np.zeros(len(starts), bool)
    for run in good_segments(result, skip_bad=False):
        middle = (run.start + run.stop - 1) * stride // 2
        stretch = stretches[np.searchsorted(ends, middle, side="right")]
        if stretch.stop - stretch.start >= size:
            starts[run] = np.clip(starts[run], stretch.start, stretch.stop - size)
            good[run] = stretch.start in clean
    np.clip(starts, 0, raw.n_times - size, out=starts)
    if not good.any():
        raise ValueError(
            "No stretch between bad segments and boundaries is as long as the window. "
            "Take a shorter window, or check raw.annotations."
        )
    sfreq = result.info["sfreq"]
    for run in good_segments(result):
        if not good[run.start]:
            onset = result.first_time + run.start / sfreq
            result.annotations.append(
                onset, (run.stop - run.start) / sfreq, "BAD_short"
            )
    return good


def _reference_signal(
    amplitudes: Array, good: Array, sensors: Sensors, reference: Any
) -> Array:
    clean, names = amplitudes[..., good], sensors.names
    if isinstance(reference, int | np.integer) and reference > 0:
        rows = demodulation.strongest_channels(clean, sensors.types, int(reference))
    else:
        wanted = [str(name) for name in np.atleast_1d(reference)]
        found = match_names(wanted, names)
        if not wanted or set(wanted) - set(found):
            raise ValueError(
                "reference must be a positive number of channels, or names among the "
                f"good, picked ones ({listing(names)}); got {reference!r}."
            )
        rows = np.array([names.index(name) for name in found.values()])
    chosen = listing([names[row] for row in rows], len(rows))
    if np.abs(clean[:, rows]).max() <= 1e-12 * np.abs(sensors.data[:, rows]).max():
        raise ValueError(
            f"The reference ({chosen}) is flat, so it has no phase. "
            "Choose other channels."
        )
    logger.info(f"Phase reference: {chosen}.")
    weights = demodulation.reference_weights(clean[:, rows], sensors.types[rows])
    return weights @ amplitudes[:, rows]
