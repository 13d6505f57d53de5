"""How well the direction of attention can be read from band power."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Literal

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from ..._io.people import People, is_file, load_person, named_people
from ..._io.runner import Runner
from ..._mne.channels import pick_names, projected_info
from ..._mne.conditions import PerEpoch
from ..._mne.exchangeable import Blocks
from ..._runtime.files import PathLike
from ..._runtime.messages import check_option, progress
from ...core.folds import CV, consecutive_sets
from ...core.typing import Picks, Seed, Verbose
from ..rows import Rows, measure_rows
from .cross_decoding import is_dynamic
from .decoded import DirectionDecoding
from .from_others import decode_from_others
from .group import decode_group
from .one_person import decode_person, decode_rows
from .settings import Features, Labels, Settings

__all__ = ["DirectionDecoding", "decode_direction", "eog_control", "score_by_length"]


@mne.verbose
def decode_direction(
    inst: mne.io.BaseRaw | People,
    target: PerEpoch | Mapping[Any, Any] | None = None,
    *,
    decoder: BaseEstimator | None = None,
    features: Features = "power",
    fmin: float = 8.0,
    fmax: float = 12.0,
    window: float = 0.5,
    step: float = 0.1,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    planar: bool = False,
    cv: CV = 5,
    groups: PerEpoch | None = None,
    blocks: Blocks = None,
    n_shifts: int = 0,
    rng: Seed = None,
    pairwise: bool = False,
    train_on: Literal["self", "others"] = "self",
    task: str | None = None,
    n_jobs: int | None = None,
    cache: PathLike | None = None,
    verbose: Verbose = None,
) -> DirectionDecoding:
    """Predict a direction from the power of a rhythm, with cross-validation.

    A Raw gives a prediction per window, and Epochs one per trial, from the mean power
    of its windows. No training row shares a sample with a test row. A group gives each
    person's result, their mean, and a test over people.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | path-like | list | dict
        One person, or a group: Epochs or their files in any form that
        :func:`~mne_stbeamformer.compute_amplitudes` takes, or a list or dict of Raw. A
        person who cannot be decoded is left out, with a warning that says why.
    target : array-like | str | dict | None
        For a Raw, a value per sample or the name of a channel. For Epochs, a value per
        epoch or a metadata column; by default, the event names. For a group, a name
        or ``{subject: values}``.
    decoder : estimator | None
        A classifier takes the target as classes, and any other estimator as radians.
        By default, text and up to 16 whole numbers, as a trigger channel holds, are
        classes for logistic regression. Other numbers are radians for
        :class:`~mne_stbeamformer.decoding.CircularRegression`. An
        :class:`~mne_stbeamformer.decoding.LDSDecoder` restarts after each gap.
    features : "power" | "covariance"
        Each channel's log band power, or the band's covariance between all channels,
        in pyRiemann's tangent space. That also sees sources which no single channel
        shows; its cost grows steeply beyond some 60 channels.
    fmin, fmax : float
        The edges of the band in hertz.
    window, step : float
        The length and spacing of the windows in seconds.
    picks : str | list | None
        The channels. By default, all good data channels.
    tmin, tmax : float | None
        The times in seconds within which the windows lie.
    planar : bool
        Whether to use the power of the planar gradient of MEG.
    cv : int | scikit-learn splitter
        The number of folds. A Raw is split as by
        :func:`~mne_stbeamformer.oscillations.window_folds`, and Epochs into stretches
        of time with equal shares of each class.
    groups : array-like | str | None
        Labels, given like ``target``, of runs that are held out whole.
    blocks : array-like | str | False | None
        Labels, given like ``target``, of blocks within which it is shifted. By default
        these are the ``groups``; False shifts whole folds.
    n_shifts : int
        For a p-value, how often to repeat all fits with the target of each fold
        shifted circularly. The least possible p-value is 1 / (n_shifts + 1). A group
        needs this only for each person's own p-value, or with ``train_on="others"``,
        where its test repeats all fits up to that often with some people reversed.
        The test of a group of Raw takes nine shifts of each if this is 0.
    rng : int | numpy.random.Generator | None
        The seed of the shifts and reversals.
    pairwise : bool
        Whether to also train a classifier for every pair of directions, on the same
        folds. The result's ``pairs`` has their accuracies and corrected p-values.
    train_on : "self" | "others"
        Whose data train a person's decoder: their own other folds, or all the other
        people of a group, on the channels that everyone has. ``cv`` is then not used.
    task : str | None
        The task to read, if a folder of BIDS derivatives holds several.
    n_jobs : int | None
        The number of people's epochs, or of reversals, to work on at once.
    cache : path-like | None
        A folder that keeps each person's result, so that a repeated call on a group of
        epochs computes only what is missing.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    result : DirectionDecoding
        The predictions and their score.

    See Also
    --------
    eog_control, score_by_length

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs, _ = stb.simulation.simulate_cued_attention(60, modulation=1, rng=0)
    >>> result = stb.stats.decode_direction(epochs, tmin=0.5)
    >>> print(f"{result.accuracy:.1f}, against {result.chance} by chance")
    0.9, against 0.5 by chance
    >>> simulate = stb.simulation.simulate_cued_attention
    >>> people = [simulate(30, 1, modulation=2, rng=seed)[0] for seed in range(5)]
    >>> stb.stats.decode_direction(people, tmin=0.5).pvalue
    0.03125
    """
    check_option("train_on", train_on, ("self", "others"))
    people = named_people(inst, task)
    if people is not None and isinstance(rng, np.random.Generator):
        # With one seed for all, nobody's result depends on who else is in the group.
        rng = int(rng.integers(2**32))
    settings = Settings(
        decoder=decoder,
        features=features,
        fmin=fmin,
        fmax=fmax,
        window=window,
        step=step,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        planar=planar,
        cv=cv,
        pairwise=pairwise,
        n_shifts=n_shifts,
        rng=rng,
    )
    labels = Labels(target, groups, blocks)
    if people is not None:
        decode = decode_group if train_on == "self" else decode_from_others
        runner = Runner(n_jobs, cache)
        result = decode(people, labels, settings, runner)
        return replace(result, failures=runner.failures)
    if train_on == "others":
        raise ValueError(
            "train_on='others' needs a group, and this is one person. Give a list or "
            "dict of people."
        )
    person = load_person(inst) if is_file(inst) else inst
    return decode_person(person, labels, settings).result


@mne.verbose
def eog_control(
    inst: mne.io.BaseRaw | mne.BaseEpochs,
    target: PerEpoch | None = None,
    *,
    decoder: BaseEstimator | None = None,
    fmin: float = 8.0,
    fmax: float = 12.0,
    window: float = 0.5,
    step: float = 0.1,
    picks: Picks = "eog",
    tmin: float | None = None,
    tmax: float | None = None,
    cv: CV = 5,
    groups: PerEpoch | None = None,
    blocks: Blocks = None,
    n_shifts: int = 199,
    rng: Seed = None,
    verbose: Verbose = None,
) -> DirectionDecoding:
    """Test whether the eyes alone give the direction away.

    This is :func:`decode_direction` on the EOG. Beside each channel's band power it
    uses the mean voltage, which follows the gaze: band power alone misses an eye that
    rests off centre. Give data without a high-pass filter, and from before any removal
    of eye artefacts.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs
        The data.
    target : array-like | str | None
        The direction, as in :func:`decode_direction`.
    decoder : estimator | None
        The decoder, as in :func:`decode_direction`.
    fmin, fmax : float
        The edges of the band in hertz.
    window, step : float
        The length and spacing of the windows in seconds.
    picks : str | list
        The channels that watch the eyes.
    tmin, tmax : float | None
        The times in seconds within which the windows lie.
    cv : int | scikit-learn splitter
        The number of folds.
    groups : array-like | str | None
        Labels, given like ``target``, of runs that are held out whole.
    blocks : array-like | str | False | None
        Labels, given like ``target``, of blocks within which it is shifted. By default
        these are the ``groups``; False shifts whole folds.
    n_shifts : int
        How often to repeat all fits with a shifted target.
    rng : int | numpy.random.Generator | None
        The seed of the shifts.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    result : DirectionDecoding
        A small ``pvalue`` means that the eyes followed the target.

    See Also
    --------
    decode_direction

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs, _ = stb.simulation.simulate_cued_attention(60, eye_movements=5, rng=0)
    >>> stb.stats.eog_control(epochs, tmin=0.5, cv=2, n_shifts=9, rng=0).pvalue
    0.1
    """
    settings = Settings(
        decoder=decoder,
        fmin=fmin,
        fmax=fmax,
        window=window,
        step=step,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        cv=cv,
        n_shifts=n_shifts,
        rng=rng,
    )
    band = settings.band(inst)
    if isinstance(picks, str) and picks == "eog" and "eog" not in inst:
        raise ValueError(
            "These data have no EOG channel. Name the channels nearest the eyes with "
            "picks, or make some with mne.set_bipolar_reference()."
        )
    power = settings.rows(inst, target)
    names = pick_names(inst.info, picks)
    voltage = measure_rows(
        power.inst,
        band,
        lambda data: band.windows(data).mean(axis=-1),
        names,
        projected_info(inst.info, names),
        tmin,
        tmax,
    )
    labels, gaze = Labels(target, groups, blocks), voltage.values.mean(axis=-1)
    return decode_rows(power, labels, settings, extra=gaze).result


@mne.verbose
def score_by_length(
    inst: mne.io.BaseRaw | mne.BaseEpochs,
    target: PerEpoch | None = None,
    *,
    lengths: ArrayLike,
    pause: float = 0.0,
    decoder: BaseEstimator | None = None,
    features: Features = "power",
    fmin: float = 8.0,
    fmax: float = 12.0,
    window: float = 0.5,
    step: float = 0.1,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    planar: bool = False,
    cv: CV = 5,
    groups: PerEpoch | None = None,
    verbose: Verbose = None,
) -> pd.DataFrame:
    """Tabulate accuracy and bit rate against the length of a trial.

    Power is averaged over the windows that fit in each length, and decoded as by
    :func:`decode_direction`. A Raw is cut into consecutive trials, each with the target
    at its centre. Of Epochs, the first seconds from ``tmin`` are used.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs
        The data.
    target : array-like | str | None
        The direction, as in :func:`decode_direction`.
    lengths : array-like
        The trial lengths in seconds, each at least ``window``.
    pause : float
        The seconds that each decision costs beyond its length, such as a cue.
    decoder : estimator | None
        A static decoder, as in :func:`decode_direction`.
    features : "power" | "covariance"
        As in :func:`decode_direction`.
    fmin, fmax : float
        The edges of the band in hertz.
    window, step : float
        The length and spacing of the windows in seconds.
    picks : str | list | None
        The channels. By default, all good data channels.
    tmin, tmax : float | None
        The times in seconds within which the windows lie.
    planar : bool
        Whether to use the power of the planar gradient of MEG.
    cv : int | scikit-learn splitter
        The number of folds.
    groups : array-like | str | None
        Labels, given like ``target``, of runs that are held out whole.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    table : pandas.DataFrame
        One row per length: ``length`` (the seconds that its windows cover),
        ``n_trials``, ``error`` in radians or balanced ``accuracy``, ``bits_per_trial``,
        ``bits_per_minute``, and the error or accuracy of ``chance``. The best row
        flatters, as it was chosen on these data.

    See Also
    --------
    decode_direction, bits_per_minute

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs, _ = stb.simulation.simulate_cued_attention(60, modulation=1, rng=0)
    >>> table = stb.stats.score_by_length(epochs, lengths=[0.5, 1.5], tmin=0.5)
    >>> table["accuracy"].round(1).tolist()
    [0.8, 0.9]
    """
    settings = Settings(
        decoder=decoder,
        features=features,
        fmin=fmin,
        fmax=fmax,
        window=window,
        step=step,
        picks=picks,
        tmin=tmin,
        tmax=tmax,
        planar=planar,
        cv=cv,
    )
    band = settings.band(inst)
    seconds = np.ravel(np.asarray(lengths, float))
    samples = np.round(seconds * band.sfreq)
    if not len(seconds) or not np.all((samples >= band.size) & (samples < np.inf)):
        raise ValueError(
            f"lengths must be one or more times of at least the window, {window:g} s; "
            f"got {lengths!r}."
        )
    if not 0 <= pause < np.inf:
        raise ValueError(f"pause must be from 0 up, in seconds; got {pause!r}.")
    if is_dynamic(decoder):
        raise ValueError(
            "LDSDecoder draws on other trials than the one that it scores, so its bit "
            "rate would be overstated. Use a static decoder."
        )
    rows = settings.rows(inst, target)
    table = []
    for n_samples in progress(samples.astype(int), "Trial lengths"):
        n_windows = band.count(n_samples)
        length = (band.size + (n_windows - 1) * band.step) / band.sfreq
        trials = _trials(rows, n_windows, length)
        result = decode_rows(trials, Labels(target, groups), settings).result
        name = "accuracy" if result.error is None else "error"
        table.append(
            {
                "length": length,
                "n_trials": len(result.true),
                name: getattr(result, name),
                "bits_per_trial": result.bits,
                "bits_per_minute": result.bits * 60 / (length + pause),
                "chance": result.chance,
            }
        )
    return pd.DataFrame(table)


def _trials(rows: Rows, n_windows: int, length: float) -> Rows:
    """Return rows that each hold ``n_windows`` consecutive windows."""
    most = np.bincount(rows.segment).max() if rows.continuous else len(rows.times)
    if n_windows > most:
        raise ValueError(
            f"A length of {length:g} s takes {n_windows} windows, and the data have at "
            f"most {most} in a row. Give shorter lengths, in seconds."
        )
    if not rows.continuous:
        return replace(rows, values=rows.values[..., :n_windows])
    sets = consecutive_sets(rows.segment, n_windows)
    first, last = sets[:, 0], sets[:, -1]
    return replace(
        rows,
        values=rows.values[sets, :, 0].mT,
        start=rows.start[first],
        stop=rows.stop[last],
        segment=rows.segment[first],
        run=rows.run[first],
    )
