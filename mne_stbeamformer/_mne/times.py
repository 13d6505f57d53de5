"""Turn times in seconds into samples."""

import numpy as np

from ..core.typing import Array

# FIF files hold rates and times in single precision.
_RATE_TOLERANCE = 1e-6
_SAMPLE_TOLERANCE = 1e-3


def span(times: Array) -> str:
    """Describe a time range for a message."""
    return f"{times[0]:.4g} to {times[-1]:.4g} s"


def time_window(
    times: Array, sfreq: float, tmin: float | None, tmax: float | None
) -> slice:
    """Return the samples from ``tmin`` to ``tmax``, each rounded as ``crop`` does."""
    start = times[0] if tmin is None else tmin
    stop = times[-1] if tmax is None else tmax
    asked = f"tmin={tmin} and tmax={tmax}"
    slack = (1 + _SAMPLE_TOLERANCE) / sfreq
    if not all(times[0] - slack <= t <= times[-1] + slack for t in (start, stop)):
        raise ValueError(
            f"{asked} reach outside the data, which run from {span(times)}. "
            "Give times in seconds, within that range."
        )
    if start > stop:
        raise ValueError(
            f"{asked} are in the wrong order. Give tmin <= tmax, in seconds, within "
            f"{span(times)}."
        )
    first, last = (_sample_at(times, sfreq, t) for t in (start, stop))
    return slice(first, max(first, last) + 1)


def _sample_at(times: Array, sfreq: float, time: float) -> int:
    distances = np.abs(times - time) * sfreq
    # Between samples, crop first rounds to a multiple of the sampling interval.
    if distances.min() > _SAMPLE_TOLERANCE:
        distances = np.abs(times * sfreq - round(time * sfreq))
    return int(np.argmin(distances))


def same_rate(first: float, second: float) -> bool:
    """Say whether two sampling rates are equal but for rounding."""
    return bool(np.isclose(first, second, rtol=_RATE_TOLERANCE, atol=0))


def check_rate(sfreq: float, fitted: float, owner: str) -> None:
    """Raise unless the data have the rate that a model was fitted at."""
    if not same_rate(sfreq, fitted):
        raise ValueError(
            f"{owner} was fitted at {fitted:g} Hz, and these data are at {sfreq:g} Hz. "
            f"Call resample({fitted:g}) on them, or fit it again."
        )


def locate(times: Array, sfreq: float, needed: Array, owner: str) -> slice:
    """Return the samples of ``times`` that lie at a fitted model's times."""
    offset = (needed[0] - times[0]) * sfreq
    first = round(offset)
    if first < 0 or first + len(needed) > len(times):
        raise ValueError(
            f"{owner} covers {span(needed)}, and these data only {span(times)}. "
            "Cut longer epochs, or fit it again with tmin and tmax."
        )
    if abs(offset - first) > 0.01:
        raise ValueError(
            f"{owner} starts at {needed[0]:.6g} s, between two samples of these data "
            f"({span(times)}). Fit it again on epochs that are sampled alike."
        )
    return slice(first, first + len(needed))
