"""The windows in which the field power of a difference wave stands out."""

from dataclasses import dataclass, field
from functools import partial
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._io.people import People, load_person, named_people
from .._mne.conditions import Contrast, PerEpoch, assign_folds, contrast_labels
from .._mne.copies import warn_of_copies
from .._mne.corrected import SHARED_ERROR, is_corrected
from .._mne.exchangeable import Blocks
from .._mne.results import as_evoked
from .._mne.sensors import Sensors, unwrap
from .._runtime.memory import check_draw_memory, check_memory
from .._runtime.messages import listing, progress, warn
from .._runtime.summaries import Summary
from ..core.folds import CV
from ..core.nulls import check_draws, null_pvalues
from ..core.typing import Array, Picks, Seed, Verbose
from .group import (
    Maps,
    count_subjects,
    describe,
    for_each_person,
    seeds,
    shares_of_mean,
)
from .math import field_power as gfp
from .onsets import continuous_behind
from .two_classes import shuffling_blocks, side_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["FieldPowerWindows", "find_field_power_windows"]


@dataclass(frozen=True, repr=False, eq=False)
class FieldPowerWindows(Summary):
    """The global field power of a difference wave, and the windows that pass.

    A group's result also has ``people``, a dict of each person's own result, and
    ``failures``, which says who was left out and why. Its ``difference`` is the mean
    over people, and its test is over people.

    Attributes
    ----------
    windows : list of tuple
        The first and last time, in seconds, of each run above ``threshold``. It is
        empty if none passes.
    peak : tuple
        The window around the highest peak, whether or not it passes.
    gfp : ndarray, shape (n_times,)
        The root mean square of ``difference`` over channels, in their unit. After
        whitening, or with several sensor types, it is in single-trial deviations.
    difference : mne.Evoked
        The first condition's average minus the second's.
    null : ndarray, shape (n_permutations,)
        Another name for ``null_distribution``.
    alpha : float
        The chance that any window passes when there is no effect.
    whitened : bool
        Whether the channels were whitened.
    passing_in_folds : ndarray of bool, shape (n_folds, n_times) | None
        With ``cv``, the times that pass when each fold is left out.

    See Also
    --------
    find_field_power_windows
    """

    windows: list[tuple[float, float]]
    peak: tuple[float, float]
    gfp: Array
    difference: mne.Evoked
    null: Array
    alpha: float
    whitened: bool
    passing_in_folds: Array | None = field(default=None, kw_only=True)

    @property
    def null_distribution(self) -> Array:
        """The largest field power over time, in each random draw."""
        return self.null

    @property
    def times(self) -> Array:
        """The times of ``gfp``, in seconds."""
        return self.difference.times

    @property
    def threshold(self) -> float:
        """The field power above which a time point passes."""
        return gfp.power_threshold(self.null, self.alpha)

    @property
    def pvalues(self) -> Array:
        """Each time point's p-value, corrected for all time points."""
        return null_pvalues(self.null, self.gfp)

    @property
    def stability(self) -> Array | None:
        """The share of folds in which each time point passes; None without ``cv``."""
        passing = self.passing_in_folds
        return None if passing is None else passing.mean(axis=0)

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the field power and its threshold, with each window's mean scalp map.

        Of more than eight windows, the strongest have their maps shown. With ``cv``, a
        strip below shows the times that pass in each fold.

        Parameters
        ----------
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from .figures.field_power import plot_field_power

        return plot_field_power(
            self.difference,
            self.gfp,
            passing=self.windows,
            peak=self.peak,
            threshold=self.threshold,
            alpha=self.alpha,
            whitened=self.whitened,
            passing_in_folds=self.passing_in_folds,
            show=show,
        )

    def _summary(self) -> dict[str, str]:
        spans = ", ".join(
            f"{first:.3g} to {last:.3g} s" for first, last in self.windows
        )
        facts = {"Contrast": self.difference.comment}
        if not len(self.null):
            return facts | {"Windows": "not tested"}
        facts["Windows"] = spans or "none passes"
        facts["Least p"] = f"{self.pvalues.min():.3g} in {len(self.null)} draws"
        if self.passing_in_folds is not None and self.windows:
            found = (
                self.passing_in_folds[:, (self.times >= a) & (self.times <= b)].any(1)
                for a, b in self.windows
            )
            counts = ", ".join(str(folds.sum()) for folds in found)
            facts["Found again"] = f"in {counts} of {len(self.passing_in_folds)} folds"
        return facts


