"""Amplitude and latency in every trial."""

import os

import mne
import numpy as np
import pandas as pd

from .._io.filenames import file_label
from .._io.joins import Table, check_people, group_table, join_participants, load_table
from .._io.people import People, load_person, named_people
from .._io.runner import Runner
from .._mne.conditions import PerEpoch, assign_folds, condition_names
from .._mne.sensors import Sensors
from .._mne.tables import ADDED, named_freely, trial_table
from .._mne.templates import Nulls, Templates
from .._runtime.memory import check_memory
from ..core.folds import CV
from ..core.subspace import type_scales
from ..core.typing import Array, Picks
from .alignment import Bank
from .artefacts import warn_of_outliers
from .latency_checks import CONDITIONS, Timing, warn_of_biases, warn_of_weakness
from .math.latency import aligned_peak, estimate
from .math.window_mean import default_window, peak_cell

__all__ = ["compute_latencies"]

# A template that is so alike to the mean trial is taken to be that average.
_OWN_AVERAGE = 0.9


@mne.verbose
def compute_latencies(
    epochs: People,
    template: mne.Evoked,
    *,
    max_shift: float = 0.15,
    nulls: Nulls = None,
    cv: CV = 5,
    groups: PerEpoch | None = None,
    picks: Picks = None,
    task: str | None = None,
    participants: Table | None = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> pd.DataFrame:
    """Measure when a component peaks in each trial, and how large it is then.

    The filter slides over the trial, and is fitted anew for each shift. Shifts are
    weighed by their likelihood in place of picking the largest output, and the bias
    that this choice still has is subtracted. No labels are used.

    Parameters
    ----------
    epochs : mne.Epochs | path-like | list | dict
        One person, or a group as in :func:`compute_amplitudes`. Each person is timed
        alone.
    template : mne.Evoked
        The component as it appears in the trials themselves, such as the refined
        average that ``make_template(epochs, tmin=..., tmax=...)`` gives. Jitter blurs
        such an average, so it is sharpened if the trials ask for that, and latencies
        count from the peak of the aligned trials.
    max_shift : float
        How far the component may move in either direction, in seconds.
    nulls : mne.Evoked | "eyes" | list | dict | None
        Responses to cancel, as in :func:`compute_amplitudes`. Give one that lies under
        the component and does not move with it.
    cv : int | scikit-learn splitter
        The number of contiguous folds for the covariance, or a splitter that tests
        every epoch once, such as ``KFold``. It is not shown the conditions.
    groups : str | array-like | None
        A metadata column or one value per epoch; epochs of one value share a fold.
    picks : str | list | None
        The channels to use.
    task : str | None
        The task to read, if a folder of BIDS derivatives holds several.
    participants : pandas.DataFrame | path-like | None
        A table, or a CSV or TSV file, with a row per person. Its columns are added.
    n_jobs : int | None
        The number of people to work on at once.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    table : pandas.DataFrame
        One row per epoch: ``subject`` for a group, the metadata, ``epoch``,
        ``condition``, and

        - ``amplitude``: 1 is the template.
        - ``latency``: the best guess at the time of this trial's peak, in seconds. An
          unclear trial is drawn toward the mean, so differences come out too small.
        - ``latency_se``: the uncertainty of ``latency``.
        - ``latency_unshrunk``: noisier, but differences and slopes have their true
          size. Use it for means, tests and models, and do not trim its extreme values.
          An overlapping response of the same shape that does not move still shrinks
          them: see :doc:`/methods/latency`.
        - ``outlier``: whether the trial holds a huge artefact. Its other measures are
          NaN.

    Warns
    -----
    RuntimeWarning
        If ``max_shift`` may cut latencies off, the component is too weak to time or
        hard to tell from activity that does not move, its amplitude differs much
        between the conditions or with a column of the metadata, or the size of a
        latency effect is in doubt.

    See Also
    --------
    align_template : One shift for all trials.
    make_template, realign

    References
    ----------
    Woody (1967). Characterization of an adaptive filter for the analysis of variable
    latency neuroelectric signals. Medical and Biological Engineering, 5(6).

    Examples
    --------
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(
    ...     200, trial_jitter=0.04, amplitudes=np.ones(200), rng=0
    ... )
    >>> table = stb.compute_latencies(person.epochs, person.template)
    >>> print(f"{table['latency_unshrunk'].mean():.2f} s")
    0.40 s
    """
    settings = Templates.of(template, nulls), max_shift, cv, groups, picks
    participants, people = load_table(participants), named_people(epochs, task)
    if people is None:
        name = file_label(epochs) if isinstance(epochs, str | os.PathLike) else None
        timings = {None: time_trials(load_person(epochs), *settings)}
        table = timings[None].table
    else:
        check_people(people, participants)
        name, runner = None, Runner(n_jobs)
        timings = runner.run(time_trials, people, [settings] * len(people), "Timing")
        runner.require(timings)
        runner.announce()
        table = group_table({key: own.table for key, own in timings.items()})
    warn_of_biases(list(timings.values()))
    table = join_participants(table, participants, name)
    table = named_freely(table, [ADDED + "outlier"])
    table.attrs["failures"] = {} if people is None else dict(runner.failures)
    return table


def time_trials(
    epochs: mne.BaseEpochs,
    templates: Templates,
    max_shift: float,
    cv: CV,
    groups: PerEpoch | None,
    picks: Picks,
) -> Timing:
    """Time one person's trials. What takes a group to see is left to the caller."""
    bank = Bank.of(epochs, templates, max_shift, picks)
    sensors = bank.sensors
    check_memory(5 * sensors.data.nbytes, "Estimating latencies")
    folds = assign_folds(epochs, np.zeros(len(epochs)), cv, groups)
    is_outlier = bank.screening.is_outlier
    warn_of_outliers({None: int(is_outlier.sum())}, "Their latencies are NaN.")
    used = np.flatnonzero(~is_outlier) if is_outlier.any() else slice(None)
    # A template that has left the epochs is no candidate.
    sizes = np.linalg.norm(bank.shapes.reshape(len(bank.shifts), -1), axis=1)
    inside = sizes > 0.3 * sizes.max()
    shifts = bank.shifts[inside]
    trials, shapes = sensors.data[used], bank.shapes[inside]
    found = estimate(
        trials, shapes, bank.nulls, shifts, sensors.sfreq, folds[used], bank.recipe
    )
    amplitudes, probability = found.amplitudes, found.probability
    unshifted = bank.shapes[len(sizes) // 2]
    lobe = default_window(unshifted, sensors.types)
    # Within the template's own half width, the fit cannot tell that it is cut off.
    is_narrow = max_shift * sensors.sfreq < (lobe.stop - lobe.start) / 2
    is_narrow |= np.sqrt(np.mean(probability @ shifts**2)) > 0.45 * max_shift
    is_weak = warn_of_weakness(found, is_narrow)
    mean = probability @ shifts
    if _is_average(unshifted[:, lobe], trials[..., lobe].mean(axis=0), sensors.types):
        peak = _aligned_peak_time(unshifted, trials, mean, lobe, sensors)
    else:
        peak = _peak_time(unshifted, sensors)
    deviation = np.sqrt(np.sum(probability * (shifts - mean[:, None]) ** 2, axis=1))
    columns = {
        "amplitude": amplitudes,
        "latency": peak + mean,
        "latency_se": deviation,
        "latency_unshrunk": peak + found.unshrunk,
    }
    rows = pd.RangeIndex(len(epochs))
    measures = pd.DataFrame(columns, index=rows[used]).reindex(rows)
    table = trial_table(epochs, {**measures, ADDED + "outlier": is_outlier})
    design = pd.DataFrame(epochs.metadata, copy=True).reset_index(drop=True)
    design = design.loc[:, ~design.columns.duplicated()]
    design = design.reindex(rows).assign(**{CONDITIONS: condition_names(epochs)})
    return Timing(table, design.iloc[used], amplitudes, found.doubts, is_weak)


def _is_average(template: Array, average: Array, types: Array) -> bool:
    scale = type_scales(np.mean(average**2, axis=1), types)[:, None]
    a, b = template / scale, average / scale
    return bool(np.vdot(a, b) > _OWN_AVERAGE * np.linalg.norm(a) * np.linalg.norm(b))


def _aligned_peak_time(
    template: Array, trials: Array, shifts: Array, lobe: slice, sensors: Sensors
) -> float:
    """Return when a trial without a shift peaks, as the aligned trials show it.

    The peak of a plain average is not the component's: jitter moves it, unless the
    component is symmetric. And a shift that all trials share is poorly determined,
    since a response that does not move can make up for it.
    """
    channel, sample = peak_cell(template, sensors.types)
    traces = np.sign(template[channel, sample]) * trials[:, channel]
    peak = aligned_peak(traces, (shifts - shifts.mean()) * sensors.sfreq, lobe)
    return float(sensors.times[0] + peak / sensors.sfreq - shifts.mean())


def _peak_time(template: Array, sensors: Sensors) -> float:
    """Return the time of the peak, between samples, from a parabola through it."""
    channel, sample = peak_cell(template, sensors.types)
    time = float(sensors.times[sample])
    if not 0 < sample < len(sensors.times) - 1:
        return time
    before, peak, after = template[channel, sample - 1 : sample + 2]
    bend = before - 2 * peak + after
    return time + (before - after) / (2 * bend) / sensors.sfreq if bend else time
