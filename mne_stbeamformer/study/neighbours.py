"""Solve for the amplitudes of corrected trials together, where they overlap."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import softmax

from .._mne import channels
from .._mne.baselines import fold_baseline
from .._mne.sensors import Sensors, event_rate
from .._mne.templates import resampled
from .._runtime.messages import collect_warnings, warn
from ..components.beamformer import STBeamformer
from ..components.math.window_mean import default_window, peak_cell
from ..core.typing import Array
from ..overlap.corrected import fitted_design
from ..overlap.math import peaks
from ..overlap.math.neighbours import close_pairs, lagged_gains, solved_together
from .applying import person_filter
from .cohort import Cohort
from .measurement import Measurement
from .person import Person
from .table import PersonResult

# Solving trials together may raise the variance of their amplitudes so many times.
_MOST_NOISE = 2.0
# The chance that a given template has the component's time course, before any trial.
_TRUST = 0.95
# A template is one peak if it has this cosine with a smooth one.
_ONE_PEAK = 0.9
# A filter does not measure a peak of which it reads less than this share of the most.
_LEAST_READ = 0.2
_UNSOLVED = "Each amplitude keeps a share of its neighbours' sizes, because {}."
_TOO_CLOSE = (
    "the events are too close for this component to be solved apart. Means of "
    "conditions still hold"
)


@dataclass(frozen=True)
class Courses:
    """The time courses that a component may have: its template's, and smooth peaks.

    ``fits`` are their log likelihoods, and ``trust`` is the first one's prior chance.
    ``reader`` is what the filter reads of the template's map at each of the ``times``.
    """

    times: Array
    span: tuple[float, float]
    reader: Array
    fits: Array
    trust: float

    def gains(self, of_template: Array, prior: Array) -> Array:
        """Return the expected gains, given the peaks' prior chances."""
        courses = peaks.candidate_peaks(self.times, *self.span)
        sizes = np.r_[1, courses @ self.reader]
        prior = np.r_[self.trust, (1 - self.trust) * prior]
        prior[1:] *= np.abs(sizes[1:]) > _LEAST_READ * np.abs(sizes[1:]).max()
        is_possible, shares = prior > 0, np.zeros(len(prior))
        chances = softmax(self.fits[is_possible] + np.log(prior[is_possible]))
        shares[is_possible] = chances / sizes[is_possible]
        course = shares[1:] @ courses
        return shares[0] * of_template + lagged_gains(self.reader[None], course[None])


@dataclass(frozen=True)
class Neighbours:
    """One person's trials without artefacts: their onsets in samples, and design.

    ``gains`` are what each component's filter reads of its template at every lag.
    """

    onsets: Array
    design: Array
    gains: dict[str, Array]
    courses: dict[str, Courses | None]


def with_neighbours(measurement: Measurement, cohort: Cohort) -> Measurement:
    """Take out what each amplitude holds of its neighbours' own sizes."""
    results = dict(measurement.results)
    if not any(own.trials.has_neighbours for own in results.values()):
        return measurement
    again = cohort.under(cohort.analysis)
    again.people = {k: v for k, v in cohort.people.items() if k in results}
    arguments = (
        (replace(measurement, results={name: results[name]}),) for name in again.people
    )
    # The measurement has given its own warnings already.
    with collect_warnings():
        read = again.run(_read, "Solving neighbours", arguments, cached=False)
    doubts = [doubt for _, own in read.values() for doubt in own]
    doubts += [
        f"Neighbours were not solved: {w}" for w in again.runner.failures.values()
    ]
    people = {name: own for name, (own, _) in read.items() if own}
    for key in measurement.analysis.components:
        for name, gains in _expected_gains(people, key).items():
            if solved := _solved(results[name], key, people[name], gains):
                results[name] = solved
            else:
                doubts.append(_UNSOLVED.format(_TOO_CLOSE))
    for doubt in dict.fromkeys(doubts):
        whose = f"In {doubts.count(doubt)} of {len(results)} recordings: "
        warn(whose * measurement.is_group + doubt)
    return replace(measurement, results=results)


def _expected_gains(people: dict[Any, Neighbours], key: str) -> dict[Any, Array]:
    """Return everyone's gains. The others' contrasts hint at each person's peak."""
    gains = {name: own.gains[key] for name, own in people.items()}
    fitted = {k: courses for k, own in people.items() if (courses := own.courses[key])}
    if fitted:
        priors = peaks.priors_from_others(
            np.array([c.fits[1:] for c in fitted.values()])
        )
        for (name, courses), prior in zip(fitted.items(), priors, strict=True):
            gains[name] = courses.gains(gains[name], prior)
    return gains


