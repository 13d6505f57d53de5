"""Fit and apply the component that tells two conditions apart."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import mne
import numpy as np

from .._io.people import People, load_person, named_people
from .._mne import channels, provenance
from .._mne.agreement import baseline_of, check_offsets, unwrap_like
from .._mne.conditions import Contrast, PerEpoch
from .._mne.exchangeable import Blocks
from .._mne.results import as_epochs, as_evoked, component_info
from .._mne.sensors import Sensors, check_kind
from .._mne.times import time_window
from .._runtime.messages import listing, logger, progress, warn
from ..core.folds import CV
from ..core.nulls import check_draws
from ..core.typing import Array, Picks, Rank, Seed, Verbose
from .discriminator import Discriminator
from .group import Maps, for_each_person, seeds
from .group_discriminator import GroupDiscriminator
from .math.logistic import LogisticWindow, Penalty
from .math.projection import project_component
from .two_classes import TwoClasses, side_names, two_classes

__all__ = ["apply_discriminator", "make_discriminator"]

_OWNER = "The discriminator"


@mne.verbose
def make_discriminator(
    epochs: People,
    contrast: Contrast,
    *,
    tmin: float | None,
    tmax: float | None,
    cv: CV | str = 5,
    groups: PerEpoch | None = None,
    blocks: Blocks = None,
    reg: Penalty = "auto",
    eog: bool | str | Sequence[str] = False,
    n_permutations: int = 0,
    alpha: float = 0.05,
    picks: Picks = None,
    rank: Rank = None,
    rng: Seed = None,
    task: str | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> Discriminator:
    """Find the weighted sum of sensors that tells two conditions apart in a window.

    Every sample in the window is an example for a regularised logistic regression,
    and a trial's score is its mean over the window. Both conditions weigh the same,
    whatever their sizes. In a group, each person gets weights of their own.

    Parameters
    ----------
    epochs : mne.Epochs | path-like | list | dict
        One person, or a group in any form that :func:`compute_amplitudes` takes. A
        person who cannot be analysed is left out, with a warning that says why.
    contrast : tuple
        Two conditions ``(a, b)``, each anything that indexes Epochs. The component is
        higher in ``a``. Other epochs are not used.
    tmin, tmax : float | None
        The window in seconds; None is that end of the epoch. Choose it without looking
        at these labels, or test all windows with :func:`compute_sliding_az`.
    cv : int | "loo" | scikit-learn splitter
        The number of folds, which are stratified and contiguous in time, or ``"loo"``
        to leave out one trial at a time. A splitter must test each epoch once.
    groups : str | array-like | None
        A metadata column, or one value per epoch, such as the run. Folds then hold
        whole groups, ``"loo"`` leaves out a group, and labels are permuted within them.
    blocks : str | array-like | False | None
        Given like ``groups``, it takes their place in the permutations only. False
        permutes freely.
    reg : float | "auto"
        The ridge penalty, against a loss summed over trials, with each sensor type
        scaled to unit deviation. ``"auto"`` lets every fit choose it by leaving out
        each of its own training trials.
    eog : bool | str | list of str
        Channels to regress out within the window, in each fold anew. True takes the
        EOG channels. The discriminator then needs them in new data too.
    n_permutations : int
        How often to repeat the cross-validation with permuted labels, for the
        ``threshold`` and ``pvalue`` of Az. For a group, 19 are enough: its test
        combines people's permutations in 9,999 ways.
    alpha : float
        The significance level of that threshold.
    picks : str | list | slice | None
        The channels, as in MNE; by default the good data channels.
    rank : int | dict | "info" | "full" | None
        The most spatial directions to use. Empty ones are always dropped.
    rng : int | numpy.random.Generator | None
        The seed of the permutations.
    task : str | None
        The task to read, if a folder of BIDS derivatives holds several.
    n_jobs : int | None
        The number of people to work on at once. It does not change the result.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    discriminator : Discriminator
        The weights and scalp map from all trials, and the held-out results. For a
        group they are means, and ``people`` holds each person's own result.

    See Also
    --------
    apply_discriminator, sensor_projection, compute_sliding_az

    References
    ----------
    Parra et al. (2002). Linear spatial integration for single-trial detection in
    encephalography. NeuroImage, 17, 223-230.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs = stb.simulation.simulate_erp(100, rng=0).epochs
    >>> contrast = ("present", "absent")
    >>> found = stb.make_discriminator(epochs, contrast, tmin=0.35, tmax=0.45)
    >>> print(f"Az = {found.az:.1f}")
    Az = 1.0
    """
    if n_permutations:
        check_draws(n_permutations, alpha)
    fit = partial(
        _of_person,
        contrast=contrast,
        tmin=tmin,
        tmax=tmax,
        groups=groups,
        blocks=blocks,
        reg=reg,
        n_permutations=n_permutations,
        alpha=alpha,
        cv=cv,
        eog=eog,
        picks=picks,
        rank=rank,
    )
    if (people := named_people(epochs, task)) is None:
        discriminator = fit(load_person(epochs), rng)[0]
    else:
        random = np.random.default_rng(rng)
        fits, failures = for_each_person(fit, people, seeds(random, people), n_jobs)
        discriminator = GroupDiscriminator.of(fits, failures, random)
    logger.info(repr(discriminator))
    return discriminator


def _of_person(
    epochs: mne.BaseEpochs,
    rng: Seed,
    *,
    contrast: Contrast,
    tmin: float | None,
    tmax: float | None,
    groups: PerEpoch | None,
    blocks: Blocks,
    reg: Penalty,
    n_permutations: int,
    alpha: float,
    **options: Any,
) -> tuple[Discriminator, Maps]:
    """Return a discriminator, and for a group its map per deviation and its weights."""
    task = two_classes(
        epochs, contrast, groups=groups, is_tested=n_permutations > 0, **options
    )
    sensors = task.sensors
    window = time_window(sensors.times, sensors.sfreq, tmin, tmax)
    model = task.model(window, reg)
    weights, intercept, time_courses, null_az = _fit(
        task, model, task.shuffles(n_permutations, groups, blocks, rng)
    )
    times = sensors.times[window]
    n_signals = len(weights) - task.n_eyes
    in_window = sensors.data[task.trials, :, window]
    component = weights @ in_window
    projection = project_component(in_window[:, :n_signals], component)
    signal_info = channels.projected_info(sensors.info, sensors.names[:n_signals])
    middle, nave = times[len(times) // 2], len(task.trials)
    discriminator = Discriminator(
        weights=as_evoked(weights[:, None], sensors.info, middle, "weights", nave),
        intercept=intercept,
        projection=as_evoked(projection, signal_info, middle, "discriminator", nave),
        contrast=side_names(contrast),
        tmin=float(times[0]),
        tmax=float(times[-1]),
        times=sensors.times,
        time_courses=time_courses,
        labels=task.labels,
        selection=sensors.inst.selection[task.trials],
        null_az=null_az,
        alpha=alpha,
        fingerprint=provenance.fingerprint(sensors, task.trials),
        reg=model.penalty(task.labels),
        baseline=baseline_of(sensors.inst),
    )
    maps = np.array([projection * component.std(), weights[:n_signals, None]])
    return discriminator, Maps.of(sensors, maps, np.array([middle]))


def _fit(
    task: TwoClasses, model: LogisticWindow, shuffles: list[Array]
) -> tuple[Array, float, Array, Array]:
    """Return the weights, the intercept, the held-out time courses and the null."""
    overall, held_out = model.cross_fit(task.labels, task.folds, progress)
    weights, intercept = model.samples.on_sensors(overall)
    own = zip(task.trials, *model.samples.on_sensors(held_out), strict=True)
    time_courses = np.array([w @ task.sensors.data[i] + b for i, w, b in own])
    null = [task.null_az(model, batch) for batch in progress(shuffles, "Permutations")]
    return weights, float(intercept), time_courses, np.concatenate([[], *null])


@mne.verbose
def apply_discriminator(
    epochs: mne.BaseEpochs,
    discriminator: Discriminator,
    *,
    verbose: Verbose = None,
) -> mne.BaseEpochs:
    """Return the time course of a discriminating component in each epoch.

    The weights are spatial, so the epochs may have any sampling rate, and any times
    that include the baseline of the fit, which is applied to them. The trials that
    were fitted look better separated than they are, and a warning says so: for those,
    use ``discriminator.time_courses``.

    Parameters
    ----------
    epochs : mne.Epochs
        Trials with the discriminator's channels, in any order, and in its units.
    discriminator : Discriminator
        From :func:`make_discriminator` or :func:`read_discriminator`.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    component : mne.Epochs
        One ``misc`` channel, ``"discriminator"``, in log-odds for the first condition.
        Events, metadata and selection are kept. Average it with ``picks="misc"``.

    See Also
    --------
    make_discriminator

    References
    ----------
    Parra et al. (2002). Linear spatial integration for single-trial detection in
    encephalography. NeuroImage, 17, 223-230.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs = stb.simulation.simulate_erp(100, rng=0).epochs
    >>> contrast = ("present", "absent")
    >>> found = stb.make_discriminator(epochs[:60], contrast, tmin=0.35, tmax=0.45)
    >>> stb.apply_discriminator(epochs[60:], found).get_data().shape
    (40, 1, 51)
    """
    sensors, courses = component_courses(epochs, discriminator)
    if count := provenance.count_seen(sensors, [discriminator.fingerprint]):
        warn(
            f"The discriminator has seen the labels of {count} of these trials, so "
            "their conditions will differ even where there is no effect. Use other "
            "trials, or discriminator.time_courses, which are cross-validated."
        )
    info = component_info(["discriminator"], sensors.sfreq)
    return as_epochs(courses[:, None], info, sensors.times[0], sensors.inst)


def component_courses(
    epochs: mne.BaseEpochs,
    discriminator: Discriminator,
    tmin: float | None = None,
    tmax: float | None = None,
) -> tuple[Sensors, Array]:
    """Return the discriminator's channels, and its (trials, times) output."""
    check_kind(epochs, "epochs", "Epochs")
    if not isinstance(discriminator, Discriminator):
        raise TypeError(
            "discriminator must come from make_discriminator() or "
            f"read_discriminator(); got {type(discriminator).__name__}."
        )
    if isinstance(discriminator, GroupDiscriminator):
        raise TypeError(
            "This discriminator is a group's, and each person has their own weights. "
            f"Pass one of its .people, which are {listing(discriminator.people)}."
        )
    weights, baseline = discriminator.weights, discriminator.baseline
    sensors = unwrap_like(epochs, weights.info, baseline, _OWNER, tmin, tmax)
    check_offsets(sensors, baseline, _OWNER)
    _check_projectors(epochs.info, discriminator)
    return sensors, weights.data[:, 0] @ sensors.data + discriminator.intercept


def _check_projectors(info: mne.Info, discriminator: Discriminator) -> None:
    """Warn if a projector that the fit did not know of changes the component's size."""
    field = discriminator.projection
    known = {proj["desc"] for proj in field.info["projs"]}
    if all(proj["desc"] in known for proj in info["projs"]):
        return
    remaining = channels.projector(info, field.ch_names) @ field.data[:, 0]
    gain = discriminator.weights.data[: len(remaining), 0] @ remaining
    if abs(gain - 1) > 0.01:
        warn(
            "A projector that the discriminator was not fitted with scales its "
            f"component by {gain:.2f}. Fit it on data that are preprocessed alike."
        )
