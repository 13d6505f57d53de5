"""The discriminating component as a scikit-learn classifier."""

from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit
from sklearn.base import BaseEstimator, TransformerMixin

from ..._mne.channels import rank_limit
from ..._mne.copies import warn_of_copies
from ..._mne.corrected import warn_if_corrected
from ..._mne.estimator_input import BinaryClassifierMixin, TrialInputMixin, Trials
from ..._runtime.memory import check_memory
from ...core.typing import Array, Picks
from ..math.logistic import LogisticWindow, Penalty, window_samples
from ..math.projection import project_component
from ..math.search import choose_window

__all__ = ["SpatialDiscriminant"]


class SpatialDiscriminant(
    TrialInputMixin, BinaryClassifierMixin, TransformerMixin, BaseEstimator
):
    """Logistic regression across sensors, on every sample of a window.

    This is the model of :func:`~mne_stbeamformer.make_discriminator`. One set of
    weights serves the whole window, so the effect must keep its sign within it. Unless
    you give one, the window is found in the training trials.
    Both classes weigh the same, whatever their sizes.

    Parameters
    ----------
    reg : float | "auto"
        The ridge penalty, against a loss summed over trials, with each sensor type
        scaled to unit deviation. The channels of an array count as one type.
        ``"auto"`` chooses it by leaving out each training trial.
    tmin, tmax : float | None
        The window in seconds, for Epochs; by default all times.
    search : bool | None
        Whether to use only the part of those times in which the classes separate best.
        By default it does so if neither ``tmin`` nor ``tmax`` is given.
    picks : str | list | slice | None
        The channels, for Epochs; by default the good data channels.

    Attributes
    ----------
    classes_ : ndarray, shape (2,)
        The class labels.
    coef_ : ndarray, shape (n_channels,)
        The weights, per unit of the data. They are not a scalp map.
    intercept_ : float
        What is added to the weighted sum.
    window_ : slice
        The samples that are scored; ``times_[window_]`` are their times.
    reg_ : float
        The penalty that was used.
    pattern_ : ndarray, shape (n_channels,)
        The scalp map: the component's sensor projection in the training trials.
    info_ : mne.Info | None
        The channels, after fitting on Epochs.

    See Also
    --------
    mne_stbeamformer.make_discriminator, STLCMVClassifier

    References
    ----------
    Parra et al. (2002). Linear spatial integration for single-trial detection in
    encephalography. NeuroImage, 17, 223-230.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs = stb.simulation.simulate_erp(100, rng=0).epochs
    >>> y = epochs.events[:, 2] == epochs.event_id["present"]
    >>> model = stb.decoding.SpatialDiscriminant().fit(epochs, y)
    >>> print(f"{model.times_[model.window_].mean():.1f} s")
    0.4 s
    """

    # What estimators that version 0.1 pickled did.
    search: bool | None = False
    _window = slice(None)

    def __init__(
        self,
        reg: Penalty = "auto",
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        search: bool | None = None,
        picks: Picks = None,
    ) -> None:
        self.reg = reg
        self.tmin = tmin
        self.tmax = tmax
        self.search = search
        self.picks = picks

    def fit(self, X: Trials, y: ArrayLike) -> Self:
        """Fit the weights.

        Parameters
        ----------
        X : mne.Epochs | array-like, shape (n_trials, n_channels, n_times)
            The training trials.
        y : array-like, shape (n_trials,)
            Their two classes.

        Returns
        -------
        self : SpatialDiscriminant
            The fitted estimator.
        """
        data, y = self._fit_input(
            X, y, picks=self.picks, tmin=self.tmin, tmax=self.tmax
        )
        warn_of_copies(data)
        warn_if_corrected(X)
        labels = self._fit_classes(y)
        check_memory(data.nbytes, "Fitting this window")
        max_rank = None if self.info_ is None else rank_limit(self.info_)
        prepare = partial(
            window_samples, types=self._channel_types(), max_rank=max_rank
        )
        self._window = slice(0, data.shape[2])
        is_open = self.tmin is None and self.tmax is None
        if is_open if self.search is None else self.search:
            self._window = choose_window(prepare(data).features[..., :-1], labels)
        data = data[..., self._window]
        model = LogisticWindow(prepare(data), self.reg)
        self.window_, self.reg_ = self._window, model.penalty(labels)
        self.coef_, intercept = model.samples.on_sensors(model.fit_all(labels))
        self.intercept_ = float(intercept)
        self.pattern_ = np.zeros_like(self.coef_)
        if self.coef_.any():
            self.pattern_ = project_component(data, self.coef_ @ data)[:, 0]
        return self

    def transform(self, X: Trials) -> Array:
        """Return the component's time course, from ``tmin`` to ``tmax``.

        Parameters
        ----------
        X : mne.Epochs | array-like, shape (n_trials, n_channels, n_times)
            New trials.

        Returns
        -------
        time_courses : ndarray, shape (n_trials, n_times)
            The log-odds for ``classes_[1]`` at each sample.
        """
        return self._time_courses(X)

    def decision_function(self, X: Trials) -> Array:
        """Return the component's mean over the window.

        Parameters
        ----------
        X : mne.Epochs | array-like, shape (n_trials, n_channels, n_times)
            New trials.

        Returns
        -------
        scores : ndarray, shape (n_trials,)
            Positive for ``classes_[1]``.
        """
        return self._time_courses(X)[:, self._window].mean(axis=1)

    def predict_proba(self, X: Trials) -> Array:
        """Return the logistic function of the scores.

        These suppose equally likely classes and the noise of a single sample, so they
        are too cautious for long windows.

        Parameters
        ----------
        X : mne.Epochs | array-like, shape (n_trials, n_channels, n_times)
            New trials.

        Returns
        -------
        probabilities : ndarray, shape (n_trials, 2)
            One column for each of ``classes_``.
        """
        return expit(np.outer(self.decision_function(X), [-1, 1]))

    def _time_courses(self, X: Any) -> Array:
        # set_output() wraps transform(), which may then return a data frame.
        data = self._predict_input(X)
        return self.coef_ @ data + self.intercept_
