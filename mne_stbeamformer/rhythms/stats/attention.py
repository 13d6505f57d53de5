"""How well the direction of attention can be read from band power."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator

from ..._mne.channels import pick_names, projected_info
from ..._mne.conditions import PerEpoch
from ..._mne.exchangeable import Blocks
from ..._runtime.memory import check_draw_memory
from ..._runtime.messages import check_option, progress
from ..._runtime.summaries import Summary
from ...core.folds import CV, consecutive_sets
from ...core.nulls import null_pvalues
from ...core.typing import Array, Picks, Seed, Verbose
from ..covariances import coefficient_rows, tangent_features
from ..math.circular import constant_guess_error
from ..rows import Rows, measure_rows, power_rows, sampling_rate
from ..spectra import Band, log_power, make_band
from .bit_rates import bits_per_trial
from .circular import circular_bits
from .cross_decoding import Problem, is_dynamic, make_problem, shifted_stretches

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["DirectionDecoding", "decode_direction", "eog_control", "score_by_length"]

Features: TypeAlias = Literal["power", "covariance"]


@dataclass(frozen=True, repr=False, eq=False)
class DirectionDecoding(Summary):
    """Held-out predictions of a direction, one per window of a Raw or per epoch.

    Attributes
    ----------
    true : ndarray, shape (n_rows,)
        The angles in radians, or the classes.
    predicted : ndarray, shape (n_rows,)
        The predictions, each by a decoder that saw no sample of that row.
    times : ndarray, shape (n_rows,) | None
        The centres of the windows in seconds. None for Epochs.
    folds : ndarray, shape (n_rows,)
        The fold in which each row was held out.
    error : float | None
        The mean absolute error in radians. None for classes.
    accuracy : float | None
        The balanced accuracy. None for angles.
    bits : float
        The information in one prediction.
    null : ndarray, shape (n_shifts,)
        Another name for ``null_distribution``.
    pvalue : float | None
        The probability of doing so well by chance. None without shifts.

    See Also
    --------
    decode_direction, eog_control
    """

    true: Array
    predicted: Array
    times: Array | None
    folds: Array
    error: float | None
    accuracy: float | None
    bits: float
    null: Array
    pvalue: float | None

    @property
    def null_distribution(self) -> Array:
        """The error or accuracy after each shift of the target."""
        return self.null

    @property
    def chance(self) -> float:
        """The ``error`` or ``accuracy`` that needs no data, for these very targets.

        For angles it is the error of the best constant guess: π/2 if they are spread
        evenly, and less if not. For classes it is one over their number.
        """
        if self.error is None:
            return 1 / len(np.unique(self.true))
        return constant_guess_error(self.true)

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot angles over time beside their errors, or the confusion of classes.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from ..figures import plot_angles_and_errors, plot_confusion

        if self.error is None:
            return plot_confusion(self.true, self.predicted, show)
        return plot_angles_and_errors(self.true, self.predicted, self.times, show)

    def _summary(self) -> dict[str, str]:
        facts = {"Epochs" if self.times is None else "Windows": str(len(self.true))}
        if self.error is None:
            facts["Balanced accuracy"] = f"{self.accuracy:.1%}"
            facts["Chance"] = f"{self.chance:.1%}"
        else:
            facts["Error"] = f"{np.rad2deg(self.error):.1f}°"
            facts["Chance"] = f"{np.rad2deg(self.chance):.1f}°"
        facts["Bits"] = f"{self.bits:.2f}"
        return facts if self.pvalue is None else facts | {"p": f"{self.pvalue:.3g}"}


@mne.verbose
def decode_direction(
    inst: mne.io.BaseRaw | mne.BaseEpochs,
    target: PerEpoch | None = None,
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
    verbose: Verbose = None,
) -> DirectionDecoding:
    """Predict a direction from the power of a rhythm, with cross-validation.

    A Raw gives a prediction per window, and Epochs one per trial, from the mean power
    of its windows. No training row shares a sample with a test row.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs
        The data.
    target : array-like | str | None
        For a Raw, a value per sample or the name of a channel. For Epochs, a value per
        epoch or a metadata column; by default, the event names.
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
        shifted circularly. The least possible p-value is 1 / (n_shifts + 1).
    rng : int | numpy.random.Generator | None
        The seed of the shifts.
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
    """
    band = make_band(sampling_rate(inst), fmin, fmax, window, step)
    rows = _predictor_rows(inst, band, picks, tmin, tmax, planar, target, features)
    problem, values = _decoding_problem(rows, features, target, decoder, cv, groups)
    return _decode(rows, problem, values, groups, blocks, n_shifts, rng)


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
    band = make_band(sampling_rate(inst), fmin, fmax, window, step)
    if isinstance(picks, str) and picks == "eog" and "eog" not in inst:
        raise ValueError(
            "These data have no EOG channel. Name the channels nearest the eyes with "
            "picks, or make some with mne.set_bipolar_reference()."
        )
    power = _predictor_rows(inst, band, picks, tmin, tmax, False, target, "power")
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
    problem, powers = _decoding_problem(power, "power", target, decoder, cv, groups)
    values = [np.hstack([powers[0], voltage.values.mean(axis=-1)])] * len(powers)
    return _decode(power, problem, values, groups, blocks, n_shifts, rng)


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
    band = make_band(sampling_rate(inst), fmin, fmax, window, step)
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
    rows = _predictor_rows(inst, band, picks, tmin, tmax, planar, target, features)
    table = []
    for n_samples in progress(samples.astype(int), "Trial lengths"):
        n_windows = band.count(n_samples)
        length = (band.size + (n_windows - 1) * band.step) / band.sfreq
        trials = _trials(rows, n_windows, length)
        result = _decode(
            trials, *_decoding_problem(trials, features, target, decoder, cv, groups)
        )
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


def _predictor_rows(
    inst: Any,
    band: Band,
    picks: Any,
    tmin: float | None,
    tmax: float | None,
    planar: bool,
    target: Any,
    features: Features,
) -> Rows:
    check_option("features", features, ("power", "covariance"))
    if features == "power":
        rows = power_rows(inst, band, picks, tmin, tmax, planar)
    elif planar:
        raise ValueError(
            "The covariance already holds every gradient of the sensors. Leave planar "
            "out, or use features='power'."
        )
    else:
        rows = coefficient_rows(inst, band, picks, tmin, tmax)
    if rows.continuous and isinstance(target, str) and target in rows.info.ch_names:
        raise ValueError(
            f"The target {target!r} is among the channels to decode from. Leave it out "
            "of picks, or give it the type 'misc'."
        )
    return rows


def _decoding_problem(
    rows: Rows, features: Features, target: Any, decoder: Any, cv: CV, groups: Any
) -> tuple[Problem, list[Array]]:
    """Return the problem, and the features of all rows for each of its splits."""
    # Distances in the tangent space mean something, and standardising would bend them.
    problem = make_problem(rows, target, decoder, cv, groups, scale=features == "power")
    if features == "covariance":
        return problem, tangent_features(rows, [train for train, _ in problem.splits])
    power = log_power(rows.values.mean(axis=-1), rows.info.ch_names)
    return problem, [power] * len(problem.splits)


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


def _decode(
    rows: Rows,
    problem: Problem,
    features: list[Array],
    groups: Any = None,
    blocks: Blocks = None,
    n_shifts: int = 0,
    rng: Seed = None,
) -> DirectionDecoding:
    if not isinstance(n_shifts, int | np.integer) or n_shifts < 0:
        raise ValueError(f"n_shifts must be an integer from 0 up; got {n_shifts!r}.")
    check_draw_memory(n_shifts, 4, "n_shifts")
    null = np.zeros(0)
    if n_shifts:
        stretches = shifted_stretches(rows, problem, groups, blocks)
        null = problem.null_scores(features, stretches, n_shifts, rng)
    true, predicted = problem.target.copy(), problem.predict(features)
    score = problem.score(predicted)
    if problem.classes is None:
        error, accuracy, bits = score, None, circular_bits(true, predicted)
        pvalue = null_pvalues(-null, -score)
    else:
        error, accuracy = None, score
        bits = float(bits_per_trial(score, len(problem.classes)))
        pvalue = null_pvalues(null, score)
        true, predicted = problem.classes[true], problem.classes[predicted]
    return DirectionDecoding(
        true=true,
        predicted=predicted,
        times=rows.centre / rows.info["sfreq"] if rows.continuous else None,
        folds=problem.folds,
        error=error,
        accuracy=accuracy,
        bits=bits,
        null=null,
        pvalue=float(pvalue) if n_shifts else None,
    )
