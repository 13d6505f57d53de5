"""Whether an effect is the component that the user named: at that time and place."""

from collections.abc import Callable

import numpy as np

from .._mne.electrodes import electrode_directions
from .._mne.sensors import Sensors
from .._mne.units import display_unit
from .._runtime.messages import listing
from ..components.math.window_mean import peak_cell
from ..components.presets import PRESETS
from ..core.eyes import movement_maps
from ..core.typing import Array
from .measurement import Measurement
from .person import search_among
from .scale import Estimate, at_sites
from .table import PersonResult

# In standard errors, which flatter: cross-fitted folds depend on each other.
CLEAR, _SHOWN = 4.0, 3.0
# The sites should show this share of what the strongest channel does, and usually more.
_LEAST_AT_SITES, _USUAL_AT_SITES = 0.3, 0.6
# The window should hold this share of a template, unless it is narrow (in seconds).
_LEAST_IN_WINDOW, _NARROW = 0.45, 0.05
# A map that correlates so well with the eyes' is theirs; less will do if the sites are
# unusually weak.
_EYE_LIKE, _EYE_LIKE_OFF_SITE = 0.85, 0.65
_FEWEST_ELECTRODES = 8
# An amplitude and the window mean disagree if one is under this share of the other.
_FAR_LESS = 0.4


def doubts(
    measurement: Measurement,
    key: str,
    in_window: Callable[[], Measurement],
    of_place: bool,
) -> list[str]:
    """Return the reasons why an effect may lie at another time, or ``of_place`` too.

    ``in_window`` measures again with the window's samples alone, which is done only if
    the window mean leaves it open where the effect comes from.
    """
    analysis, found = measurement.analysis, []
    if analysis.contrast is None or measurement.n_seen:
        return []
    if analysis.span == "epoch" and None not in (analysis.tmin, analysis.tmax):
        whole, window = measurement.scales[key].t, _window_effect(measurement, key)
        is_outside = of_place and _lies_outside(measurement, key)
        if not is_outside and abs(window.t) < _SHOWN:
            measurement = in_window()
            is_outside = measurement.scales[key].t < min(_SHOWN, whole / 2)
        found.append(_of_other_time(measurement) if is_outside else None)
    if of_place and not any(found):
        found.append(_of_eog(measurement, key))
        if analysis.shapes_by_labels:
            found += [_of_template(measurement, key), _of_polarity(measurement, key)]
        elif len(analysis.components) == 1:
            found.append(_of_weak_window(measurement, key))
    return [*filter(None, found)]


def poor_template(measurement: Measurement, key: str) -> str | None:
    """Say so if a given template passes far less than the window mean does."""
    analysis, nominal = measurement.analysis, measurement.scales[key].nominal
    is_alone = (
        len(analysis.templates.names) == 1 and not analysis.templates.cancels_eyes
    )
    if analysis.learns_template or analysis.contrast is None or not is_alone:
        return None
    window = _window_effect(measurement, key)
    passed = _effect(measurement, lambda own: nominal * own.components[key].amplitude)
    margin = _effect(
        measurement,
        lambda own: (
            _FAR_LESS * own.components[key].window_mean
            - nominal * own.components[key].amplitude
        ),
    )
    if not (abs(window.t) > _SHOWN and np.sign(window.effect) * margin.t > _SHOWN):
        return None
    return (
        f"The template passes only {passed.effect / window.effect:.0%} of the effect "
        "that the window mean shows, so it does not describe these data. Check that "
        "both have the same reference, channels and timing, or leave the template "
        "out to learn one."
    )


def missing_scale(measurement: Measurement, key: str) -> str | None:
    """Say so if neither the contrast nor the template gives a size in volts."""
    analysis, scale = measurement.analysis, measurement.scales[key]
    if np.isnan(scale.factor):
        return (
            f"The template lacks {listing(analysis.sites)}, so window_amplitude is "
            "empty. Give sites that it has."
        )
    if analysis.preset is not None and analysis.contrast is None:
        return (
            "Without a contrast, window_amplitude has no measured scale. It is right "
            f"only if the {analysis.preset} has the template's shape, and too small "
            "otherwise. Give a contrast that shows the component."
        )
    if scale.is_measured or not analysis.learns_template:
        return None
    return (
        f"{analysis.name} has no clear effect in this window, so the template that was "
        "learned from it is mostly noise. The test holds, but window_amplitude has no "
        "measured scale, and would understate other effects. For those, give a "
        "template."
    )


def _effect(
    measurement: Measurement, measure: Callable[[PersonResult], Array]
) -> Estimate:
    return Estimate.of(measurement.results, measure, "trials")


def _window_effect(measurement: Measurement, key: str) -> Estimate:
    return _effect(measurement, lambda own: own.components[key].window_mean)


def _lies_outside(measurement: Measurement, key: str) -> bool:
    """Say whether most of a learned template lies outside the window."""
    analysis, template = measurement.analysis, measurement.templates[key]
    if measurement.learned is None or not (
        analysis.learns_template and analysis.refine
    ):
        return False
    window = search_among(analysis, template.info, template.times).window
    power = np.sum(
        (template.data[0] / measurement.learned.population.scale[:, None]) ** 2, 0
    )
    # A window that is narrower than the template's smoothing cannot hold most of it.
    expected = min(1, (window.stop - window.start) / template.sfreq / _NARROW)
    return bool(power[window].sum() < _LEAST_IN_WINDOW * expected * power.sum())


