"""The result of decoding a direction, for one person or a group."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
import pandas as pd

from ..._io.people import naming, subject_means, subject_numbers
from ..._runtime.messages import listing
from ..._runtime.summaries import Summary
from ...core.typing import Array, Picks, Seed
from ..math.circular import constant_guess_error
from ..spectra import log_power
from . import maps

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = ["DirectionDecoding"]


@dataclass(frozen=True, repr=False, eq=False)
class DirectionDecoding(Summary):
    """Held-out predictions of a direction, one per window of a Raw or per epoch.

    For a group, the rows are those of all people in turn, and the scores are means over
    people, in which each person counts once.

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
        The probability of doing so well by chance. None without shifts, except for a
        group whose people each trained their own decoder.
    pairs : pandas.DataFrame | None
        With ``pairwise=True``, a row per pair of directions: ``first``, ``second``,
        ``n_trials``, the balanced ``accuracy``, its ``pvalue``, and
        ``pvalue_corrected``, which allows for all pairs. The p-values are NaN where
        the attribute ``pvalue`` is None. Angles are in radians, from 0 to 2π.
    people : dict | None
        For a group, each person's own result.
    failures : dict | None
        For a group, who was left out, and why.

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
    pairs: pd.DataFrame | None = None
    people: "dict[Any, DirectionDecoding] | None" = None
    failures: dict[Any, str] | None = None
    _power: Array | None = None
    _info: mne.Info | None = None

    @property
    def null_distribution(self) -> Array:
        """The error or accuracy after each shift, or for a group each reversal."""
        return self.null

    @property
    def chance(self) -> float:
        """The ``error`` or ``accuracy`` that needs no data, for these very targets.

        For angles it is the error of the best constant guess: π/2 if they are spread
        evenly, and less if not. For classes it is one over their number.
        """
        if self.error is None:
            return 1 / len(np.unique(self.true))
        if self.people is None:
            return constant_guess_error(self.true)
        levels = [own.chance for own in self.people.values()]
        return float(subject_means(levels, self.people).mean())

    @property
    def best_pair(self) -> pd.Series | None:
        """The row of ``pairs`` with the highest accuracy.

        That accuracy flatters, as the pair was chosen by it. Its ``pvalue_corrected``
        allows for the choice.
        """
        if self.pairs is None:
            return None
        return self.pairs.astype(object).loc[self.pairs["accuracy"].idxmax()]

    def signed_r2(self, contrast: tuple[Any, Any], *, rng: Seed = None) -> pd.DataFrame:
        """Return how much of each channel's log power a contrast explains.

        Parameters
        ----------
        contrast : tuple
            Directions a and b. For classes, each is a class, a tag, or a list of them
            to pool. For angles, each is a direction in radians: ``(0, np.pi)`` is
            right minus left, and the angles between count by their cosine.
        rng : int | numpy.random.Generator | None
            The seed of a group's test, if it has more than 13 people.

        Returns
        -------
        table : pandas.DataFrame
            A row per ``channel``, with the correlation ``r``, and ``signed_r2``: its
            square, positive where a has more power. For a group these are means over
            the ``n_subjects`` in whom the channel is good. The two-sided ``pvalue``
            then tests ``r`` over people, and ``pvalue_corrected`` allows for all
            channels.
        """
        return self._map(contrast, rng)[0]

    def plot_signed_r2(
        self,
        contrast: tuple[Any, Any],
        *,
        picks: Picks = None,
        rng: Seed = None,
        ax: "Axes | None" = None,
        show: bool = True,
    ) -> "Figure":
        """Plot :meth:`signed_r2` on the head.

        Parameters
        ----------
        contrast : tuple
            Directions a and b, as in :meth:`signed_r2`.
        picks : str | list | None
            Channels of one type. By default, all that were decoded from.
        rng : int | numpy.random.Generator | None
            The seed of a group's test, if it has more than 13 people.
        ax : matplotlib.axes.Axes | None
            The axes to draw in. By default, a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The map. For a group, white dots mark a corrected p of 0.05 or less.
        """
        from ..result_figures import plot_signed_r2

        table, info = self._map(contrast, rng)
        has_angles = self.error is not None
        return plot_signed_r2(table, info, contrast, has_angles, picks, ax, show)

    def plot_pairs(
        self,
        angles: Mapping[Any, float] | None = None,
        *,
        ax: "Axes | None" = None,
        show: bool = True,
    ) -> "Figure":
        """Plot the accuracy of every pair of directions.

        Parameters
        ----------
        angles : dict | None
            Each class's direction in radians, where 0 is right and π/2 is up. A target
            of angles needs none.
        ax : matplotlib.axes.Axes | None
            The axes to draw in. By default, a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            A dial at each direction, with a slice for each of the others; or a matrix,
            for classes without ``angles``.
        """
        from ..result_figures import plot_pair_dials, plot_pair_matrix

        if self.pairs is None:
            raise ValueError(
                "This result has no pairs. Call decode_direction() with pairwise=True."
            )
        if angles is None and self.error is None:
            return plot_pair_matrix(self.pairs, ax, show)
        return plot_pair_dials(self.pairs, angles, ax, show)

    def plot(self, *, show: bool = True) -> "Figure":
        """Plot angles over time beside their errors, or the confusion of classes.

        A group shows each person's score, beside the errors or confusion of all rows.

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
        from ..result_figures import plot_people

        if self.people is not None:
            each = self.people.values()
            scores = [r.accuracy if r.error is None else r.error for r in each]
            table = pd.DataFrame({"score": scores, "chance": [r.chance for r in each]})
            table["name"] = list(map(str, self.people))
            mean = self.accuracy if self.error is None else self.error
            rows = self.true, self.predicted
            return plot_people(table, mean, *rows, self.error is not None, show)
        if self.error is None:
            return plot_confusion(self.true, self.predicted, show)
        return plot_angles_and_errors(self.true, self.predicted, self.times, show)

    def _map(self, contrast: Any, rng: Seed) -> tuple[pd.DataFrame, mne.Info]:
        if self.people is None:
            r = self._correlations(contrast)
            return maps.person_map(r, self._info), self._info
        each = {}
        for name, own in self.people.items():
            with naming(name):
                each[name] = own._correlations(contrast)
        infos = {name: own._info for name, own in self.people.items()}
        return maps.group_map(each, infos, rng)

    def _correlations(self, contrast: Any) -> Array:
        if self._power is None or self._info is None:
            raise ValueError(
                "This result is from a version that kept no band power. Call "
                "decode_direction() again."
            )
        power = log_power(self._power, self._info.ch_names)
        return maps.correlations(power, self.true, contrast, self.error is not None)

    def _summary(self) -> dict[str, str]:
        facts = {}
        if self.people is not None:
            facts["People"] = str(subject_numbers(self.people).max() + 1)
        if self.failures:
            facts["Left out"] = listing(self.failures)
        facts["Epochs" if self.times is None else "Windows"] = str(len(self.true))
        if self.error is None:
            facts["Balanced accuracy"] = f"{self.accuracy:.1%}"
            facts["Chance"] = f"{self.chance:.1%}"
        else:
            facts["Error"] = f"{np.rad2deg(self.error):.1f}°"
            facts["Chance"] = f"{np.rad2deg(self.chance):.1f}°"
        facts["Bits"] = f"{self.bits:.2f}"
        if self.pvalue is not None:
            facts["p"] = f"{self.pvalue:.3g}"
            if (least := 1 / (len(self.null) + 1)) > 0.05 and self.people is not None:
                facts["p"] += f" (cannot fall below {least:.3g})"
        return facts
