"""Measure new people with what a study has learned, which stays as it is."""

from dataclasses import replace
from itertools import repeat
from typing import Any

import mne
import numpy as np

from .._io.people import load_person
from .._mne import provenance
from .._mne.agreement import baseline_of
from .._mne.times import locate
from ..components.apply import warn_if_seen
from ..components.beamformer import STBeamformer
from ..components.fit import fit_filters
from ..components.math.adaptation import Adaptation
from ..components.math.fitted_trials import FittedTrials
from ..components.math.group import Adapted, adapt
from ..components.math.noise.cosines import from_cosines
from ..core.typing import Array
from .analysis import Analysis
from .cohort import Cohort
from .fixed import FixedScorer
from .learned import Learned, results_of
from .measurement import Measurement, announced
from .person import Person
from .reduced import Reduced

_OWNER = "The study"


def for_new_people(measurement: Measurement) -> Analysis:
    """Return the settings for new people; a fixed template is now a given one."""
    template = next(iter(measurement.templates.values()))
    analysis = replace(
        measurement.analysis, fitted=template, behavior=None, behavior_on=None
    )
    if analysis.adapts or not analysis.learns_template:
        return analysis
    template = replace(template, info=template.info.copy())
    provenance.stamp(template.info, measurement.fingerprints)
    return replace(analysis, templates=analysis.templates.with_first(template))


def applied(measurement: Measurement, cohort: Cohort) -> Measurement:
    """Return the measurement of a cohort of other people, in the study's unit."""
    if (learned := measurement.learned) is None:
        results = FixedScorer(cohort, keep_details=False).measure()[0]
    else:
        arguments = repeat((learned, _fingerprints(measurement)))
        outcomes = cohort.run(_score, "Measuring", arguments, learned.population.grid)
        people = {name: own[0] for name, own in outcomes.items()}
        fits = {name: own[1] for name, own in outcomes.items()}
        results = results_of(cohort, learned, people, fits, keep_details=False)[0]
    return replace(
        measurement,
        results=announced(cohort, results),
        is_group=cohort.is_group,
        name=cohort.name,
        failures=cohort.runner.failures,
    )


def person_filter(measurement: Measurement, epochs: mne.BaseEpochs) -> STBeamformer:
    """Return one person's filter, fitted on all of these epochs."""
    analysis, epochs = for_new_people(measurement), load_person(epochs)
    if (learned := measurement.learned) is None:
        analysis = analysis.suited_to(epochs)
        return fit_filters(
            epochs, analysis.templates, analysis, analysis.picks, analysis.extent
        )
    person = Person(epochs, analysis, shared=learned.population.grid)
    reduced, model, lent = _model(person, learned, _fingerprints(measurement))
    labels, times = person.labels.true, reduced.sample.times
    weights, template = (
        from_cosines(x, len(times)) for x in model.filter(labels, lent)
    )
    weights /= len(times)
    sensors = person.sensors.during(
        locate(person.sensors.times, person.sensors.sfreq, times, _OWNER)
    )
    # The mean trial reads the same in all folds as it does in the filter.
    held_out = model.score(labels, lent).amplitudes[0]
    held_out += np.vdot(weights, sensors.data[model.residuals.rows].mean(axis=0))
    has_labels = bool(labels.is_inside.any())
    return STBeamformer(
        sensors.info,
        times,
        analysis.components,
        weights,
        template,
        analysis.templates.names[analysis.templates.n_measured :],
        analysis.describe(len(model.residuals.rows), person.space.rank),
        analysis.templates.fingerprints
        + [provenance.fingerprint(sensors)] * has_labels,
        baseline_of(epochs),
        FittedTrials.of(
            sensors.data, epochs.events[:, 2], weights, held_out, has_labels
        ),
    )


def _fingerprints(measurement: Measurement) -> dict[Any, str]:
    each = {name: own.trials.fingerprint for name, own in measurement.results.items()}
    return {name: text for name, text in each.items() if text}


def _model(
    person: Person, learned: Learned, fingerprints: dict[Any, str]
) -> tuple[Reduced, Adaptation, Array | None]:
    """Return a person's model, and a template that has seen none of their labels."""
    population = learned.population
    extent = population.grid.times[0], population.grid.times[-1]
    reduced = Reduced.of(
        person,
        is_alone=False,
        keep_details=False,
        extent=extent,
        count=population.n_cosines,
    )
    known = [
        k
        for k, text in fingerprints.items()
        if provenance.count_seen(person.whole, [text])
    ]
    is_member = bool(known) and np.allclose(
        reduced.background.temporal, learned.temporals[known[0]]
    )
    model = population.adaptation(reduced, is_member)
    if learned.common is None:
        return reduced, model, model.given_template()
    if not known:
        return reduced, model, learned.common[None]
    if learned.lent[known[0]] is None and not person.labels.true.is_inside.any():
        warn_if_seen(person.whole, [fingerprints[known[0]]], _OWNER)
        return reduced, model, learned.common[None]
    return reduced, model, learned.lent[known[0]]


def _score(
    person: Person, learned: Learned, fingerprints: dict[Any, str]
) -> tuple[Reduced, Adapted]:
    reduced, model, lent = _model(person, learned, fingerprints)
    return reduced, adapt(model, person.labels.true, lent)
