"""One ERP component among others, after section 2.6 of van Vliet et al. (2016)."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial

import mne
import numpy as np
import pandas as pd

from .._mne.results import as_evoked
from .._runtime.memory import check_memory
from ..core.typing import Array, Seed
from ._spheres import THREE_SHELLS

__all__ = ["SimulatedERP", "simulate_erp", "simulate_erp_study"]

_SFREQ = 50.0
_TIMES = np.arange(51) / _SFREQ
_PEAK, _WIDTH = 0.4, 0.05
_N_NOISE_DIPOLES = 20
_N_SITES = 1000
_MICROVOLT = 1e-6
_TRIAL_BYTES = 8 * 32 * len(_TIMES)


@dataclass(frozen=True)
class SimulatedERP:
    """One simulated person, and the truth behind the trials.

    Attributes
    ----------
    epochs : mne.Epochs
        Trials labelled ``"present"`` or ``"absent"``, on 32 EEG channels at 50 Hz. The
        metadata column ``true_amplitude`` repeats ``amplitudes``.
    amplitudes : ndarray, shape (n_trials,)
        The component's true amplitude, in units of ``template``.
    template : mne.Evoked
        The true shape of the component, which usually peaks at 1 µV.
    latencies : ndarray, shape (n_trials,)
        The time of the component's peak in each trial, in seconds.
    distractors : ndarray, shape (n_trials, 20)
        The amplitudes of the other components, the structured noise.
    distractor_shapes : ndarray, shape (20, n_channels, n_times)
        Their shapes, in volts.

    See Also
    --------
    simulate_erp

    References
    ----------
    van Vliet M et al. (2016). Single-trial ERP component analysis using a
    spatiotemporal LCMV beamformer. IEEE Trans Biomed Eng 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> stb.simulation.simulate_erp(40, rng=0).template.get_peak()[0]
    'Cz'
    """

    epochs: mne.BaseEpochs
    amplitudes: Array
    template: mne.Evoked
    latencies: Array
    distractors: Array
    distractor_shapes: Array


def simulate_erp(
    n_trials: int = 400,
    *,
    structured_noise: float = 3.0,
    unstructured_noise: float = 1.0,
    jitter: float = 0.0,
    label_accuracy: float = 1.0,
    trial_jitter: float = 0.0,
    amplitudes: Array | None = None,
    size: float = 1.0,
    map_spread: float = 0.0,
    latency_spread: float = 0.0,
    width_spread: float = 0.0,
    rng: Seed = None,
) -> SimulatedERP:
    """Simulate one person's EEG with a component that peaks at the vertex at 0.4 s.

    Every source is a dipole in a three-shell sphere with a Gaussian time course. Each
    sensor also has white noise of 0.1 µV. The defaults are the base setting of
    van Vliet et al. (2016).

    Parameters
    ----------
    n_trials : int
        The number of trials.
    structured_noise : float
        The largest amplitude of 20 other components, whose shapes are fixed.
    unstructured_noise : float
        The largest amplitude of 20 dipoles that are drawn anew in each trial.
    jitter : float
        The person's peak is up to this many seconds early or late.
    label_accuracy : float
        At 1 the labels follow the component, and at 0 one of the other components
        (eq. 16, split at the median).
    trial_jitter : float
        The standard deviation of the peak's time from trial to trial, in seconds.
    amplitudes : ndarray, shape (n_trials,) | None
        The true amplitudes. By default, one of every two trials has 1 and the other 0.
    size : float
        This person's effect. It multiplies the amplitudes, and changes no label.
    map_spread, latency_spread, width_spread : float
        How this person's component departs from the usual one, at the same norm: the
        map by this share of its norm, the peak by so many seconds (SD), and the width
        by this share (SD). Real people differ by 0.25, 0.03 and 0.15 or more.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    person : SimulatedERP
        The Epochs and the truth.

    See Also
    --------
    simulate_erp_study

    References
    ----------
    van Vliet M et al. (2016). Single-trial ERP component analysis using a
    spatiotemporal LCMV beamformer. IEEE Trans Biomed Eng 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(40, rng=0)
    >>> len(person.epochs["present"])
    20
    """
    if n_trials < 2:
        raise ValueError(f"n_trials must be 2 or more; got {n_trials}.")
    if min(structured_noise, unstructured_noise) < 0 or not 0 <= label_accuracy <= 1:
        raise ValueError("Noise levels must be 0 or more, and label_accuracy 0 to 1.")
    if not (0 <= jitter <= _PEAK and 0 <= trial_jitter <= _PEAK):
        raise ValueError(f"jitter and trial_jitter are in seconds, from 0 to {_PEAK}.")
    if min(map_spread, latency_spread, width_spread) < 0 or latency_spread > _PEAK:
        raise ValueError(
            "The spreads must be 0 or more, and latency_spread in seconds."
        )
    check_memory(6 * n_trials * _TRIAL_BYTES, "This simulation", "Lower n_trials")
    random = np.random.default_rng(rng)
    if amplitudes is None:
        pairs = np.tile([0.0, 1.0], ((n_trials + 1) // 2, 1))
        amplitudes = random.permuted(pairs, axis=1).ravel()[:n_trials]
    amplitudes = np.array(amplitudes, float)
    if amplitudes.shape != (n_trials,):
        raise ValueError(
            f"amplitudes must have n_trials={n_trials} values; got {amplitudes.shape}."
        )
    info, scalp_map, _ = _head()
    peak = _PEAK + random.uniform(-jitter, jitter)
    width = _WIDTH
    if map_spread or latency_spread or width_spread:
        peak += latency_spread * random.standard_normal()
        width *= np.exp(width_spread * random.standard_normal())
        scalp_map = _departed(scalp_map, map_spread, random) * np.sqrt(_WIDTH / width)
    latencies = peak + trial_jitter * random.standard_normal(n_trials)
    courses = size * amplitudes[:, None] * _gaussian(latencies, width)
    data = scalp_map[:, None] * courses[:, None]

    maps, courses = _random_dipoles(random, (_N_NOISE_DIPOLES,))
    distractors = random.uniform(0, structured_noise, (n_trials, _N_NOISE_DIPOLES))
    data += (maps.T * distractors[:, None]) @ courses
    distractor_shapes = _MICROVOLT * maps[..., None] * courses[:, None]
    maps, courses = _random_dipoles(random, distractors.shape)
    maps *= random.uniform(0, unstructured_noise, (*distractors.shape, 1))
    data += maps.transpose(0, 2, 1) @ courses + random.normal(0, 0.1, data.shape)

    blend = label_accuracy * amplitudes + (1 - label_accuracy) * distractors[:, 0]
    present = blend.argsort(kind="stable").argsort() >= n_trials // 2
    if label_accuracy == 1 and len(np.unique(amplitudes)) == 2:
        present = amplitudes == amplitudes.max()
    shape = _MICROVOLT * np.outer(scalp_map, _gaussian(np.array(peak), width))
    amplitudes *= size
    return SimulatedERP(
        _as_epochs(_MICROVOLT * data, present, amplitudes),
        amplitudes,
        as_evoked(shape, info, 0.0, "component"),
        latencies,
        distractors,
        distractor_shapes,
    )


def simulate_erp_study(
    n_subjects: int = 10,
    n_trials: int = 400,
    *,
    structured_noise: float = 3.0,
    unstructured_noise: float = 1.0,
    jitter: float = 0.0,
    label_accuracy: float = 1.0,
    trial_jitter: float = 0.0,
    amplitudes: Array | None = None,
    sizes: Sequence[float] | Array | None = None,
    map_spread: float = 0.0,
    latency_spread: float = 0.0,
    width_spread: float = 0.0,
    rng: Seed = None,
) -> list[SimulatedERP]:
    """Simulate people who share a component, but not their noise.

    Parameters
    ----------
    n_subjects : int
        The number of people.
    n_trials : int
        The number of trials of each.
    structured_noise, unstructured_noise, jitter, label_accuracy, trial_jitter
        As in :func:`simulate_erp`.
    amplitudes, map_spread, latency_spread, width_spread
        As there too. The spreads make people differ.
    sizes : array-like, shape (n_subjects,) | None
        Each person's effect. By default all are 1.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    people : list of SimulatedERP
        Each person's Epochs and truth.

    See Also
    --------
    simulate_erp

    References
    ----------
    van Vliet M et al. (2016). Single-trial ERP component analysis using a
    spatiotemporal LCMV beamformer. IEEE Trans Biomed Eng 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> people = stb.simulation.simulate_erp_study(2, 20, sizes=[1, 3], rng=0)
    >>> [float(person.amplitudes.max()) for person in people]
    [1.0, 3.0]
    """
    sizes = np.ones(n_subjects) if sizes is None else np.asarray(sizes, float)
    if sizes.shape != (n_subjects,):
        raise ValueError(f"sizes must have {n_subjects} values; got {sizes.shape}.")
    n_bytes = (n_subjects + 6) * n_trials * _TRIAL_BYTES
    check_memory(n_bytes, "This simulation", "Lower n_subjects or n_trials")
    simulate = partial(
        simulate_erp,
        n_trials,
        structured_noise=structured_noise,
        unstructured_noise=unstructured_noise,
        jitter=jitter,
        label_accuracy=label_accuracy,
        trial_jitter=trial_jitter,
        amplitudes=amplitudes,
        map_spread=map_spread,
        latency_spread=latency_spread,
        width_spread=width_spread,
        rng=np.random.default_rng(rng),
    )
    return [simulate(size=size) for size in sizes]


def _departed(scalp_map: Array, share: float, random: np.random.Generator) -> Array:
    """Add the fields of a few random dipoles to a map, and restore its norm."""
    departure, norm = _random_dipoles(random, (5,))[0].sum(0), np.linalg.norm(scalp_map)
    departed = scalp_map + share * norm * departure / np.linalg.norm(departure)
    return departed * norm / np.linalg.norm(departed)


def _gaussian(peak: Array, width: Array | float) -> Array:
    return np.exp(
        -0.5 * ((_TIMES - peak[..., None]) / np.asarray(width)[..., None]) ** 2
    )


def _directions(random: np.random.Generator, shape: tuple[int, ...]) -> Array:
    vectors = random.standard_normal((*shape, 3))
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def _random_dipoles(
    random: np.random.Generator, shape: tuple[int, ...]
) -> tuple[Array, Array]:
    """Return the scalp maps and time courses of dipoles drawn from the pool."""
    gains = _head()[2][random.integers(_N_SITES, size=shape)]
    maps = np.einsum("...co,...o->...c", gains, _directions(random, shape))
    return maps, _gaussian(
        random.uniform(0, 1, shape), random.uniform(0.02, 0.1, shape)
    )


@cache
def _head() -> tuple[mne.Info, Array, Array]:
    """Return the sensors, the component's map, and the gains of a pool of sites."""
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, _SFREQ, "eeg").set_montage(montage)
    sphere = THREE_SHELLS.fitted_to(info)
    random = np.random.default_rng(0)
    radii = 0.9 * random.random((_N_SITES, 1)) ** (1 / 3)
    sites = np.vstack([[0, 0, 0.5], radii * _directions(random, (_N_SITES,))])
    positions = sphere["r0"] + sphere["layers"][0]["rad"] * sites
    upward = np.tile([0.0, 0.0, 1.0], (len(sites), 1))
    src = mne.setup_volume_source_space(
        pos={"rr": positions, "nn": upward}, verbose="error"
    )
    forward = mne.make_forward_solution(info, None, src, sphere, verbose="error")
    gains = forward["sol"]["data"].reshape(32, -1, 3).transpose(1, 0, 2)
    gains = gains / np.abs(gains[0, :, 2]).max()
    return info, gains[0, :, 2], gains[1:]


def _as_epochs(data: Array, present: Array, amplitudes: Array) -> mne.BaseEpochs:
    onsets = 100 * np.arange(1, len(data) + 1)
    return mne.EpochsArray(
        data,
        _head()[0].copy(),
        np.column_stack([onsets, np.zeros_like(onsets), 1 + present]),
        event_id={"absent": 1, "present": 2},
        metadata=pd.DataFrame({"true_amplitude": amplitudes}),
        verbose="error",
    )
