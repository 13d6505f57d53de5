"""Recordings in which covert attention modulates posterior alpha."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._runtime.memory import check_memory
from .._runtime.messages import progress
from .._runtime.summaries import Summary
from ..core.typing import Array, Seed
from ..rhythms.math.circular import check_angles, to_vectors, wrap
from ._alpha_head import AlphaHead, make_head

__all__ = ["AttentionTruth", "simulate_cued_attention", "simulate_rotating_attention"]

_ECCENTRICITY = 7.5  # degrees of visual angle, at which `modulation` holds
_HALF_ECCENTRICITY = 4.0  # where the effect is half of its limit
_TURN_TIME = 1.5  # s
_PRESTIMULUS, _SHIFT_TIME = 0.5, 0.5  # s


@dataclass(frozen=True, repr=False, eq=False)
class AttentionTruth(Summary):
    """What lies behind a simulated recording of covert attention.

    Attributes
    ----------
    angle : ndarray, shape (n_samples,) or (n_epochs,)
        The attended direction in radians: 0 is right and π/2 is up.
    run : ndarray, shape (n_samples,) or (n_epochs,)
        The run that each sample or epoch belongs to.
    forward : mne.Forward
        The forward model.
    sources : ndarray, shape (n_sources,)
        The alpha sources, as rows of ``forward["source_rr"]``.
    preferred : ndarray, shape (n_sources,)
        The direction of attention that suppresses each source most.
    patterns : ndarray, shape (n_sources, n_sensors)
        The field of each source per A·m, at the forward model's sensors.

    See Also
    --------
    simulate_cued_attention, simulate_rotating_attention
    """

    angle: Array
    run: Array
    forward: mne.Forward
    sources: Array
    preferred: Array
    patterns: Array

    def _summary(self) -> dict[str, str]:
        return {
            "Angles": str(len(self.angle)),
            "Runs": str(self.run.max() + 1),
            "Sources": str(len(self.sources)),
        }


def simulate_rotating_attention(
    n_runs: int = 6,
    duration: float = 300.0,
    *,
    speed: float = np.pi / 36,
    n_reversals: int = 4,
    modulation: float = 0.4,
    amplitude: float = 20e-9,
    eye_movements: float = 0.0,
    tuning_sd: float = 0.0,
    forward: mne.Forward | None = None,
    sfreq: float = 100.0,
    rng: Seed = None,
) -> tuple[mne.io.BaseRaw, AttentionTruth]:
    """Simulate a person who covertly follows a target around the fixation point.

    Eight posterior sources oscillate near 10 Hz, each weakest while attention is on
    its part of the visual field. Their strength also drifts, and 1/f activity from the
    whole brain and from the sensors is added.

    Parameters
    ----------
    n_runs : int
        The number of runs. Each starts at a random angle.
    duration : float
        The length of a run in seconds.
    speed : float
        The target's speed in radians per second; by default, 5° per second.
    n_reversals : int
        How often in a run the target turns back, at random times.
    modulation : float
        The most by which attention raises or lowers the natural logarithm of a
        source's power. With 0, the brain signal holds no trace of the angle.
    amplitude : float
        The typical root mean square of an alpha source, in A·m.
    eye_movements : float
        How far the gaze strays towards the target, in degrees of visual angle. It
        shows in the EOG and at frontal sensors.
    tuning_sd : float
        How far this person differs from others: the standard deviation, in radians, by
        which the direction that each source serves departs from the usual one. From
        about 3, people share no pattern.
    forward : mne.Forward | None
        A forward model of the whole brain, for EEG, MEG or both. By default, 64 EEG
        channels on a spherical head of four shells.
    sfreq : float
        The sampling rate in hertz.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    raw : mne.io.Raw
        The sensors, ``"HEOG"`` and ``"VEOG"``, with a boundary between runs. The EEG
        has the forward model's reference, at infinity.
    truth : AttentionTruth
        The angle and run of each sample, and the sources.

    See Also
    --------
    simulate_cued_attention, mne_stbeamformer.stats.decode_direction

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> raw, truth = stb.simulation.simulate_rotating_attention(2, 60, rng=0)
    >>> truth.angle.shape
    (12000,)
    """
    _check_counts(1, n_runs=n_runs)
    _check_counts(0, n_reversals=n_reversals)
    _check_sizes(duration, sfreq, modulation, amplitude, eye_movements)
    if not isinstance(speed, Real) or not 0 <= float(speed) <= np.pi:
        raise ValueError(
            f"speed must be from 0 to π radians per second; got {speed!r}. Convert "
            "degrees with np.deg2rad()."
        )
    rng = np.random.default_rng(rng)
    head = _own_head(forward, tuning_sd, rng)
    info, n_times = head.info(sfreq), round(duration * sfreq)
    check_memory(
        8 * info["nchan"] * n_times * (n_runs + 4), "This simulation", "Shorten it"
    )
    angle = np.empty((n_runs, n_times))
    data = np.empty((info["nchan"], n_runs, n_times))
    for run in progress(range(n_runs), "Simulating runs"):
        angle[run] = _rotation(n_times, sfreq, speed, n_reversals, rng)
        towards = to_vectors(angle[run])
        data[:, run] = head.record(
            modulation * towards, eye_movements * towards, amplitude, sfreq, rng
        )
    raw = mne.io.RawArray(data.reshape(len(data), -1), info, verbose="error")
    for onset in np.arange(1, n_runs) * n_times / sfreq:
        raw.annotations.append([onset] * 2, [0] * 2, ["BAD boundary", "EDGE boundary"])
    return raw, _truth(head, angle.ravel(), np.repeat(np.arange(n_runs), n_times))


def simulate_cued_attention(
    n_trials: int = 300,
    duration: float = 2.0,
    *,
    directions: ArrayLike = (0.0, np.pi),
    eccentricities: ArrayLike = (_ECCENTRICITY,),
    n_runs: int = 6,
    modulation: float = 0.4,
    amplitude: float = 20e-9,
    eye_movements: float = 0.0,
    tuning_sd: float = 0.0,
    forward: mne.Forward | None = None,
    sfreq: float = 100.0,
    rng: Seed = None,
) -> tuple[mne.BaseEpochs, AttentionTruth]:
    """Simulate trials in which a cue sends covert attention to one of a few places.

    The head is that of :func:`simulate_rotating_attention`. Epochs start 0.5 s before
    the cue, and attention takes the 0.5 s after it to arrive.

    Parameters
    ----------
    n_trials : int
        The number of trials, spread evenly over all places, in random order.
    duration : float
        The seconds from the cue to the end of a trial.
    directions : array-like
        The cued directions in radians: 0 is right and π/2 is up.
    eccentricities : array-like
        The distances from fixation in degrees of visual angle. The effect grows as
        ``e / (e + 4)``.
    n_runs : int
        The number of runs.
    modulation : float
        The most by which attention at 7.5° raises or lowers the natural logarithm of
        a source's power. With 0, the brain signal holds no trace of the cue.
    amplitude : float
        The typical root mean square of an alpha source, in A·m.
    eye_movements : float
        How far the gaze strays towards the target, in degrees of visual angle.
    tuning_sd : float
        How far this person differs from others: the standard deviation, in radians, by
        which the direction that each source serves departs from the usual one. From
        about 3, people share no pattern.
    forward : mne.Forward | None
        A forward model of the whole brain. By default, 64 EEG channels on a sphere.
    sfreq : float
        The sampling rate in hertz.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    epochs : mne.Epochs
        The trials. Events are named by direction: ``"right"``, ``"up"``, ``"left"``,
        ``"down"``, or else in degrees, such as ``"60"``. The metadata hold ``angle``,
        ``eccentricity``, ``position`` (degrees to the right of fixation) and ``run``.
    truth : AttentionTruth
        The angle and run of each trial, and the sources.

    See Also
    --------
    simulate_rotating_attention, mne_stbeamformer.stats.decode_direction

    References
    ----------
    Bahramisharif, Heskes, Jensen and van Gerven (2011). Lateralized responses during
    covert attention are modulated by target eccentricity. Neuroscience Letters, 491,
    35-39.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs, truth = stb.simulation.simulate_cued_attention(12, rng=0)
    >>> list(epochs.event_id)
    ['left', 'right']
    """
    _check_counts(1, n_runs=n_runs)
    _check_counts(n_runs, n_trials=n_trials)
    _check_sizes(duration, sfreq, modulation, amplitude, eye_movements)
    rng = np.random.default_rng(rng)
    head = _own_head(forward, tuning_sd, rng)
    trials = _cues(n_trials, n_runs, directions, eccentricities, rng)
    info, n_before = head.info(sfreq), round(_PRESTIMULUS * sfreq)
    times = np.arange(-n_before, round(duration * sfreq)) / sfreq
    shape = (n_trials, info["nchan"], len(times))
    check_memory(8 * np.prod(shape) * (2 + 4 / n_runs), "This simulation", "Shorten it")

    arrival = np.clip(times / _SHIFT_TIME, 0, 1)
    towards = to_vectors(trials["angle"].to_numpy())[:, None] * arrival[:, None]
    depth = _saturation(trials["eccentricity"].to_numpy()) / _saturation(_ECCENTRICITY)
    data = np.empty(shape)
    for run in progress(range(n_runs), "Simulating runs"):
        rows = np.flatnonzero(trials["run"] == run)
        focus = (modulation * depth[rows, None, None] * towards[rows]).reshape(-1, 2)
        gaze = eye_movements * towards[rows].reshape(-1, 2)
        recorded = head.record(focus, gaze, amplitude, sfreq, rng)
        data[rows] = recorded.reshape(len(recorded), len(rows), -1).swapaxes(0, 1)

    names, codes = np.unique([_name(a) for a in trials["angle"]], return_inverse=True)
    onsets = np.arange(n_trials) * len(times) + n_before
    events = np.column_stack([onsets, np.zeros(n_trials, int), codes + 1])
    event_id = {str(name): code for code, name in enumerate(names, 1)}
    epochs = mne.EpochsArray(
        data, info, events, times[0], event_id, metadata=trials, verbose="error"
    )
    return epochs, _truth(head, np.array(trials["angle"]), np.array(trials["run"]))


def _own_head(
    forward: mne.Forward | None, tuning_sd: float, rng: np.random.Generator
) -> AlphaHead:
    if not isinstance(tuning_sd, Real) or not 0 <= float(tuning_sd) <= 4 * np.pi:
        raise ValueError(
            f"tuning_sd must be from 0 to 4π radians; got {tuning_sd!r}. Convert "
            "degrees with np.deg2rad()."
        )
    head = make_head(forward)
    if not tuning_sd:
        return head
    return replace(head, preferred=rng.normal(head.preferred, tuning_sd) % (2 * np.pi))


def _rotation(
    n_times: int, sfreq: float, speed: float, n_reversals: int, rng: np.random.Generator
) -> Array:
    times = np.arange(n_times) / sfreq
    velocity = np.full(n_times, speed * rng.choice([-1, 1]))
    for turn in rng.uniform(0, times[-1], n_reversals):
        velocity *= np.tanh(2 * (turn - times) / _TURN_TIME)
    return wrap(rng.uniform(-np.pi, np.pi) + np.cumsum(velocity) / sfreq)


def _cues(
    n_trials: int,
    n_runs: int,
    directions: Any,
    eccentricities: Any,
    rng: np.random.Generator,
) -> pd.DataFrame:
    directions = check_angles(np.atleast_1d(directions), "directions")
    distances = np.ravel(np.asarray(eccentricities, float))
    if not distances.size or not np.all((distances >= 0) & (distances <= 90)):
        raise ValueError(
            f"eccentricities must be from 0 to 90 degrees; got {eccentricities!r}. "
            "The side is given by directions."
        )
    place = rng.permutation(n_trials)
    angle = directions[place % len(directions)]
    eccentricity = distances[place // len(directions) % len(distances)]
    return pd.DataFrame(
        {
            "angle": angle,
            "eccentricity": eccentricity,
            "position": np.round(eccentricity * np.cos(angle), 9) + 0.0,
            "run": np.arange(n_trials) * n_runs // n_trials,
        }
    )


def _saturation(eccentricity: Any) -> Any:
    return eccentricity / (eccentricity + _HALF_ECCENTRICITY)


def _name(angle: float) -> str:
    degrees = round(float(np.rad2deg(angle)), 2) % 360
    names = {0.0: "right", 90.0: "up", 180.0: "left", 270.0: "down"}
    return names.get(degrees, f"{degrees:g}")


def _truth(head: AlphaHead, angle: Array, run: Array) -> AttentionTruth:
    return AttentionTruth(
        angle, run, head.forward, head.sources, head.preferred, head.alpha.T
    )


def _check_counts(least: int, **counts: Any) -> None:
    for name, count in counts.items():
        if not isinstance(count, int | np.integer) or count < least:
            raise ValueError(
                f"{name} must be an integer from {least} up; got {count!r}."
            )


def _check_sizes(
    duration: float, sfreq: float, modulation: float, amplitude: float, gaze: float
) -> None:
    for name, value, least, unit in [
        ("duration", duration, 0.5, " s"),
        ("sfreq", sfreq, 30, " Hz, to hold the alpha band"),
        ("modulation", modulation, 0, ""),
        ("amplitude", amplitude, 0, " A·m"),
        ("eye_movements", gaze, 0, " degrees"),
    ]:
        if not isinstance(value, Real) or not least <= float(value) < np.inf:
            raise ValueError(f"{name} must be at least {least}{unit}; got {value!r}.")
