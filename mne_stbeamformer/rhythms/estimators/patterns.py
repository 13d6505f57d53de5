"""What the decoders on (samples, features) share: input checks and pattern maps."""

from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any

import mne
import numpy as np
from sklearn.utils.validation import check_is_fitted

from ...core.typing import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


class PatternsMixin:
    """Plot ``patterns_``, of shape (maps, features), on the sensors."""

    patterns_: Array

    def _pattern_names(self) -> list[str]:
        raise NotImplementedError

    def plot_patterns(
        self, info: mne.Info, *, ax: "Sequence[Axes] | None" = None, show: bool = True
    ) -> "Figure":
        """Plot each row of ``patterns_`` as a topomap.

        Parameters
        ----------
        info : mne.Info
            One channel per feature, in the order of the features: the ``info`` of the
            band power that the decoder was fitted on, for instance.
        ax : list of matplotlib.axes.Axes | None
            One axes per map. By default, a new figure.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The maps, on one colour scale in the units of the features.
        """
        from ..figures import plot_maps

        check_is_fitted(self)
        return plot_maps(self.patterns_, info, self._pattern_names(), ax, show)


def check_length(X: Any, values: Any, name: str = "y") -> None:
    """Raise unless X is a matrix with one target, or other value, for each row."""
    if hasattr(X, "ch_names") or len(getattr(X, "shape", ())) > 2:
        raise ValueError(
            "X must be a matrix of (samples, features). Put oscillations.BandPower "
            "before the decoder, or take np.log(power.data.mean(axis=(2, 3)))."
        )
    shapes = [
        a.shape if hasattr(a, "shape") else np.asarray(a).shape for a in (X, values)
    ]
    if all(shapes) and shapes[0][0] != shapes[1][0]:
        raise ValueError(
            f"X has {shapes[0][0]} samples and {name} has {shapes[1][0]}: they are "
            "inconsistent. Give one per row of X. For the windows of a Raw, take those "
            "at the windows' centres: values[power.metadata['sample']]."
        )


def fixed_value(name: str, value: Any, *, positive: bool = False) -> float | None:
    """Return a setting as a number, or None if it is to be chosen from the data."""
    if isinstance(value, str) and value == "auto":
        return None
    number = float(value) if isinstance(value, Real) else np.nan
    if not 0 <= number < np.inf or (positive and number == 0):
        kind = "above 0" if positive else "from 0 up"
        raise ValueError(f"{name} must be 'auto' or a number {kind}; got {value!r}.")
    return number