@dataclass(frozen=True, repr=False, eq=False)
class GroupFieldPowerWindows(FieldPowerWindows):
    """The field power of people's mean difference wave, with a test over people."""

    people: dict[Any, FieldPowerWindows]
    failures: dict[Any, str]

    def _summary(self) -> dict[str, str]:
        return super()._summary() | describe(self.people, self.failures)


@mne.verbose
def find_field_power_windows(
    epochs: People,
    contrast: Contrast,
    *,
    raw: mne.io.BaseRaw | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
    groups: PerEpoch | None = None,
    blocks: Blocks = None,
    n_permutations: int = 1000,
    alpha: float = 0.05,
    whiten: bool = False,
    min_similarity: float | None = None,
    cv: CV | None = None,
    picks: Picks = None,
    rng: Seed = None,
    task: str | None = None,
    n_jobs: int | None = None,
    verbose: Verbose = None,
) -> FieldPowerWindows:
    """Find when two conditions differ, from the field power of their difference.

    The threshold comes from the largest field power in each of many random draws, so
    it holds for all time points together. Each draw permutes the labels, or in a group
    swaps the conditions of some people. A warning says when no window passes.

    Parameters
    ----------
    epochs : mne.Epochs | path-like | list | dict
        One person, or a group in any form that :func:`compute_amplitudes` takes. A
        person who cannot be analysed is left out, with a warning that says why.
        Field power depends on the EEG reference; the average is usual.
    contrast : tuple
        Two conditions ``(a, b)``, each anything that indexes Epochs.
    raw : mne.io.Raw | None
        The recording that the epochs were cut from. A window must then also stand out
        from epochs at random onsets, as in Jrad and Congedo (2012). That test alone
        takes trials to vary no more than ongoing activity does, which a response of
        varying size belies. So labels are permuted as well, and the larger p counts.
        It is for one person only.
    tmin, tmax : float | None
        The range to search, in seconds; by default the whole epoch.
    groups : str | array-like | None
        A metadata column, or one value per epoch, such as the run. Labels are permuted
        within each group.
    blocks : str | array-like | False | None
        Takes the place of ``groups``; False permutes freely.
    n_permutations : int
        The number of draws.
    alpha : float
        The chance that any window passes when there is no effect.
    whiten : bool
        Whether to whiten the channels first, by their covariance over trials. A noisy
        channel, blinks or alpha waves then no longer hide a weaker effect.
    min_similarity : float | None
        If given, a window also ends where the cosine between the scalp map and that at
        its peak falls below this, allowing for noise. Each window then holds one map;
        try 0.7.
    cv : int | scikit-learn splitter | None
        If given, the search is repeated without each fold of the trials, to show how
        stable the windows are. Folds are as in :func:`make_discriminator`.
    picks : str | list | slice | None
        The channels, as in MNE; by default the good data channels.
    rng : int | numpy.random.Generator | None
        The seed of the draws.
    task : str | None
        The task to read, if a folder of BIDS derivatives holds several.
    n_jobs : int | None
        The number of people to work on at once. It does not change the result.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    result : FieldPowerWindows
        The field power, its null distribution and the windows. For a group they are of
        the mean difference, and ``people`` holds each person's own result.

    See Also
    --------
    compute_sliding_az, mne_stbeamformer.decoding.GFPEnsembleSVM

    References
    ----------
    Jrad and Congedo (2012). Identification of spatial and temporal features of EEG.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs = stb.simulation.simulate_erp(100, rng=0).epochs
    >>> contrast = ("present", "absent")
    >>> result = stb.find_field_power_windows(epochs, contrast, whiten=True, rng=0)
    >>> print(f"{result.times[result.gfp.argmax()]:.1f} s")
    0.4 s
    """
    check_draws(n_permutations, alpha)
    check_draw_memory(n_permutations, 2)
    gfp.check_similarity(min_similarity)
    people = named_people(epochs, task)
    if people is not None and raw is not None:
        raise ValueError(
            "raw is one person's recording, and a group is tested over people. Leave "
            "it out."
        )
    search, random = (
        _Search(n_permutations, alpha, bool(whiten), min_similarity),
        np.random.default_rng(rng),
    )
    find = partial(
        _of_person,
        search=search,
        contrast=contrast,
        raw=raw,
        selection=(picks, tmin, tmax),
        groups=groups,
        blocks=blocks,
        cv=cv,
        in_group=people is not None,
    )
    if people is None:
        result = find(load_person(epochs), random)[0]
    else:
        each, failures = for_each_person(find, people, seeds(random, people), n_jobs)
        result = _of_group(each, failures, search, random)
    if not result.windows:
        _warn_of_no_window(result)
    return result


