"""Add each trial's latency to a component's measures."""

import re
from dataclasses import replace
from typing import Any

import mne
import pandas as pd

from ..._io.joins import with_behavior
from ..._io.runner import Runner
from ..._mne import channels
from ..._mne.templates import DEFAULT_NAME, Templates
from ..._runtime.messages import collect_warnings, listing, warn
from ...components.latency import time_trials
from ...components.latency_checks import Timing, warn_of_biases
from ...components.template import make_template
from ..analysis import Analysis
from ..cohort import Cohort
from ..table import template_evoked
from .results import Result

LATENCIES = ["latency", "latency_se", "latency_unshrunk"]


def with_latencies(result: Result, cohort: Cohort, reach: float) -> Result:
    """Read everyone again, and time peaks up to ``reach`` seconds from the template's.

    A failure leaves a person's latencies empty.
    """
    people = {name: cohort.people[name] for name in result.measures}
    runner = Runner(
        cohort.runner.n_jobs if cohort.is_group else None, cohort.runner.cache
    )
    with collect_warnings() as notes:
        template = _timed_template(result, people)
        arguments = (
            (template, reach, cohort.analysis, name or cohort.name) for name in people
        )
        timings = runner.run(_timing, people, arguments, "Timing")
        _announce(runner, result.measurement.warnings, cohort.is_group)
        warn_of_biases(list(timings.values()))
    whose = "" if result.name == DEFAULT_NAME else f"{result.name}: "
    notes = [whose + note.replace("max_shift", "--latency-range") for note in notes]
    for note in notes:
        warn(note)
    found = {name: own.table[LATENCIES] for name, own in timings.items()}
    empty = pd.DataFrame(columns=LATENCIES, dtype=float)
    measures = {
        name: own.join(found.get(name, empty)) for name, own in result.measures.items()
    }
    return replace(
        result,
        measures=measures,
        timed=template,
        notes=notes,
        has_gaps=bool(runner.failures),
    )


def _timed_template(result: Result, people: dict[Any, Any]) -> mne.Evoked:
    """Return a template that has seen no labels: the given one, or the average."""
    analysis, place = result.measurement.analysis, result.place
    if not analysis.learns_template:
        return template_evoked(
            analysis.templates.sensors[analysis.components.index(result.key)]
        )
    (start, stop), named = (
        place.window,
        {name or "": own for name, own in people.items()},
    )
    # Measuring the amplitudes has given the same warnings.
    with collect_warnings():
        average = make_template(
            named, tmin=start, tmax=stop, roi=place.roi, picks=analysis.picks
        )
    sites = [*channels.match_names(place.roi, average.ch_names).values()]
    if (
        place.sign
        * average.copy().crop(start, stop, verbose="error").get_data(sites).mean()
        < 0
    ):
        warn(
            "Latencies time the peak of the average trial, whose polarity is opposite "
            "to the contrast's here. To time the component itself, draw its template."
        )
    return average


def _announce(runner: Runner, known: dict[Any, list[str]], is_group: bool) -> None:
    """Give each new warning once, with the people whom it concerns."""
    said = [
        (name, message)
        for name, messages in runner.warnings.items()
        for message in messages
        if message not in known.get(name, [])
    ]
    said += [
        (name, f"Latencies are missing. {why}") for name, why in runner.failures.items()
    ]
    alike: dict[str, dict[Any, str]] = {}
    for name, message in said:
        alike.setdefault(re.sub(r"-?[\d.]+", "", message), {})[name] = message
    for people in alike.values():
        first, *others = dict.fromkeys(people.values())
        whose = " (the figures are the first one's)" if others else ""
        warn(f"Subject {listing(people)}{whose}: " * is_group + first)


def _timing(
    epochs: mne.BaseEpochs,
    template: mne.Evoked,
    reach: float,
    analysis: Analysis,
    name: Any,
) -> Timing:
    epochs = with_behavior(epochs, analysis.behavior, analysis.behavior_on, name)
    settings = reach, analysis.cv, analysis.groups, analysis.picks
    return time_trials(epochs, Templates.of(template), *settings)
