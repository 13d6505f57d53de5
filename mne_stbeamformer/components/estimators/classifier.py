"""A classifier from one spatio-temporal filter per class."""

import copy
from collections.abc import Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import softmax
from sklearn.base import (
    BaseEstimator,
    ClassifierMixin,
)

from ..._mne.channels import rank_limit
from ..._mne.copies import warn_of_copies
from ..._mne.corrected import warn_if_corrected
from ..._mne.estimator_input import TrialInputMixin, Trials, class_codes
from ..._runtime.messages import listing, progress
from ...core.typing import Array
from ..fit import check_covariance, check_fit_memory, check_trial_count
from ..math.classifier.calibrated import fit_classifier
from ..math.lcmv import Recipe
from ..math.noise.layout import Layout
from .others import laid_out_like

__all__ = ["STLCMVClassifier"]


class STLCMVClassifier(TrialInputMixin, ClassifierMixin, BaseEstimator):
    """Classify trials by their evoked response, with one stLCMV filter per class.

    It takes Epochs, or arrays of shape (trials, channels, times), with two classes or
    more. Probabilities are calibrated on inner folds that are contiguous in time, so
    keep the trials in their recorded order.

    Parameters
    ----------
    cov : "auto" | "oas" | "structured" | estimator
        The model of the noise. ``"auto"`` also denoises the class means, and turns down
        whatever is unusually loud in each trial, such as a blink. The others are as in
        :func:`mne_stbeamformer.make_st_lcmv`, and give a plain linear discriminant.
    others : list | None
        Other people who did the same task, so that this one needs fewer trials. Each is
        a fitted ``STLCMVClassifier``, or a pair ``(X, y)``, which is fitted anew on
        every call. Inner folds decide how far their responses are trusted.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The classes.
    patterns_ : ndarray, shape (n_patterns, n_channels, n_times)
        With two classes, the second's response minus the first's. With more, each
        class's response minus the mean of all classes. These can be interpreted.
    filters_ : ndarray, shape (n_patterns, n_channels, n_times)
        The weights, each with gain 1 on its pattern. With ``cov="auto"`` they are
        those for a trial of typical noise, so use ``decision_function`` to score.

    See Also
    --------
    STLCMV, SpatialDiscriminant, GFPEnsembleSVM

    References
    ----------
    van Vliet et al. (2016). Single-trial ERP component analysis using a spatiotemporal
    LCMV beamformer. IEEE Transactions on Biomedical Engineering, 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs = stb.simulation.simulate_erp(100, rng=0).epochs
    >>> y = epochs.events[:, 2] == epochs.event_id["present"]
    >>> model = stb.decoding.STLCMVClassifier().fit(epochs[:60], y[:60])
    >>> print(model.score(epochs[60:], y[60:]) > 0.7)
    True
    """

    # Classifiers that version 0.1 pickled have no such setting.
    others = None

    def __init__(
        self,
        cov: str | BaseEstimator = "auto",
        *,
        others: "Sequence[STLCMVClassifier | tuple[Trials, ArrayLike]] | None" = None,
    ) -> None:
        self.cov = cov
        self.others = others

    def __sklearn_clone__(self) -> Self:
        """Keep the other people fitted, which scikit-learn's clone would undo."""
        alone = copy.copy(self)
        alone.others = None
        return BaseEstimator.__sklearn_clone__(alone).set_params(others=self.others)

    def fit(self, X: Trials, y: ArrayLike) -> Self:
        """Fit the filters, and calibrate their outputs.

        Parameters
        ----------
        X : array-like | mne.Epochs
            The trials.
        y : array-like, shape (n_trials,)
            Their classes, with two trials or more of each.

        Returns
        -------
        self : STLCMVClassifier
            The fitted classifier.
        """
        check_covariance(self.cov)
        trials, y = self._fit_input(X, y)
        warn_of_copies(trials)
        warn_if_corrected(X)
        check_trial_count(trials)
        rank = None if self.info_ is None else rank_limit(self.info_)
        recipe = Recipe(cov=self.cov, layout=Layout(self._channel_types(), rank))
        check_fit_memory(recipe, trials.shape)
        classes, codes = class_codes(y)
        if np.bincount(codes).min() < 2:
            raise ValueError(
                f"Each class needs two trials or more; {listing(classes)} have "
                f"{np.bincount(codes).tolist()}."
            )
        model = fit_classifier(trials, codes, recipe, self._borrowed(classes))
        self.classes_, self._model = classes, model
        patterns, filters = (
            self._model.discriminants.patterns,
            self._model.discriminants.filters,
        )
        if len(classes) == 2:
            patterns, filters = np.diff(patterns, axis=0), np.diff(filters, axis=0)
        gains = np.sum(patterns * filters, axis=(1, 2), keepdims=True)
        self.patterns_, self.filters_ = patterns, filters / np.where(gains, gains, 1)
        return self

    def _borrowed(self, classes: Array) -> Array | None:
        """Return the other people's responses, on this person's channels and times."""
        if self.others is None or isinstance(self.others, Sequence) and not self.others:
            return None
        if self.cov != "auto" or not isinstance(self.others, Sequence):
            raise ValueError(
                "others must be a list with one entry per person, and needs "
                f"cov='auto'; got a {type(self.others).__name__} and cov={self.cov!r}."
            )
        waves = []
        for index, other in enumerate(progress(self.others, "Other people")):
            name = f"others[{index}]"
            if isinstance(other, tuple | list) and len(other) == 2:
                other = STLCMVClassifier().fit(*other)
            shared = getattr(getattr(other, "_model", None), "shared_patterns", None)
            if shared is None:
                raise ValueError(
                    f"{name} must be a pair (X, y), or an STLCMVClassifier that was "
                    "fitted with cov='auto' by a version after 0.1."
                )
            if other.classes_.tolist() != classes.tolist():
                raise ValueError(
                    f"{name} has the classes {listing(other.classes_)}, and y has "
                    f"{listing(classes)}. Label everyone alike."
                )
            waves.append(laid_out_like(shared, other, self, name))
        return np.array(waves)

    def decision_function(self, X: Trials) -> Array:
        """Return calibrated log-odds.

        Parameters
        ----------
        X : array-like | mne.Epochs
            Trials, of the kind that ``fit`` was given.

        Returns
        -------
        scores : ndarray, shape (n_trials,) or (n_trials, n_classes)
            With two classes, the log-odds of the second.
        """
        logits = self._logits(X)
        return logits[:, 1] - logits[:, 0] if len(self.classes_) == 2 else logits

    def predict_proba(self, X: Trials) -> Array:
        """Return the probability of each class, for classes as frequent as in training.

        Parameters
        ----------
        X : array-like | mne.Epochs
            Trials, of the kind that ``fit`` was given.

        Returns
        -------
        probabilities : ndarray, shape (n_trials, n_classes)
            In the order of ``classes_``.
        """
        return softmax(self._logits(X), axis=1)

    def predict(self, X: Trials) -> Array:
        """Return the most probable class of each trial.

        Parameters
        ----------
        X : array-like | mne.Epochs
            Trials, of the kind that ``fit`` was given.

        Returns
        -------
        y : ndarray, shape (n_trials,)
            One of ``classes_`` for each trial.
        """
        best = np.argmax(self._logits(X), axis=1)
        return self.classes_[best]

    def _logits(self, X: Any) -> Array:
        trials = self._predict_input(X)
        return self._model.logits(trials)
