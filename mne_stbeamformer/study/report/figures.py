"""The figures of a report, each with its title and caption."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, TypeAlias

import mne
import numpy as np
from matplotlib.figure import Figure

from ..._io.joins import with_behavior
from ..._io.people import load_person
from ..._mne import channels
from ..._mne.sensors import Sensors
from ..._mne.tables import added_name
from ..._mne.units import display_unit
from ..._runtime.messages import collect_warnings
from ...components.beamformer import STBeamformer
from ..applying import person_filter
from ..figures import amplitudes
from ..figures.adaptation import plot_adapted
from ..figures.filters import plot_filter
from ..figures.overview import plot_study
from ..findings import Findings
from ..grand_average import place

Captioned: TypeAlias = tuple[str, Figure, str]

_MOST_TEMPLATES = 23


def figures(study: Findings, component: str) -> Iterator[Captioned]:
    """Draw one figure at a time, the overview first, so that each can be closed."""
    figure = plot_study(study.measurement, component, show=False)
    yield "Is it this component?", figure, _overview_caption(study)
    for test in study.tests.get(component, [])[:1]:
        figure = amplitudes.plot_null(test.null_distribution, test.statistic)
        caption = f"The test over {test.level}. Every permutation is analysed anew."
        if test.alternative == "greater":
            caption += (
                " The template follows each one's labels, so they need not centre on 0."
            )
        yield "Permutation test", figure, caption
    yield from _of_adaptation(study, component)
    yield from _of_one_person(study, component)
    yield from _of_trials(study, component)


def _overview_caption(study: Findings) -> str:
    analysis = study.measurement.analysis
    start = (
        "Averages without outliers. Yellow marks the window, and the sites on maps. "
    )
    if analysis.contrast is None:
        return start + (
            "(a) Each condition, and (b) all trials beside the template. (c, d) The "
            "template on all channels. (e) Each person's mean trial, counted from zero."
        )
    caution = (
        " The template was learned from this effect, so their likeness is no evidence "
        "for it: judge whether its time and map are those of the component."
    )
    return (
        f"{start}(a) Each condition. (b) The effect, and the common template at the "
        "size that fits it best in the window. (c) Their maps, and what the template "
        "leaves unexplained. (d) That rest on each channel; the percentage is for the "
        "window, and includes noise, so it is high in a small study. "
        "(e) Each person's effect on the amplitude, on the "
        "scale of the window mean, beside that on the window mean itself."
    ) + caution * analysis.learns_template


def _of_adaptation(study: Findings, component: str) -> Iterator[Captioned]:
    measurement = study.measurement
    people = [
        (own.resemblance, str(name), own.shape.data[0])
        for name, result in measurement.results.items()
        if (own := result.components[component]).resemblance < 1 - 1e-9
        and own.shape is not None
    ]
    caption = (
        "What was measured: each person's template (solid) beside the common one "
        "(dashed), and its scalp map at its peak. A template that is unlike the common "
        "one measures whatever differs between this person's conditions."
    )
    if len(people) > _MOST_TEMPLATES:
        caption += (
            f" Of {len(people)}, these are the {_MOST_TEMPLATES} that are least like "
            "it, in that order."
        )
        people = sorted(people, key=lambda own: own[0])[:_MOST_TEMPLATES]
    if people:
        shapes = {
            name if measurement.is_group else "Own": shape for _, name, shape in people
        }
        sites = place(measurement, component)[0]
        figure = plot_adapted(measurement.templates[component], shapes, sites)
        yield "People's templates", figure, caption


def _of_one_person(study: Findings, component: str) -> Iterator[Captioned]:
    """Show the first of the people who have the most channels."""
    results, cohort = study.measurement.results, study.cohort
    name = max(results, key=lambda name: results[name].trials.n_channels)
    whose = f" For subject {name}." if cohort.is_group else ""
    with collect_warnings(), mne.use_log_level("error"):
        epochs, filters = _filter_of(study, name)
    sites, window = place(study.measurement, component)
    shapes = filters.get_template(component), filters.get_weights(component)
    yield (
        "Filter",
        plot_filter(*shapes, sites, window),
        "The study's filter, fitted on all of one person's trials. Black lines are the "
        "sites. Weights also cancel noise, so they do not locate the component."
        f"{whose}",
    )
    good = [own for own in epochs.ch_names if own not in epochs.info["bads"]]
    if sites := [*channels.match_names(sites, good).values()]:
        is_used = ~results[name].trials.is_outlier
        values = results[name].components[component].amplitude[is_used]
        usual = epochs if is_used.all() else epochs[is_used]
        figure = amplitudes.plot_sorted_trials(usual, values, sites, show=False)
        caption = f"At the sites, smoothed over trials.{whose}"
        yield "Trials sorted by amplitude", figure, caption


def _filter_of(study: Findings, name: Any) -> tuple[mne.BaseEpochs, STBeamformer]:
    """Return a member's epochs and filter. Members may lack some of the channels."""
    measurement, cohort = study.measurement, study.cohort
    tables = cohort.analysis.behavior, cohort.analysis.behavior_on
    epochs = load_person(cohort.people[name])
    epochs = with_behavior(epochs, *tables, cohort.name if name is None else name)
    templates = {k: _within(own, epochs) for k, own in measurement.templates.items()}
    return epochs, person_filter(replace(measurement, templates=templates), epochs)


def _within(template: Sensors, epochs: mne.BaseEpochs) -> Sensors:
    found = channels.match_names(template.names, epochs.ch_names)
    rows = np.flatnonzero(np.isin(template.names, [*found]))
    info = mne.pick_info(template.info, rows)
    return replace(template, data=template.data[:, rows], info=info)


def _of_trials(study: Findings, component: str) -> Iterator[Captioned]:
    column, table = study.column("amplitude", component), study.ordinary_trials
    kind = study.first.components[component].window_kind
    if study.in_volts and np.isfinite(study.measurement.scales[component].factor):
        factor, unit = display_unit(kind)
        name = added_name(table, study.column("window_amplitude", component))
        scaled = table.assign(**{name: factor * table[name]})
        figure = amplitudes.plot_amplitudes(scaled, name, show=False)
        figure.axes[0].set_ylabel(f"Window amplitude ({unit})")
    else:
        figure = amplitudes.plot_amplitudes(table, column, show=False)
    yield (
        "Amplitudes by condition",
        figure,
        "Quartiles of all trials, with up to 600 of each condition as points. 0 is a "
        "person's mean trial.",
    )
    yield (
        "Comparison with the window mean",
        amplitudes.plot_comparison(table, column, kind),
        "Each trial's amplitude comes from a filter that was fitted without it. The "
        "curves pool all people's trials, where the tables average people's AUCs.",
    )
