"""When two conditions can be told apart: Az over sliding windows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._mne.conditions import Contrast, PerEpoch
from .._mne.exchangeable import Blocks
from .._mne.times import span, time_window
from .._runtime.messages import progress, warn
from .._runtime.summaries import Summary
from ..core.folds import CV
from ..core.nulls import check_draws, null_pvalues, null_threshold
from ..core.roc import roc_area
from ..core.typing import Array, Picks, Rank, Seed, Verbose
from .math.logistic import Penalty
from .two_classes import side_names, two_classes

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["SlidingAz", "compute_sliding_az"]


@dataclass(frozen=True, repr=False, eq=False)
class SlidingAz(Summary):
    """The held-out Az of a discriminator in each window.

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
    def threshold(self) -> float | None:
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
            threshold=self.threshold,
            alpha=self.alpha,
            names=self.contrast,
            ax=ax,
            show=show,
        )

    def _summary(self) -> dict[str, str]:
        best = int(np.argmax(self.az))
        facts = {
            "Contrast": " against ".join(self.contrast),
            "Windows": str(len(self.az)),
            "Highest": f"Az = {self.az[best]:.3f} from {span(self.windows[best])}",
        }
        if self.threshold is not None:
            facts["Passing"] = (
                f"{np.sum(self.az > self.threshold)} above {self.threshold:.3f}"
            )
        return facts


@mne.verbose
def compute_sliding_az(
    epochs: mne.BaseEpochs,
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
    verbose: Verbose = None,
) -> SlidingAz:
    """Cross-validate a discriminator in each of a series of windows.

    The highest Az of a series is biased upwards. The permutation threshold allows for
    that, and a warning says when no window passes it.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials.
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
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    sliding : SlidingAz
        Az in each window.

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
    task = two_classes(
        epochs, contrast, cv=cv, groups=groups, eog=eog, picks=picks, rank=rank
    )
    times, sfreq = task.sensors.times, task.sensors.sfreq
    windows = _windows(times, sfreq, time_window(times, sfreq, tmin, tmax), width, step)
    shuffles = task.shuffles(n_permutations, groups, blocks, rng)
    az, null = np.full(len(windows), 0.5), np.zeros(n_permutations)
    for index, window in enumerate(progress(windows, "Windows")):
        model = task.model(window, reg)
        _, held_out = model.cross_fit(task.labels, task.folds)
        az[index] = roc_area(task.labels, model.scores(held_out))
        draws = [task.null_az(model, batch) for batch in shuffles]
        null = np.maximum(null, np.concatenate([[], *draws]))
    edges = np.array([times[window][[0, -1]] for window in windows])
    sliding = SlidingAz(az, edges, side_names(contrast), null, alpha)
    if sliding.threshold is not None and az.max() <= sliding.threshold:
        warn(
            f"No window passes: Az reaches {az.max():.3f}, and the threshold for "
            f"alpha={alpha:g} is {sliding.threshold:.3f}."
        )
    return sliding


def _windows(
    times: Array, sfreq: float, whole: slice, width: float, step: float | None
) -> list[slice]:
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