@dataclass(frozen=True)
class _Search:
    """The settings that a person's search and a group's have in common."""

    n_draws: int
    alpha: float
    whiten: bool
    min_similarity: float | None

    def result(
        self, difference: mne.Evoked, maps: Array, nulls: list[Array]
    ) -> FieldPowerWindows:
        """Find the windows. Maps and nulls are of all trials, and then of each fold."""
        powers = np.array([gfp.field_power(own) for own in maps])
        thresholds = np.array([gfp.power_threshold(own, self.alpha) for own in nulls])
        runs = [
            gfp.peak_window(powers[0]),
            *gfp.passing_windows(maps[0], nulls[0], self.alpha, self.min_similarity),
        ]
        times = difference.times.tolist()
        peak, *windows = [(times[run.start], times[run.stop - 1]) for run in runs]
        in_folds = powers[1:] > thresholds[1:, None] if len(maps) > 1 else None
        return FieldPowerWindows(
            windows,
            peak,
            powers[0],
            difference,
            nulls[0],
            self.alpha,
            self.whiten,
            passing_in_folds=in_folds,
        )


def _of_person(
    epochs: mne.BaseEpochs,
    rng: Seed,
    *,
    search: _Search,
    contrast: Contrast,
    raw: mne.io.BaseRaw | None,
    selection: tuple[Picks, float | None, float | None],
    groups: PerEpoch | None,
    blocks: Blocks,
    cv: CV | None,
    in_group: bool,
) -> tuple[FieldPowerWindows, Maps]:
    """Return the result, and for a group the difference and then the maps searched."""
    if is_corrected(epochs) and not in_group:
        raise ValueError(
            f"{SHARED_ERROR}, and no test over trials is valid. Give a group, which is "
            "tested over people, or use the standard_errors of deconvolve."
        )
    signs = contrast_labels(epochs, contrast, least=2)
    sensors = unwrap(epochs, *selection)
    warn_of_copies(sensors.data)
    transform = gfp.sensor_transform(
        sensors.data, sensors.types, signs != 0, search.whiten, on_sensors=in_group
    )
    subsets = [signs, *_without_each_fold(epochs, signs, cv, groups)]
    if is_corrected(epochs):
        nulls = [np.zeros(0)] * len(subsets)
    else:
        within = shuffling_blocks(epochs, signs, groups, blocks)
        nulls = _nulls(sensors, subsets, transform, within, raw, search.n_draws, rng)
    waves = np.array([gfp.difference_wave(sensors.data, own) for own in subsets])
    nave = max(1, round(1 / np.sum(gfp.contrast_weights(signs) ** 2)))
    comment = " - ".join(side_names(contrast))
    difference = as_evoked(waves[0], sensors.info, sensors.times[0], comment, nave)
    maps = transform @ waves
    for_group = np.concatenate([waves[:1], maps]) if in_group else waves
    return (
        search.result(difference, maps, nulls),
        Maps.of(sensors, for_group, sensors.times),
    )


