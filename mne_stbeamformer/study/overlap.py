"""Warn where other events in plain epochs could pass for an effect."""

import numpy as np

from ..overlap.timing import NEIGHBOUR
from .measurement import Measurement
from .scale import Estimate

# Timing goes with a contrast from so many standard errors, and from so many seconds;
# neighbours' conditions do from this correlation.
_CLEAR, _LEAST_SECONDS, _LEAST_CORRELATION = 3.5, 0.01, 0.1


def doubt_about_timing(measurement: Measurement) -> str | None:
    """Say so if the timing of other events in plain epochs goes with the contrast."""
    results = measurement.results
    if measurement.analysis.contrast is None:
        return None
    for what in dict.fromkeys(k for own in results.values() for k in own.trials.timing):
        having = {k: own for k, own in results.items() if what in own.trials.timing}
        found = Estimate.of(having, lambda p, k=what: p.trials.timing[k], "trials")  # type: ignore[misc]
        labels = next(iter(having.values())).trials.labels
        size, least, amount = found.effect, _LEAST_SECONDS, ""
        if labels.true.is_continuous or what == NEIGHBOUR:
            spread = np.nanstd(labels.values)
            size *= spread if labels.true.is_continuous else spread / 2
        if what == NEIGHBOUR:
            least = _LEAST_CORRELATION * spread
        elif not labels.true.is_continuous:
            amount = f" (by {1000 * abs(size):.0f} ms or more)"
        if abs(size) > least and abs(found.effect) > _CLEAR * found.error:
            return (
                f"Responses overlap in these epochs, and {what} goes with the contrast"
                f"{amount}. That can make an effect, or hide one. Take the other "
                "responses out with deconvolve(...).get_epochs(), and fit those trials."
            )
    return None
