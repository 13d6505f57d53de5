"""What a study does about responses that overlap: it warns, solves or refuses."""

from dataclasses import replace

import numpy as np
from scipy import sparse

from .._mne import channels
from .._mne.baselines import fold_baseline
from .._mne.sensors import event_rate
from .._mne.templates import resampled
from .._runtime.messages import collect_warnings, warn
from ..components.beamformer import STBeamformer
from ..core.residuals import combine, project
from ..core.typing import Array
from ..overlap.corrected import fitted_design
from ..overlap.math.neighbours import close_pairs, lagged_gains, solved_together
from ..overlap.timing import NEIGHBOUR
from .applying import person_filter
from .cohort import Cohort
from .measurement import Measurement
from .person import Person
from .scale import Estimate
from .table import PersonResult

# Timing goes with a contrast from so many standard errors, and from so many seconds;
# neighbours' conditions do from this correlation.
_CLEAR, _LEAST_SECONDS, _LEAST_CORRELATION = 3.5, 0.01, 0.1
# Solving trials together may raise the variance of their amplitudes so many times.
_MOST_NOISE = 2.0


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


def with_neighbours(measurement: Measurement, cohort: Cohort) -> Measurement:
    """Solve for the amplitudes of corrected trials together, where they overlap."""
    results = measurement.results
    if not any(own.trials.has_neighbours for own in results.values()):
        return measurement
    again = cohort.under(cohort.analysis)
    again.people = {k: v for k, v in cohort.people.items() if k in results}
    arguments = (
        (replace(measurement, results={name: results[name]}),) for name in again.people
    )
    # The measurement has given its own warnings already.
    with collect_warnings():
        solved = again.run(_solved, "Solving neighbours", arguments, cached=False)
    doubts = [doubt for _, own in solved.values() for doubt in own]
    doubts += [
        f"Neighbours were not solved: {w}" for w in again.runner.failures.values()
    ]
    for doubt in dict.fromkeys(doubts):
        whose = f"In {doubts.count(doubt)} of {len(results)} recordings: "
        warn(whose * measurement.is_group + doubt)
    return replace(measurement, results=results | {k: v[0] for k, v in solved.items()})


def _solved(person: Person, measurement: Measurement) -> tuple[PersonResult, list[str]]:
    (result,), epochs = measurement.results.values(), person.epochs
    if not result.trials.has_neighbours:
        return result, []
    unsolved = "Each amplitude keeps a share of its neighbours' sizes, because {}."
    is_used = ~result.trials.is_outlier
    try:
        design = fitted_design(epochs)
    except ValueError as error:
        cure = " Keep the metadata and the info that get_epochs gave."
        return result, [unsolved.format(error) + cure]
    doubts = _of_missing_contrast(person, design)
    filters, components = person_filter(measurement, epochs), dict(result.components)
    onsets = epochs.events[is_used, 0] * person.whole.sfreq / event_rate(epochs)
    first, second = close_pairs(onsets, n_times := len(person.whole.times))
    for index, (key, own) in enumerate(result.components.items()):
        lags = onsets[second] - onsets[first]
        gains = _gains(person, filters, index, lags.clip(1 - n_times, n_times - 1))
        leaks = sparse.coo_array((gains, (first, second)), (len(onsets),) * 2)
        before, change = own.amplitude[is_used], np.zeros(len(is_used))
        after = solved_together(before, design[is_used], leaks)
        if not after.var() < _MOST_NOISE * before.var():
            reason = "the events are too close for this component to be solved apart"
            doubts.append(unsolved.format(reason) + " Means of conditions still hold.")
            continue
        change[is_used] = after - before
        components[key] = replace(
            own, amplitude=own.amplitude + change, absolute=own.absolute + change
        )
    return replace(result, components=components), doubts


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


def _gains(person: Person, filters: STBeamformer, index: int, lags: Array) -> Array:
    """Return what a filter reads of its component, so many samples later.

    A learned template may end with its window, while the component goes on. So the
    contrast's wave corrects the template, as far as what the filter reads of their
    difference exceeds its noise.
    """
    whole = person.whole
    names = channels.match_names(filters.info.ch_names, whole.names)
    rows = channels.indices(whole.info, list(names.values()))
    start = round((filters.times[0] - whole.times[0]) * whole.sfreq)
    span = slice(start, start + len(filters.times))
    weights, shape = np.zeros((2, *whole.data.shape[1:]))
    weights[rows, span] = filters.weight_data[index]
    shape[rows, span] = filters.template_data[index]
    # A neighbour reaches a trial through its baseline too.
    folded, times = fold_baseline(weights, whole.times, whole.sfreq, filters.baseline)
    start = round((whole.times[0] - times[0]) * whole.sfreq)
    weights_of_all = folded[:, start : start + len(whole.times)]

    def read(wave: Array) -> Array:
        reach = np.arange(1 - len(whole.times), len(whole.times))
        return np.interp(lags, reach, lagged_gains(weights_of_all, wave))

    if not person.analysis.learns_template:
        given = person.analysis.templates.sensors[index]
        given = resampled(given, whole.names, whole.times, whole.sfreq)[0]
        # A filter that has adapted far from it is better described by its own.
        if (size := np.vdot(weights, given)) > 0.5:
            shape = given / size
    gains = read(shape)
    # A contrast of several components is the shape of none.
    if person.analysis.contrast is None or len(person.analysis.templates.names) > 1:
        return gains
    is_used, labels = ~person.screening.is_outlier, person.labels.true
    size, error, _ = labels.estimate(project(whole.data, weights[None]).T, is_used)
    if not abs(size[0]) > _CLEAR * error[0]:
        return gains
    wave = combine(whole.data, labels.coefficients(is_used * 1.0).T)[0]
    change = read(wave / size[0]) - gains
    # James and Stein's rule.
    power, noise = np.mean(change**2), (error[0] / size[0]) ** 2
    return gains + (1 - noise / power) * change if power > noise else gains