def _solved(
    result: PersonResult, key: str, trials: Neighbours, gains: Array
) -> PersonResult | None:
    """Return the result with one component solved, unless that is too noisy."""
    own, is_used = result.components[key], ~result.trials.is_outlier
    reach = len(gains) // 2
    first, second = close_pairs(trials.onsets, reach)
    lags = trials.onsets[second] - trials.onsets[first]
    leaks = np.interp(lags, np.arange(-reach, reach + 1), gains)
    leaks = sparse.coo_array((leaks, (first, second)), (len(trials.onsets),) * 2)
    before, change = own.amplitude[is_used], np.zeros(len(is_used))
    after = solved_together(before, trials.design, leaks)
    if not after.var() < _MOST_NOISE * before.var():
        return None
    change[is_used] = after - before
    own = replace(own, amplitude=own.amplitude + change, absolute=own.absolute + change)
    return replace(result, components=result.components | {key: own})


def _read(
    person: Person, measurement: Measurement
) -> tuple[Neighbours | None, list[str]]:
    (result,), epochs, whole = measurement.results.values(), person.epochs, person.whole
    if not result.trials.has_neighbours:
        return None, []
    try:
        design = fitted_design(epochs)
    except ValueError as error:
        cure = " Keep the metadata and the info that get_epochs gave."
        return None, [_UNSOLVED.format(error) + cure]
    filters, is_used = person_filter(measurement, epochs), ~result.trials.is_outlier
    gains, courses = {}, {}
    for index, key in enumerate(result.components):
        weights, shape = _on_epoch(person, filters, index)
        # A neighbour reaches a trial through its baseline too.
        folded, times = fold_baseline(
            weights, whole.times, whole.sfreq, filters.baseline
        )
        start = round((whole.times[0] - times[0]) * whole.sfreq)
        folded = folded[:, start : start + len(whole.times)]
        gains[key] = lagged_gains(folded, shape)
        courses[key] = _courses(person, folded, shape, measurement.templates[key])
    onsets = epochs.events[is_used, 0] * whole.sfreq / event_rate(epochs)
    found = Neighbours(onsets, design[is_used], gains, courses)
    return found, _of_missing_contrast(person, design)


def _of_missing_contrast(person: Person, design: Array) -> list[str]:
    labels = person.labels.true
    values, design = labels.values[0, labels.is_inside], design[labels.is_inside]
    if person.analysis.contrast is None:
        return []
    design = np.c_[design, np.ones(len(design))]
    rest = values - design @ np.linalg.lstsq(design, values)[0]
    if rest.var() < 0.01 * values.var():
        return []
    return [
        "These corrected trials overlap, but deconvolve was not told of the contrast, "
        "so each still holds its neighbours' effect. Give its conditions as events of "
        "their own, or put it in the formula."
    ]


def _courses(
    person: Person, weights: Array, shape: Array, common: Sensors
) -> Courses | None:
    """Fit smooth peaks to the contrast, if the template is one peak.

    A learned template ends with its window, and a given one may be rough.
    """
    whole, analysis = person.whole, person.analysis
    # A contrast of several components is the shape of none.
    if analysis.contrast is None or len(analysis.templates.names) > 1:
        return None
    lobe = common.times[default_window(common.data[0], common.types)]
    span = lobe[0] - 0.5 / common.sfreq, lobe[-1] + 0.5 / common.sfreq
    spatial = weights @ shape[peak_cell(shape, whole.types)[0]]
    courses = np.vstack([spatial @ shape, peaks.candidate_peaks(whole.times, *span)])
    courses /= np.linalg.norm(courses, axis=1, keepdims=True)
    if not np.abs(courses[1:] @ courses[0]).max() > _ONE_PEAK:
        return None
    near = peaks.fitted_samples(whole.times, *span)
    is_used = ~person.screening.is_outlier
    fits = peaks.log_likelihoods(
        courses[:, near],
        (spatial @ whole.data)[is_used][:, near],
        person.labels.true.coefficients(is_used * 1.0)[0, is_used],
    )
    trust = 0.0 if analysis.learns_template else _TRUST
    return Courses(whole.times, span, shape @ courses[0] @ weights, fits, trust)


def _on_epoch(person: Person, filters: STBeamformer, index: int) -> tuple[Array, Array]:
    """Return a filter and its template on all of the epochs' channels and times."""
    whole = person.whole
    names = channels.match_names(filters.info.ch_names, whole.names)
    rows = channels.indices(whole.info, list(names.values()))
    start = round((filters.times[0] - whole.times[0]) * whole.sfreq)
    span = slice(start, start + len(filters.times))
    weights, shape = np.zeros((2, *whole.data.shape[1:]))
    weights[rows, span] = filters.weight_data[index]
    shape[rows, span] = filters.template_data[index]
    if not person.analysis.learns_template:
        given = person.analysis.templates.sensors[index]
        given = resampled(given, whole.names, whole.times, whole.sfreq)[0]
        # A filter that has adapted far from it is better described by its own.
        if (size := np.vdot(weights, given)) > 0.5:
            shape = given / size
    return weights, shape
