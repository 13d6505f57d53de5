"""An ensemble of weighted SVMs, one for each window of high field power."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, Self

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from ..._mne.copies import warn_of_copies
from ..._mne.corrected import warn_if_corrected
from ..._mne.estimator_input import BinaryClassifierMixin, TrialInputMixin, Trials
from ..._runtime.memory import check_draw_memory
from ..._runtime.messages import check_option, progress, warn
from ...core.folds import CV, inner_folds
from ...core.nulls import check_draws, null_pvalues
from ...core.typing import Array, Picks, Seed
from ..math import field_power as gfp
from ..math import svm_ensemble as ensemble
from ..math.weighted_svm import check_costs, sensor_weights

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["GFPEnsembleSVM"]


class GFPEnsembleSVM(TrialInputMixin, BinaryClassifierMixin, BaseEstimator):
    """One spatially weighted SVM for each window in which the classes differ.

    Windows are found as by :func:`~mne_stbeamformer.find_field_power_windows`, with
    permuted labels; a warning says if none passes.
    Each window's mean map goes to a :class:`SpatiallyWeightedSVM` with balanced
    classes. Inner folds choose its ``C`` and its weight in the vote. All of this sees
    the training trials only.

    Parameters
    ----------
    Cs : sequence of float
        The values of ``C`` to try.
    cv : int | scikit-learn splitter
        The number of inner folds, stratified and contiguous; fewer if a class has
        fewer trials than that.
    n_permutations : int
        The number of draws for the threshold of the field power.
    alpha : float
        Its significance level.
    whiten : bool
        Whether the field power is that of spatially whitened trials. This only affects
        the choice of windows.
    min_similarity : float | None
        A window ends where the cosine between the scalp map and that at its peak falls
        below this, allowing for noise. None keeps each run above the threshold whole.
    weak_windows : bool
        Whether windows that stand above the noise without being significant fill the
        ensemble up to twelve. A weak effect is often spread over several such.
    cancel_drift : bool
        Whether each window's mean is corrected for the noise that the rest of the trial
        predicts, much as a baseline next to the window would.
    vote : "area" | "predictive"
        What weighs the SVMs, on the inner folds: the square of the ROC area above a
        half, for outputs of equal spread, or the published rule of predictive values.
    tmin, tmax : float | None
        The range to search in seconds, for Epochs; by default all times.
    picks : str | list | slice | None
        The channels, for Epochs; by default the good data channels.
    random_state : int | numpy.random.Generator | None
        The seed of the permutations.

    Attributes
    ----------
    classes_ : ndarray, shape (2,)
        The class labels.
    windows_ : list of slice
        The samples of each window; ``times_[window]`` are its times.
    window_pvalues_ : ndarray, shape (n_windows,)
        The p-value of each window's peak, corrected for all times. Report only those
        below ``alpha`` as differences between the classes.
    window_weights_ : ndarray, shape (n_windows,)
        Each window's share of the vote.
    sensor_weights_ : ndarray, shape (n_windows, n_channels)
        How much each window's SVM relies on each sensor. These are not scalp maps.
    C_ : ndarray, shape (n_windows,)
        The chosen costs.
    hit_rates_ : ndarray, shape (n_windows, 2)
        The fraction correct in each of ``classes_`` on the inner folds. These chose
        the windows and ``C``, so they overstate the accuracy on new trials.
    coef_ : ndarray, shape (n_channels, n_times)
        The whole ensemble as one linear filter.
    intercept_ : float
        Its offset.
    info_ : mne.Info | None
        The channels, after fitting on Epochs.
    times_ : ndarray | None
        The times in seconds, after fitting on Epochs.

    See Also
    --------
    SpatiallyWeightedSVM, STLCMVClassifier

    References
    ----------
    Jrad and Congedo (2012). Identification of spatial and temporal features of EEG.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs = stb.simulation.simulate_erp(100, rng=0).epochs
    >>> y = epochs.events[:, 2] == epochs.event_id["present"]
    >>> model = stb.decoding.GFPEnsembleSVM(cv=2, random_state=0).fit(epochs, y)
    >>> best = model.windows_[model.window_weights_.argmax()]
    >>> print(f"{model.times_[best].mean():.1f} s")
    0.4 s
    """

    # What ensembles that version 0.1 pickled did.
    weak_windows = cancel_drift = False
    vote: Literal["area", "predictive"] = "predictive"

    def __init__(
        self,
        Cs: Sequence[float] = (0.01, 0.1, 1.0, 10.0),
        *,
        cv: CV = 5,
        n_permutations: int = 1000,
        alpha: float = 0.05,
        whiten: bool = True,
        min_similarity: float | None = 0.7,
        weak_windows: bool = True,
        cancel_drift: bool = True,
        vote: Literal["area", "predictive"] = "area",
        tmin: float | None = None,
        tmax: float | None = None,
        picks: Picks = None,
        random_state: Seed = None,
    ) -> None:
        self.Cs = Cs
        self.cv = cv
        self.n_permutations = n_permutations
        self.alpha = alpha
        self.whiten = whiten
        self.min_similarity = min_similarity
        self.weak_windows = weak_windows
        self.cancel_drift = cancel_drift
        self.vote = vote
        self.tmin = tmin
        self.tmax = tmax
        self.picks = picks
        self.random_state = random_state

    def fit(self, X: Trials, y: ArrayLike) -> Self:
        """Find the windows, and fit and weigh an SVM for each.

        Parameters
        ----------
        X : mne.Epochs | array-like, shape (n_trials, n_channels, n_times)
            The training trials, in the order of recording.
        y : array-like, shape (n_trials,)
            Their two classes.

        Returns
        -------
        self : GFPEnsembleSVM
            The fitted estimator.
        """
        Cs = np.unique(check_costs(self.Cs, "Cs"))
        check_option("vote", self.vote, ("area", "predictive"))
        check_draws(self.n_permutations, self.alpha)
        check_draw_memory(self.n_permutations, 2)
        gfp.check_similarity(self.min_similarity)
        data, y = self._fit_input(
            X, y, picks=self.picks, tmin=self.tmin, tmax=self.tmax
        )
        warn_of_copies(data)
        warn_if_corrected(X)
        labels, types = self._fit_classes(y, least=2), self._channel_types()
        folds = inner_folds(self.cv, labels)
        transform = gfp.sensor_transform(data, types, np.ones_like(labels), self.whiten)
        noise, covariance = ensemble.noise_moments(data, labels, transform)
        self._find_windows(data, np.where(labels, 1, -1), transform, noise)
        courses = ensemble.window_courses(self.windows_, data.shape[2])
        if self.cancel_drift:
            n_traces = len(data) * len(transform)
            courses = ensemble.against_surroundings(courses, covariance, n_traces)
        members = []
        for course in progress(courses.T, "Windows"):
            means = data @ course
            member = ensemble.fit_member(means, labels, types, Cs, folds)
            is_plain = self.vote == "predictive"
            members.append(member if is_plain else member.standardised(means, labels))
        self._combine(members, courses)
        return self

    def _combine(self, members: list[ensemble.Member], courses: Array) -> None:
        if self.vote == "area":
            votes = np.array([max(m.area - 0.5, 0) ** 2 for m in members])
        else:
            votes = np.array([ensemble.member_weight(*m.hit_rates) for m in members])
        if not votes.any():
            if len(votes) > 1:
                warn("No window beats chance on the inner folds; all count the same.")
            votes[:] = 1
        self.window_weights_ = votes / votes.sum()
        self.sensor_weights_ = np.array(
            [sensor_weights(m.coef * m.scale) for m in members]
        )
        self.C_ = np.array([member.cost for member in members])
        self.hit_rates_ = np.array([member.hit_rates[::-1] for member in members])
        maps = np.transpose([member.coef for member in members])
        self.coef_ = maps * self.window_weights_ @ courses.T
        self.intercept_ = float(self.window_weights_ @ [m.intercept for m in members])

    def _find_windows(
        self, data: Array, signs: Array, transform: Array, noise: Array
    ) -> None:
        rng = np.random.default_rng(self.random_state)
        null = gfp.permuted_maxima(
            data, signs, transform, self.n_permutations, rng, progress
        )
        maps = transform @ gfp.difference_wave(data, signs)
        power = gfp.field_power(maps)
        windows = gfp.passing_windows(maps, null, self.alpha, self.min_similarity)
        if not windows and len(power) > 1:
            warn(
                f"No window passes at alpha={self.alpha:g}, so the highest peaks of "
                "the field power are used. The classes may not differ."
            )
        if self.weak_windows:
            windows += ensemble.weaker_windows(
                maps, noise, windows, self.min_similarity
            )
        windows = windows or [gfp.peak_window(power)]
        self.windows_ = sorted(windows, key=lambda window: window.start)
        peaks = np.array([power[window].max() for window in self.windows_])
        self.window_pvalues_ = null_pvalues(null, peaks)

    def decision_function(self, X: Trials) -> Array:
        """Return the weighted average of the SVMs' outputs.

        Parameters
        ----------
        X : mne.Epochs | array-like, shape (n_trials, n_channels, n_times)
            New trials.

        Returns
        -------
        scores : ndarray, shape (n_trials,)
            Positive for ``classes_[1]``.
        """
        data = self._predict_input(X)
        return np.einsum("ict,ct->i", data, self.coef_) + self.intercept_

    def plot(self, info: mne.Info | None = None, *, show: bool = True) -> "Figure":
        """Plot each window's sensor weights as a topomap, with its share of the vote.

        Of more than eight windows, those with the largest votes are shown.

        Parameters
        ----------
        info : mne.Info | None
            The channels of the array, in order, if the fit was not on Epochs.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure, with one row for each sensor type.
        """
        from ..figures.field_power import plot_ensemble

        check_is_fitted(self)
        info = info if self.info_ is None else self.info_
        if info is None or info["nchan"] != self.trial_shape_[0]:
            raise ValueError(
                "This ensemble was fitted on an array. Pass the info of its "
                f"{self.trial_shape_[0]} channels, or fit it on Epochs."
            )
        return plot_ensemble(
            info,
            windows=self.windows_,
            times=self.times_,
            votes=self.window_weights_,
            sensor_weights=self.sensor_weights_,
            hit_rates=self.hit_rates_,
            classes=self.classes_,
            show=show,
        )