def _of_other_time(measurement: Measurement) -> str:
    analysis = measurement.analysis
    return (
        "Most of the effect comes from before or after the window of "
        f"{analysis.tmin:g} to {analysis.tmax:g} s, so it may not be this component. "
        "Use fit_study, or pass span='window', to measure the window alone."
    )


def _of_weak_window(measurement: Measurement, key: str) -> str | None:
    """Say so if a given template's filter passes an effect that the sites lack."""
    nominal = measurement.scales[key].nominal
    passed = _effect(measurement, lambda own: nominal * own.components[key].amplitude)
    margin = _effect(
        measurement,
        lambda own: (
            _FAR_LESS * nominal * own.components[key].amplitude
            - own.components[key].window_mean
        ),
    )
    if (
        measurement.analysis.roi is None
        or not np.sign(passed.effect) * margin.t > _SHOWN
    ):
        return None
    return (
        f"The effect is not at {listing(measurement.analysis.sites)}: the window mean "
        "there shows far less of it than the template implies. Leave the template "
        "out of fit_study to see where it lies."
    )


def _of_template(measurement: Measurement, key: str) -> str | None:
    """Say where a learned template lies, if that is at the eyes or off the sites."""
    analysis, template = measurement.analysis, measurement.templates[key]
    window = search_among(analysis, template.info, template.times).window
    shape = template.data[0, :, window]
    is_named = analysis.roi is not None and analysis.tmin is not None
    kind = measurement.first(key).window_kind
    strength = np.sqrt(np.mean(shape**2, axis=1)) * (template.types == kind)
    sites = at_sites(template, analysis)
    share = abs(sites.mean()) / strength.max() if is_named and strength.any() else 1
    is_off_site = share < _LEAST_AT_SITES
    eyes = _eye_movement(
        template, shape, _EYE_LIKE_OFF_SITE if share < _USUAL_AT_SITES else _EYE_LIKE
    )
    blame = ""
    if eyes and not analysis.templates.cancels_eyes:
        blame = (
            f" Its map is that of {eyes}. Reject those trials, or cancel them with "
            "nulls='eyes'."
        )
    if not is_off_site:
        return blame and "The effect may not come from the brain." + blame
    channel, sample = peak_cell(shape * (strength > 0)[:, None], template.types)
    strongest = np.array(template.names)[np.argsort(-strength)[:3]]
    return (
        f"The effect is not in the window mean at {listing(analysis.sites)}, which "
        f"holds {share:.0%} of what the strongest "
        f"channel shows. It is largest at {listing(strongest)}, and peaks at "
        f"{template.names[channel]!r} at {template.times[window][sample]:.3f} "
        f"s.{blame} The amplitudes measure that effect, and window_amplitude "
        "understates it. Check roi and the window against the difference wave, as "
        "Study.plot() draws it."
    )


def _eye_movement(template: Sensors, shape: Array, least: float) -> str | None:
    """Name the movement whose map the template's main one resembles, if any."""
    electrodes = electrode_directions(template.info)
    is_placed = np.isfinite(electrodes[:, 0])
    if is_placed.sum() < _FEWEST_ELECTRODES or not shape[is_placed].any():
        return None
    scalp_map = np.linalg.svd(shape[is_placed], full_matrices=False)[0][:, 0]
    likeness = {
        name: abs(np.corrcoef(scalp_map, own)[0, 1])
        for name, own in movement_maps(electrodes[is_placed]).items()
        if np.ptp(own) and np.ptp(scalp_map)
    }
    best = max(likeness, key=lambda name: likeness[name], default=None)
    return best if best and likeness[best] > least else None


def _of_eog(measurement: Measurement, key: str) -> str | None:
    """Say so if an EOG channel shows more of the effect than the scalp does."""
    results, template = measurement.results, measurement.templates[key]
    if measurement.analysis.templates.cancels_eyes or "eeg" not in template.types:
        return None
    window = search_among(measurement.analysis, template.info, template.times).window
    size = _effect(measurement, lambda own: own.components[key].in_common_unit).effect
    scalp = (
        abs(size)
        * np.abs(template.data[0, template.types == "eeg", window].mean(1)).max()
    )
    for name in dict.fromkeys(
        name for own in results.values() for name in own.trials.eog
    ):
        having = {k: own for k, own in results.items() if name in own.trials.eog}
        eog = Estimate.of(having, lambda own, name=name: own.trials.eog[name], "trials")  # type: ignore[misc]
        if abs(eog.t) > _SHOWN and abs(eog.effect) > 1.5 * scalp:
            factor, unit = display_unit("eeg")
            return (
                "Eye movements follow the contrast: in the window, the EOG channel "
                f"{name!r} differs by {factor * eog.effect:.2g} {unit}, which is more "
                "than the scalp does. Reject those trials, or cancel them with "
                "nulls='eyes'."
            )
    return None


def _of_polarity(measurement: Measurement, key: str) -> str | None:
    analysis, nominal = measurement.analysis, measurement.scales[key].nominal
    if analysis.preset is None or not analysis.learns_template:
        return None
    if not nominal * PRESETS[analysis.preset].sign < 0:
        return None
    return (
        f"{analysis.name} is {'positive' if nominal > 0 else 'negative'} at "
        f"{listing(analysis.sites)}, unlike this component "
        f"({PRESETS[analysis.preset].contrast}). A larger amplitude means more of "
        "what was found. Check the order of the contrast, and look at the template."
    )
