"""The windows in which the field power of a difference wave stands out."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import mne
import numpy as np

from .._mne.conditions import Contrast, PerEpoch, contrast_labels
from .._mne.copies import warn_of_copies
from .._mne.exchangeable import Blocks
from .._mne.results import as_evoked
from .._mne.sensors import load_epochs, unwrap
from .._runtime.memory import check_draw_memory, check_memory
from .._runtime.messages import progress, warn
from .._runtime.summaries import Summary
from ..core.nulls import check_draws, null_pvalues, null_threshold
from ..core.typing import Array, Picks, Seed, Verbose
from .math import field_power as gfp
from .onsets import continuous_behind
from .two_classes import shuffling_blocks, side_names

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["FieldPowerWindows", "find_field_power_windows"]


@dataclass(frozen=True, repr=False, eq=False)
class FieldPowerWindows(Summary):
    """The global field power of a difference wave, and the windows that pass.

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
        return null_threshold(self.null, self.alpha)

    @property
    def pvalues(self) -> Array:
        """Each time point's p-value, corrected for all time points."""
        return null_pvalues(self.null, self.gfp)

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot the field power and its threshold, with each window's mean scalp map.

        Of more than eight windows, the strongest have their maps shown.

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
            show=show,
        )

    def _summary(self) -> dict[str, str]:
        spans = ", ".join(
            f"{first:.3g} to {last:.3g} s" for first, last in self.windows
        )
        return {
            "Contrast": self.difference.comment,
            "Windows": spans or "none passes",
            "Least p": f"{self.pvalues.min():.3g} in {len(self.null)} draws",
        }


@mne.verbose
def find_field_power_windows(
    epochs: mne.BaseEpochs,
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
    picks: Picks = None,
    rng: Seed = None,
    verbose: Verbose = None,
) -> FieldPowerWindows:
    """Find when two conditions differ, from the field power of their difference.

    The threshold comes from the largest field power in each of many random draws, so
    it holds for all time points together. Each draw permutes the labels. A warning
    says when no window passes.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials. Field power depends on the EEG reference; the average is usual.
    contrast : tuple
        Two conditions ``(a, b)``, each anything that indexes Epochs.
    raw : mne.io.Raw | None
        The recording that the epochs were cut from. A window must then also stand out
        from epochs at random onsets, as in Jrad and Congedo (2012). That test alone
        takes trials to vary no more than ongoing activity does, which a response of
        varying size belies. So labels are permuted as well, and the larger p counts.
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
    picks : str | list | slice | None
        The channels, as in MNE; by default the good data channels.
    rng : int | numpy.random.Generator | None
        The seed of the draws.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    result : FieldPowerWindows
        The field power, its null distribution and the windows.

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
    epochs = load_epochs(epochs)
    signs = contrast_labels(epochs, contrast, least=2)
    sensors = unwrap(epochs, picks, tmin, tmax)
    warn_of_copies(sensors.data)
    transform = gfp.sensor_transform(sensors.data, sensors.types, signs != 0, whiten)
    draws = n_permutations, np.random.default_rng(rng), progress
    within = shuffling_blocks(epochs, signs, groups, blocks)
    null = gfp.permuted_maxima(sensors.data, signs, transform, *draws, within)
    if raw is not None:
        recording = continuous_behind(raw, sensors, transform)
        check_memory(recording.data.nbytes, "Drawing random onsets")
        other = gfp.random_onset_maxima(recording, signs[signs != 0], transform, *draws)
        # At each quantile the higher of the two, which gives the larger p-value.
        null = np.maximum(np.sort(null), np.sort(other))

    difference = gfp.difference_wave(sensors.data, signs)
    maps = transform @ difference
    power = gfp.field_power(maps)
    runs = [
        gfp.peak_window(power),
        *gfp.passing_windows(maps, null, alpha, min_similarity),
    ]
    times = sensors.times.tolist()
    peak, *windows = [(times[run.start], times[run.stop - 1]) for run in runs]
    if not windows:
        warn(
            f"No window passes at alpha={alpha:g}: the highest peak, from "
            f"{peak[0]:.3g} to {peak[1]:.3g} s, has p = "
            f"{null_pvalues(null, power.max()):.3g}. The result keeps it as .peak."
        )
    nave = max(1, round(1 / np.sum(gfp.contrast_weights(signs) ** 2)))
    comment = " - ".join(side_names(contrast))
    evoked = as_evoked(difference, sensors.info, times[0], comment, nave)
    return FieldPowerWindows(windows, peak, power, evoked, null, alpha, bool(whiten))
