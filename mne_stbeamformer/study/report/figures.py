"""The figures of a report, each with its title and caption."""

from collections.abc import Iterator

import mne
from matplotlib.figure import Figure

from ..._io.people import load_person
from ..._mne.results import as_evoked
from ..._runtime.messages import collect_warnings
from ...components.figures import plot_shapes
from ...components.fit import make_st_lcmv
from ..figures import amplitudes
from ..figures.adaptation import plot_adapted
from ..findings import Findings

_MOST_TEMPLATES = 23


def figures(study: Findings, component: str) -> Iterator[tuple[str, Figure, str]]:
    """Draw one figure at a time, so that each can be closed before the next."""
    yield from _of_effect(study, component)
    yield from _of_adaptation(study, component)
    yield from _of_first_person(study, component)
    column, table = study.column("amplitude", component), study.ordinary_trials
    yield (
        "Amplitudes by condition",
        amplitudes.plot_amplitudes(table, column, show=False),
        "Quartiles of all trials, with up to 600 of each condition as points. 0 is a "
        "person's mean trial.",
    )
    kind = study.first.components[component].window_kind
    yield (
        "Comparison with the window mean",
        amplitudes.plot_comparison(table, column, kind),
        "Each trial's amplitude comes from a filter that was fitted without it.",
    )


def _of_effect(study: Findings, component: str) -> Iterator[tuple[str, Figure, str]]:
    analysis, names = study.measurement.analysis, list(study.measurement.results)
    if len(names) > 1 and analysis.contrast is not None:
        effects, errors = study.effects(component).T
        figure = amplitudes.plot_effects(names, effects, errors, analysis.name)
        yield "Group effect", figure, "Bars are two standard errors (SME) to each side."
    for test in study.tests.get(component, [])[:1]:
        figure = amplitudes.plot_null(test.null_distribution, test.statistic)
        caption = f"The test over {test.level}. Every permutation is analysed anew."
        yield "Permutation test", figure, caption


def _of_adaptation(
    study: Findings, component: str
) -> Iterator[tuple[str, Figure, str]]:
    people = [
        (own.resemblance, str(name), (own.template, own.common))
        for name, result in study.measurement.results.items()
        if (own := result.components[component]).resemblance < 1 - 1e-9
        and own.template is not None
        and own.common is not None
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
        channel = study.first.components[component].channel
        figure = plot_adapted({name: pair for _, name, pair in people}, channel)
        yield "People's templates", figure, caption


def _of_first_person(
    study: Findings, component: str
) -> Iterator[tuple[str, Figure, str]]:
    cohort, name = study.cohort, next(iter(study.measurement.results))
    own, is_used = study.first.components[component], ~study.first.trials.is_outlier
    whose = f" For subject {name}." if cohort.is_group else ""
    assert own.template is not None
    yield (
        "Template",
        plot_shapes(
            [
                (
                    f"Template of the {study.label or component}",
                    own.template,
                    own.template,
                    False,
                )
            ]
        ),
        f"One line per channel; the mean over folds.{whose}",
    )
    with collect_warnings(), mne.use_log_level("error"):
        epochs = load_person(cohort.people[name])
        weights = _weights(study, component, epochs)
    yield (
        "Filter",
        plot_shapes(
            [("Weights", weights, own.template.copy().pick(weights.ch_names), True)]
        ),
        "For that template and all trials. Weights also cancel noise, so they do not "
        f"locate the component.{whose}",
    )
    if own.channel in weights.ch_names:
        usual = epochs if is_used.all() else epochs[is_used]
        figure = amplitudes.plot_sorted_trials(
            usual, own.amplitude[is_used], own.channel, show=False
        )
        caption = f"At the template's peak channel, smoothed over trials.{whose}"
        yield "Trials sorted by amplitude", figure, caption


def _weights(study: Findings, component: str, epochs: mne.BaseEpochs) -> mne.Evoked:
    """Fit one filter to look at, since the folds' filters exist only as products."""
    analysis, templates = (
        study.measurement.analysis,
        study.measurement.analysis.templates,
    )
    nulls = [
        as_evoked(sensors.data[0], sensors.info, sensors.times[0])
        for name, sensors in zip(templates.names, templates.sensors, strict=True)
        if name != component
    ]
    return make_st_lcmv(
        epochs,
        study.first.components[component].template,
        method=analysis.method,
        cov=analysis.cov,
        nulls=nulls,
        tolerance=analysis.tolerance,
        picks=analysis.picks,
        rank=analysis.rank,
    ).weights
