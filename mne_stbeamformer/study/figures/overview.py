"""The figure of a study: what was measured, and in whom."""

from matplotlib.figure import Figure

from ..._figures.style import finish
from ..measurement import Measurement
from .amplitudes import plot_effects


def plot_study(measurement: Measurement, key: str, show: bool) -> Figure:
    """Draw each person's effect."""
    results = measurement.results
    each = [r.trials.estimate(r.components[key].amplitude) for r in results.values()]
    effects, errors, _ = zip(*each, strict=True)
    return finish(plot_effects(list(results), effects, errors, key), show)
