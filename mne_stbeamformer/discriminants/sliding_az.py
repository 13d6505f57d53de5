"""When two conditions can be told apart: Az over sliding windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._io.people import People, load_person, named_people, subject_means
from .._mne.conditions import Contrast, PerEpoch
from .._mne.exchangeable import Blocks
from .._mne.times import span, time_window
from .._runtime.memory import check_draw_memory
from .._runtime.messages import progress, warn
from .._runtime.summaries import Summary
from ..core.folds import CV
from ..core.nulls import check_draws, null_pvalues, null_threshold, standard_error
from ..core.roc import roc_area
from ..core.typing import Array, Picks, Rank, Seed, Verbose
from .group import (
    NO_TEST,
    describe,
    for_each_person,
    seeds,
    shared_times,
    warn_if_alone,
)
from .math.group_az import recombined_maxima, t_above_chance
from .math.logistic import Penalty
from .two_classes import side_names, two_classes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["SlidingAz", "compute_sliding_az"]


@dataclass(frozen=True, repr=False, eq=False)
class SlidingAz(Summary):
    """The held-out Az of a discriminator in each window.

    A group's result also has ``people``, a dict of each person's own result, and
    ``failures``, which says who was left out and why. Its ``az`` is the mean over
    people. Its test is of ``tvalues``, Student's t of their Az, so the null
    distribution holds t, and ``threshold`` has one Az for each window.

    Attributes
    ----------
    az : ndarray, shape (n_windows,)
        The area under the ROC curve.
    windows : ndarray, shape (n_windows, 2)
        The first and last sample of each window, in seconds.
    contrast : tuple of str
        The names of the two conditions.
    null : ndarray, shape (n_permutations,)
        Another name for ``null_distribution``.
    alpha : float
        The significance level of ``threshold``.

    See Also
    --------
    compute_sliding_az
    """

    az: Array
    windows: Array
    contrast: tuple[str, str]
    null: Array
    alpha: float

    @property
    def null_distribution(self) -> Array:
        """The largest Az over all windows, for each permutation of the labels."""
        return self.null

    @property
    def times(self) -> Array:
        """The middle of each window, in seconds."""
        return self.windows.mean(axis=1)

    @property
    def threshold(self) -> float | Array | None:
        """The significant Az, corrected for all windows; None without permutations."""
        return null_threshold(self.null, self.alpha) if len(self.null) else None

    @property
    def pvalues(self) -> Array | None:
        """Each window's corrected p-value; None without permutations."""
        return null_pvalues(self.null, self.az) if len(self.null) else None

    def plot(self, *, ax: "Axes | None" = None, show: bool = True) -> "Figure":
        """Plot Az against time, with its threshold.

        Parameters
        ----------
        ax : matplotlib.axes.Axes | None
            Where to draw; by default in a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from .figures.discriminator import plot_sliding_az

        return plot_sliding_az(
            self.times,
            self.az,
            people=self._curves_of_people(),
            threshold=self.threshold,
            alpha=self.alpha,
            names=self.contrast,
            ax=ax,
            show=show,
        )

    def _curves_of_people(self) -> list[tuple[Array, Array]]:
        return []

    def _summary(self) -> dict[str, str]:
        best = int(np.argmax(self.az))
        facts = {
            "Contrast": " against ".join(self.contrast),
            "Windows": str(len(self.az)),
            "Highest": f"Az = {self.az[best]:.3f} from {span(self.windows[best])}",
        }
        return facts | self._test_summary()

    def _test_summary(self) -> dict[str, str]:
        if (threshold := self.threshold) is None:
            return {}
        return {"Passing": f"{np.sum(self.az > threshold)} above {threshold:.3f}"}


@dataclass(frozen=True, repr=False, eq=False)
class GroupSlidingAz(SlidingAz):
    """People's mean Az, with a test over them. ``_by_subject`` is (people, windows)."""

    people: dict[Any, SlidingAz]
    failures: dict[Any, str]
    _by_subject: Array

    @classmethod
    def of(
        cls,
        results: dict[Any, tuple[SlidingAz, Array]],
        failures: dict[Any, str],
        rng: np.random.Generator,
    ) -> "GroupSlidingAz":
        """Combine people, each with their Az in (labellings, windows)."""
        people = {name: own[0] for name, own in results.items()}
        # Windows of different sampling rates differ by less than their width.
        slack = max(np.ptp(own.windows[0]) for own in people.values()) / 2 + 1e-6
        name, shared = shared_times({n: own.times for n, own in people.items()}, slack)
        usual = people[name]
        az = subject_means(
            {
                name: [np.interp(usual.times[shared], own.times, row) for row in rows]
                for name, (own, rows) in results.items()
            }
        )
        if len(usual.null):
            warn_if_alone(people)
        return cls(
            az=az[:, 0].mean(axis=0),
            windows=usual.windows[shared],
            contrast=usual.contrast,
            null=recombined_maxima(az, rng),
            alpha=usual.alpha,
            people=people,
            failures=failures,
            _by_subject=az[:, 0],
        )

    @property
    def tvalues(self) -> Array | None:
        """Student's t of people's Az in each window; None for a group of one."""
        return t_above_chance(self._by_subject) if len(self._by_subject) > 1 else None

    @property
    def threshold(self) -> Array | None:
        """The mean Az that passes in each window, given how much people differ."""
        if not len(self.null):
            return None
        critical = null_threshold(self.null, self.alpha)
        return 0.5 + critical * standard_error(self._by_subject)

    @property
    def pvalues(self) -> Array | None:
        """Each window's corrected p-value over people; None without permutations."""
        if not len(self.null):
            return None
        return null_pvalues(self.null, t_above_chance(self._by_subject))

    def _curves_of_people(self) -> list[tuple[Array, Array]]:
        return [(own.times, own.az) for own in self.people.values()]

    def _test_summary(self) -> dict[str, str]:
        test = NO_TEST
        if (pvalues := self.pvalues) is not None:
            test = (
                f"{np.sum(pvalues <= self.alpha)} pass, least p = {pvalues.min():.3g}"
            )
        return describe(self.people, self.failures) | {"Test": test}