def _without_each_fold(
    epochs: mne.BaseEpochs, signs: Array, cv: CV | None, groups: PerEpoch | None
) -> list[Array]:
    """Return the contrast's signs, with zero for the trials of one fold at a time."""
    if cv is None:
        return []
    folds = assign_folds(epochs, signs, cv, groups)
    subsets = [signs * (folds != fold) for fold in np.unique(folds[signs != 0])]
    if not all(own.min() < 0 < own.max() for own in subsets):
        raise ValueError(
            "One fold holds a whole side of the contrast, so no difference is left "
            "without it. Give groups that split both sides, or leave cv out."
        )
    return subsets


def _nulls(
    sensors: Sensors,
    subsets: list[Array],
    transform: Array,
    within: Array,
    raw: mne.io.BaseRaw | None,
    n_draws: int,
    rng: Seed,
) -> list[Array]:
    """Return the largest field power in each draw, for each subset of the trials."""
    draws, nulls = (n_draws, np.random.default_rng(rng), progress), []
    if raw is not None:
        recording = continuous_behind(raw, sensors, transform)
        check_memory(recording.data.nbytes, "Drawing random onsets")
    for signs in subsets:
        null = gfp.permuted_maxima(sensors.data, signs, transform, *draws, within)
        if raw is not None:
            other = gfp.random_onset_maxima(
                recording, signs[signs != 0], transform, *draws
            )
            # At each quantile the higher of the two, which gives the larger p-value.
            null = np.maximum(np.sort(null), np.sort(other))
        nulls.append(null)
    return nulls


def _of_group(
    results: dict[Any, tuple[FieldPowerWindows, Maps]],
    failures: dict[Any, str],
    search: _Search,
    rng: np.random.Generator,
) -> GroupFieldPowerWindows:
    """Test the mean difference; a fold of the group lacks that fold of everyone."""
    people = {name: own[0] for name, own in results.items()}
    counts = {name: len(own[1].waves.data) - 2 for name, own in results.items()}
    if fewer := [name for name in counts if counts[name] < max(counts.values())]:
        raise ValueError(
            f"Subject {listing(fewer)} has fewer folds than the {max(counts.values())} "
            f"of others. Give cv={max(min(counts.values()), 2)}, or leave groups out."
        )
    shares = shares_of_mean({name: own[1] for name, own in results.items()})
    wave, *maps = shares.data.sum(axis=0)
    check_draw_memory(min(search.n_draws, 2 ** len(shares.data)), 3 * len(shares.data))
    subsets = shares.data.swapaxes(0, 1)[1:]
    nulls = [gfp.reversed_maxima(own, search.n_draws, rng) for own in subsets]
    comment = next(iter(people.values())).difference.comment
    mean = as_evoked(wave, shares.info, shares.times[0], comment, len(shares.data))
    found = search.result(mean, np.array(maps), nulls)
    return GroupFieldPowerWindows(**vars(found), people=people, failures=failures)


def _warn_of_no_window(result: FieldPowerWindows) -> None:
    if isinstance(result, GroupFieldPowerWindows):
        # Reversing everyone gives the same field power, so p is at least 2 / 2^people.
        needed = int(np.ceil(np.log2(2 / result.alpha)))
        if (count := count_subjects(result.people)) < needed:
            warn(
                f"No window can pass at alpha={result.alpha:g}: a test over people "
                f"needs {needed}, and there are {count}. Each one's test is in .people."
            )
            return
    first, last = result.peak
    warn(
        f"No window passes at alpha={result.alpha:g}: the highest peak, from "
        f"{first:.3g} to {last:.3g} s, has p = {result.pvalues.min():.3g}. The result "
        "keeps it as .peak."
    )
