"""Band power as a step in a scikit-learn pipeline."""

from collections.abc import Sequence
from typing import Any, Self

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, TransformerMixin
from sklearn.utils import Tags, check_array
from sklearn.utils.validation import check_is_fitted

from .._mne.agreement import UNKNOWN, unwrap_like
from .._mne.channels import pick_names, projected_info, require_names
from .._mne.sensors import check_kind, unwrap
from .._mne.times import check_rate, same_rate, time_window
from ..core.typing import Array, Picks
from .planar import make_planar
from .spectra import log_power, make_band

__all__ = ["BandPower"]


class BandPower(TransformerMixin, BaseEstimator):
    """Turn each trial into the power of a band on each channel.

    The power is that of :func:`sliding_band_power`, averaged over the windows of a
    trial (Welch's method). Fitting learns only the layout of the channels.

    Parameters
    ----------
    fmin, fmax : float
        The edges of the band in hertz, both included.
    window : float
        The length of a window in seconds.
    step : float
        The seconds from one window to the next.
    taper : str | tuple
        A window function of :func:`scipy.signal.get_window`.
    log : bool
        Whether to return the natural logarithm, which suits linear decoders.
    sfreq : float | None
        The sampling rate in hertz. Arrays need it, and Epochs have their own.
    picks : str | list | None
        The channels of Epochs. By default, all good data channels.
    tmin, tmax : float | None
        The times of Epochs, in seconds, within which the windows lie.
    planar : bool
        Whether to sum the power of the two planar gradients at each MEG site of Epochs.

    Attributes
    ----------
    info_ : mne.Info | None
        One channel per output column, for ``plot_patterns``. None after arrays.
    n_features_in_ : int
        The number of channels that are read.

    See Also
    --------
    sliding_band_power

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs, _ = stb.simulation.simulate_cued_attention(60, modulation=1, rng=0)
    >>> stb.oscillations.BandPower(8, 12, tmin=0.5).fit_transform(epochs).shape
    (60, 64)
    """

    # The channels that are read. Transformers that version 0.1 pickled lack it.
    _read: mne.Info | None = None

    def __init__(
        self,
        fmin: float = 8.0,
        fmax: float = 12.0,
        *,
        window: float = 0.5,
        step: float = 0.1,
        taper: str | tuple = "hann",
        log: bool = True,
        sfreq: float | None = None,
        picks: Picks = None,
        tmin: float | None = None,
        tmax: float | None = None,
        planar: bool = False,
    ) -> None:
        self.fmin = fmin
        self.fmax = fmax
        self.window = window
        self.step = step
        self.taper = taper
        self.log = log
        self.sfreq = sfreq
        self.picks = picks
        self.tmin = tmin
        self.tmax = tmax
        self.planar = planar

    def fit(
        self,
        X: mne.BaseEpochs | Sequence[mne.BaseEpochs] | ArrayLike,
        y: ArrayLike | None = None,
    ) -> Self:
        """Check the settings, and remember the channels.

        Parameters
        ----------
        X : mne.Epochs | array-like, shape (n_epochs, n_channels, n_times)
            The trials.
        y : None
            Ignored.

        Returns
        -------
        self : BandPower
            The fitted transformer.
        """
        pieces = _pieces(X)
        sfreq = self._rate_of_epochs(pieces[0]) if pieces else self._rate_of_array()
        band = make_band(
            sfreq, self.fmin, self.fmax, self.window, self.step, self.taper
        )
        if pieces:
            time_window(pieces[0].times, sfreq, self.tmin, self.tmax)
        names: list[str] = []
        operator = info = None
        if pieces and self.planar:
            slopes = make_planar(pieces[0].info, self.picks)
            names, operator, info = slopes.names, slopes.operator, slopes.info
        elif pieces:
            names = pick_names(pieces[0].info, self.picks)
            info = projected_info(pieces[0].info, names)
        self.n_features_in_ = len(names) or _trials(X).shape[1]
        self._band, self._names, self._operator = band, names, operator
        self._read = projected_info(pieces[0].info, names) if pieces else None
        self.info_ = info
        return self

    def transform(
        self, X: mne.BaseEpochs | Sequence[mne.BaseEpochs] | ArrayLike
    ) -> Array:
        """Return the band power of each trial.

        Parameters
        ----------
        X : mne.Epochs | array-like, shape (n_epochs, n_channels, n_times)
            Trials of the kind that :meth:`fit` was given, of any length.

        Returns
        -------
        power : ndarray, shape (n_epochs, n_channels)
            The power, or its logarithm.
        """
        check_is_fitted(self)
        pieces = _pieces(X)
        if bool(pieces) != bool(self._names):
            raise TypeError(
                f"This BandPower was fitted on {'an array' if pieces else 'Epochs'}. "
                "Give it the same kind of data, so that the channels are sure to match."
            )
        data = [self._samples(epochs) for epochs in pieces] or [_trials(X)]
        if data[0].shape[1] != self.n_features_in_:
            raise ValueError(
                f"This BandPower was fitted on {self.n_features_in_} channels; got "
                f"{data[0].shape[1]}. Give the same channels in the same order."
            )
        self._band.check_fits(min(part.shape[-1] for part in data), "the data")
        power = np.concatenate(
            [self._band.power(part, self._operator).mean(axis=-1) for part in data]
        )
        return (
            log_power(power, self.info_ and self.info_.ch_names) if self.log else power
        )

    def _samples(self, epochs: mne.BaseEpochs) -> Array:
        check_rate(epochs.info["sfreq"], self._band.sfreq, "This BandPower")
        owner, window = "This BandPower", (self.tmin, self.tmax)
        if self._read is None:
            names = require_names(epochs.info, self._names, owner)
            return unwrap(epochs, None, *window, names=names).data
        # Power ignores the baseline, and any filter that leaves its band alone.
        return unwrap_like(epochs, self._read, UNKNOWN, owner, *window, band=False).data

    def _rate_of_epochs(self, epochs: mne.BaseEpochs) -> float:
        sfreq = float(epochs.info["sfreq"])
        if self.sfreq is not None and not same_rate(self.sfreq, sfreq):
            raise ValueError(
                f"sfreq={self.sfreq:g}, and these epochs are at {sfreq:g} Hz. Leave "
                "sfreq out: Epochs have their own."
            )
        return sfreq

    def _rate_of_array(self) -> float:
        if self.planar or any(
            v is not None for v in (self.picks, self.tmin, self.tmax)
        ):
            raise ValueError(
                "picks, tmin, tmax and planar need Epochs, and X is an array. Pass the "
                "Epochs themselves."
            )
        if self.sfreq is None or not 0 < self.sfreq < np.inf:
            raise ValueError(
                f"An array has no sampling rate, and sfreq={self.sfreq!r}. Give it in "
                "hertz, or pass Epochs."
            )
        return float(self.sfreq)

    def __sklearn_tags__(self) -> Tags:
        """Tell scikit-learn that the input has three dimensions."""
        tags = super().__sklearn_tags__()
        tags.input_tags.two_d_array, tags.input_tags.three_d_array = False, True
        return tags


def _pieces(X: Any) -> list[mne.BaseEpochs]:
    """Return Epochs, or the list that cross-validation cuts them into; else nothing."""
    candidates = X if isinstance(X, list | tuple) else [X]
    pieces = [c for c in candidates if isinstance(c, mne.BaseEpochs | mne.io.BaseRaw)]
    for piece in candidates if pieces else []:
        check_kind(piece, "X", "Epochs")
    return pieces


def _trials(X: Any) -> Array:
    trials = check_array(X, dtype=np.float64, allow_nd=True, ensure_2d=False)
    if trials.ndim != 3:
        raise ValueError(
            f"X must have the shape (epochs, channels, times); got {trials.shape}."
        )
    return trials