@mne.verbose
def compute_sliding_az(
    epochs: People,
    contrast: Contrast,
    *,
    width: float = 0.05,
    step: float | None = None,
    tmin: float | None = None,
    tmax: float | None = None,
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
) -> SlidingAz:
    """Cross-validate a discriminator in each of a series of windows.

    The highest Az of a series is biased upwards. The permutation threshold allows for
    that, and a warning says when no window passes it.

    Parameters
    ----------
    epochs : mne.Epochs | path-like | list | dict
        One person, or a group in any form that :func:`compute_amplitudes` takes. A
        person who cannot be analysed is left out, with a warning that says why.
    contrast : tuple
        Two conditions, each anything that indexes Epochs.
    width : float
        The length of a window in seconds, rounded to one or more samples.
    step : float | None
        The time between windows, rounded alike; by default half the width.
    tmin, tmax : float | None
        The range that the windows cover, in seconds; by default the whole epoch.
    cv, groups, blocks, reg, eog, n_permutations, alpha, picks, rank, rng
        As in :func:`make_discriminator`. All windows share folds and permutations.
        For a group's test over people, ``n_permutations=19`` is enough.
    task : str | None
        The task to read, if a folder of BIDS derivatives holds several.
    n_jobs : int | None
        The number of people to work on at once. It does not change the result.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    sliding : SlidingAz
        Az in each window. For a group it is the mean, and ``people`` holds each
        person's own result.

    See Also
    --------
    make_discriminator, find_field_power_windows

    References
    ----------
    Parra et al. (2002). Linear spatial integration for single-trial detection in
    encephalography. NeuroImage, 17, 223-230.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs = stb.simulation.simulate_erp(100, rng=0).epochs
    >>> sliding = stb.compute_sliding_az(epochs, ("present", "absent"), width=0.1)
    >>> print(f"{sliding.times[sliding.az.argmax()]:.1f} s")
    0.4 s
    """
    if n_permutations:
        check_draws(n_permutations, alpha)
    slide = partial(
        _of_person,
        contrast=contrast,
        series=(tmin, tmax, width, step),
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
        sliding = slide(load_person(epochs), rng)[0]
    else:
        random = np.random.default_rng(rng)
        each, failures = for_each_person(slide, people, seeds(random, people), n_jobs)
        sliding = GroupSlidingAz.of(each, failures, random)
    if (threshold := sliding.threshold) is not None and np.all(sliding.az <= threshold):
        best = np.argmax(sliding.az)
        needed = np.broadcast_to(threshold, sliding.az.shape)[best]
        warn(
            f"No window passes: Az reaches {sliding.az[best]:.3f}, and the threshold "
            f"for alpha={alpha:g} is {needed:.3f}."
        )
    return sliding


def _of_person(
    epochs: mne.BaseEpochs,
    rng: Seed,
    *,
    contrast: Contrast,
    series: tuple[float | None, float | None, float, float | None],
    groups: PerEpoch | None,
    blocks: Blocks,
    reg: Penalty,
    n_permutations: int,
    alpha: float,
    **options: Any,
) -> tuple[SlidingAz, Array]:
    """Return the result, and Az in (labellings, windows), true labels first."""
    task = two_classes(
        epochs, contrast, groups=groups, is_tested=n_permutations > 0, **options
    )
    times, sfreq = task.sensors.times, task.sensors.sfreq
    windows = _windows(times, sfreq, *series)
    shuffles = task.shuffles(n_permutations, groups, blocks, rng)
    check_draw_memory(n_permutations, len(windows))
    az = np.empty((1 + n_permutations, len(windows)))
    for index, window in enumerate(progress(windows, "Windows")):
        model = task.model(window, reg)
        _, held_out = model.cross_fit(task.labels, task.folds)
        true = roc_area(task.labels, model.scores(held_out))
        draws = [task.null_az(model, batch) for batch in shuffles]
        az[:, index] = np.concatenate([[true], *draws])
    edges = np.array([times[window][[0, -1]] for window in windows])
    null = az[1:].max(axis=1)
    return SlidingAz(az[0].copy(), edges, side_names(contrast), null, alpha), az


def _windows(
    times: Array,
    sfreq: float,
    tmin: float | None,
    tmax: float | None,
    width: float,
    step: float | None,
) -> list[slice]:
    whole = time_window(times, sfreq, tmin, tmax)
    step = width / 2 if step is None else step
    available = whole.stop - whole.start
    if not (
        0 < width * sfreq < available + 0.5 and 0 < step * sfreq < len(times) + 0.5
    ):
        raise ValueError(
            f"width={width} and step={step} must be positive, in seconds, and fit "
            f"within {span(times[whole])}."
        )
    length, stride = (max(1, round(seconds * sfreq)) for seconds in (width, step))
    starts = range(whole.start, whole.stop - length + 1, stride)
    return [slice(start, start + length) for start in starts]
