"""The factor that puts amplitudes on the scale of the window mean."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.stats import t as student

from .._io.people import subject_numbers
from .._mne.sensors import Sensors
from ..components.math.window_mean import default_region, default_window
from ..core.typing import Array
from .analysis import Analysis
from .person import search_among
from .table import PersonResult

CONFIDENCE = 0.95
# An effect of so many standard errors is safe to divide by.
_MEASURABLE = 2.0


@dataclass(frozen=True)
class Estimate:
    """A contrast's effect, its standard error, and that error's degrees of freedom."""

    effect: float
    error: float
    freedom: int

    @classmethod
    def of(
        cls,
        results: Mapping[Any, PersonResult],
        measure: Callable[[PersonResult], Array],
        level: str,
    ) -> "Estimate":
        """Average people's effects. The error is over trials, or over people."""
        each = [own.trials.estimate(measure(own)) for own in results.values()]
        effects, errors, freedom = np.transpose(each)
        subjects = subject_numbers(results)
        visits = np.bincount(subjects)
        means = np.bincount(subjects, effects) / visits
        if level == "people":
            error = means.std(ddof=1) / np.sqrt(len(means))
            return cls(float(means.mean()), float(error), len(means) - 1)
        error = np.linalg.norm(errors / visits[subjects]) / len(means)
        return cls(float(means.mean()), float(error), int(freedom.sum()))

    @property
    def t(self) -> float:
        """The effect in standard errors."""
        return self.effect / self.error if self.error > 0 else 0.0

    @property
    def interval(self) -> tuple[float, float]:
        """The 95% confidence interval."""
        reach = float(student.ppf((1 + CONFIDENCE) / 2, self.freedom)) * self.error
        return self.effect - reach, self.effect + reach


@dataclass(frozen=True)
class Scale:
    """Volts or tesla of window mean per unit of amplitude, and that factor's error.

    If it ``is_measured``, it is the contrast's effect on the window mean over its
    effect on the amplitude. Else it is the template's own window mean, ``nominal``.
    ``t`` says how clear the effect on the amplitude is.
    """

    factor: float
    error: float
    freedom: float
    is_measured: bool
    nominal: float
    t: float

    @classmethod
    def of(
        cls,
        results: Mapping[Any, PersonResult],
        key: str,
        template: Sensors,
        analysis: Analysis,
    ) -> "Scale":
        """Measure the factor of one component, if the contrast allows it."""
        nominal = float(at_sites(template, analysis).mean())
        if analysis.contrast is None:
            return cls(nominal, 0.0, np.inf, False, nominal, 0.0)

        def amplitude(own: PersonResult) -> Array:
            return own.components[key].in_common_unit

        def window(own: PersonResult) -> Array:
            return own.components[key].window_mean

        found = Estimate.of(results, amplitude, "trials")
        clarity = found.t if analysis.shapes_by_labels else abs(found.t)
        # Several components share one window mean, which cannot be split among them.
        is_measured = clarity > _MEASURABLE and len(analysis.components) == 1
        if not is_measured and not analysis.learns_template:
            return cls(nominal, 0.0, np.inf, False, nominal, clarity)
        factor = nominal
        if is_measured:
            factor = Estimate.of(results, window, "trials").effect / found.effect
        # Fieller: the error of window - factor × amplitude, over the amplitude's
        # effect.
        level = "people" if subject_numbers(results).max() >= 2 else "trials"
        rest = Estimate.of(results, lambda p: window(p) - factor * amplitude(p), level)
        divisor = max(abs(found.effect), _MEASURABLE * found.error) or np.inf
        error = float(np.hypot(rest.error, rest.effect) / divisor)
        return cls(factor, error, rest.freedom, bool(is_measured), nominal, clarity)


def at_sites(template: Sensors, analysis: Analysis) -> Array:
    """Return a template's (sites, samples) in the window; NaN if it lacks the sites."""
    search, shape = (
        search_among(analysis, template.info, template.times),
        template.data[0],
    )
    if analysis.roi is not None and search.roi is None:
        return np.full((1, 1), np.nan)
    samples = search.window
    if analysis.tmin is analysis.tmax is None:
        samples = default_window(shape, template.types)
    rows = (
        default_region(shape, template.types, samples)
        if search.roi is None
        else search.roi
    )
    # A site that holds only zeros is no part of the window mean.
    is_live = shape[rows].any(axis=1)
    return shape[rows[is_live] if is_live.any() else rows, samples]
