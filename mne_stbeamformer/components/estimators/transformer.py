"""The spatio-temporal LCMV filter as a scikit-learn transformer."""

from collections.abc import Mapping

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)

from ..._mne.copies import warn_of_copies
from ..._mne.estimator_input import Trials, class_codes
from ..._mne.sensors import Sensors
from ..._mne.templates import Templates
from ..._runtime.messages import listing
from ...core.folds import (
    CV,
    contiguous_folds,
    fold_count,
    is_splitter,
    splits,
    splitter_folds,
)
from ...core.residuals import Residuals, class_means, project
from ...core.typing import Array
from ..fit import LEAST_TRIALS, Cov, FilterSettings
from ..math.lcmv import Recipe, mixed, unit_gain_weights, unusable_template
from .filters import FilterMixin

__all__ = ["STLCMV"]


class STLCMV(
    FilterMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator
):
    """Turn each trial into the amplitudes of components.

    It takes Epochs, or arrays of shape (trials, channels, times).

    A filter shrinks the trials that it was fitted on, and a template that is learned
    from ``y`` separates them far too well. So ``fit_transform`` cross-fits, as
    :class:`sklearn.preprocessing.TargetEncoder` does, and the next step of a pipeline
    sees what it will see for new trials. So it is not ``fit(X, y).transform(X)``.

    Parameters
    ----------
    template : mne.Evoked | dict of mne.Evoked | ndarray | None
        The components. An array is (channels, times) or (components, channels, times).
        By default each class after the first gives one: its mean minus the first
        class's. Without ``y`` it is the mean trial.
    method : "full" | "chained"
        As in :func:`mne_stbeamformer.make_st_lcmv`.
    cov : "auto" | "oas" | "structured" | estimator
        As in :func:`mne_stbeamformer.make_st_lcmv`.
    center : "mean" | "condition"
        ``"condition"`` removes the mean of each class of ``y`` from the covariance.
    cv : int | splitter
        The folds of ``fit_transform``. A number gives stratified, contiguous ones.

    Attributes
    ----------
    filters_ : ndarray, shape (n_components, n_channels, n_times)
        The weights. Each has gain 1 on its own pattern. Given templates also cancel
        each other.
    patterns_ : ndarray, shape (n_components, n_channels, n_times)
        The templates.

    See Also
    --------
    STLCMVClassifier, mne_stbeamformer.compute_amplitudes

    References
    ----------
    van Vliet M et al. (2016). Single-trial ERP component analysis using a
    spatiotemporal LCMV beamformer. IEEE Trans Biomed Eng 63(1), 55-66.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(100, rng=0)
    >>> stb.decoding.STLCMV(person.template).fit_transform(person.epochs).shape
    (100, 1)
    """

    # Estimators that were pickled before it was an argument lack it.
    cv: CV = 5

    def __init__(
        self,
        template: mne.Evoked | Mapping[str, mne.Evoked] | ArrayLike | None = None,
        *,
        method: str = "full",
        cov: Cov = "auto",
        center: str = "mean",
        cv: CV = 5,
    ) -> None:
        self.template = template
        self.method = method
        self.cov = cov
        self.center = center
        self.cv = cv

    def fit(self, X: Trials, y: ArrayLike | None = None) -> "STLCMV":
        """Fit the filters.

        Parameters
        ----------
        X : array-like | mne.Epochs
            The trials.
        y : array-like, shape (n_trials,) | None
            Their classes.

        Returns
        -------
        self : STLCMV
            The fitted transformer.
        """
        self._fit(X, y)
        return self

    def fit_transform(self, X: Trials, y: ArrayLike | None = None) -> Array:
        """Fit the filters, and score each trial by filters from the other folds.

        Parameters
        ----------
        X : array-like | mne.Epochs
            The trials.
        y : array-like, shape (n_trials,) | None
            Their classes.

        Returns
        -------
        amplitudes : ndarray, shape (n_trials, n_components)
            The mean trial reads the same as in ``transform``.
        """
        trials, codes, recipe = self._fit(X, y)
        warn_of_copies(trials)
        strata = np.zeros(len(trials), int) if codes is None else codes
        mean = trials.mean(axis=0, keepdims=True)
        amplitudes = project(trials, self.filters_)
        if is_splitter(self.cv):
            folds = splitter_folds(self.cv, strata)
        else:
            folds = contiguous_folds(strata, fold_count(self.cv))
        # A class of one trial cannot be learned without it, so it stays in every fit.
        folds = np.where(np.bincount(strata)[strata] > 1, folds, -1)
        for train, test in splits(folds):
            if folds[test[0]] < 0 or len(train) < LEAST_TRIALS:
                continue
            own = None if codes is None else codes[train]
            if own is not None and len(np.unique(own)) <= strata.max():
                raise ValueError(
                    f"cv={self.cv!r} puts a whole class into one fold, so that the "
                    "others cannot learn it. Use StratifiedKFold."
                )
            filters = self._filters(trials[train], own, recipe)[0]
            amplitudes[test] = project(trials[test] - mean, filters)
            amplitudes[test] += project(mean, self.filters_)
        return amplitudes

    def _fit(
        self, X: Trials, y: ArrayLike | None
    ) -> tuple[Array, Array | None, Recipe]:
        settings = FilterSettings(self.method, self.cov, self.center)
        trials, y = self._fit_input(X, y)
        recipe = self._recipe(trials, settings)
        if y is None and self.center == "condition":
            raise ValueError("center='condition' needs the classes y.")
        codes = None
        if y is not None and (self.template is None or self.center == "condition"):
            codes = class_codes(y)[1]
        self.filters_, self.patterns_ = self._filters(trials, codes, recipe)
        self._n_features_out = len(self.patterns_)
        return trials, codes, recipe

    def _filters(
        self, trials: Array, codes: Array | None, recipe: Recipe
    ) -> tuple[Array, Array]:
        labels = codes if self.center == "condition" else None
        if self.template is None:
            patterns = _learned(trials, codes)
            # Differences between classes are often collinear, so none cancels another.
            groups = [pattern[None] for pattern in patterns]
        else:
            patterns = self._given(trials)
            groups = [patterns]
        space = recipe.layout.subspace(Residuals.of(trials))
        for group in groups:
            if fault := unusable_template(group, space):
                raise ValueError(
                    f"No filter can pass a template that is {fault[1]}: each must be "
                    "non-zero, inside the data's subspace and unlike the others."
                )
        if self.template is None:
            covariance = recipe.covariance(Residuals.of(trials, labels))
            filters = [unit_gain_weights(covariance, group) for group in groups]
            return np.concatenate(filters), patterns
        settings = FilterSettings(self.method, self.cov, self.center)
        targets = settings.targets(patterns, patterns[:0], self.times_, space)
        covariance = recipe.within(space, patterns).covariance(
            Residuals.of(trials, labels)
        )
        rows = targets.rows(patterns)
        return mixed(covariance.solve(rows), rows, targets), patterns

    def transform(self, X: Trials) -> Array:
        """Return the amplitudes.

        Parameters
        ----------
        X : array-like | mne.Epochs
            Trials, of the kind that ``fit`` was given.

        Returns
        -------
        amplitudes : ndarray, shape (n_trials, n_components)
            1 is the template.
        """
        return project(self._predict_input(X), self.filters_)

    def _given(self, trials: Array) -> Array:
        if not isinstance(self.template, mne.Evoked | Mapping):
            patterns = np.array(self.template, float, ndmin=3)
            if (
                patterns.shape[1:] != trials.shape[1:]
                or not np.isfinite(patterns).all()
            ):
                raise ValueError(
                    f"template must be finite and end in the trials' shape "
                    f"{trials.shape[1:]}; got {patterns.shape}."
                )
            return patterns
        if self.info_ is None or self.times_ is None:
            raise TypeError(
                "An Evoked template is matched by channel name and time, which an "
                "array lacks. Fit on Epochs, or pass template.data."
            )
        templates = Templates.of(self.template)
        shared = templates.shared_names(self.info_, None)
        if lacking := [name for name in self.info_.ch_names if name not in shared]:
            raise ValueError(
                f"The template lacks {listing(lacking)}. Drop them from the epochs."
            )
        return templates.on(Sensors(trials, self.info_, self.times_, None))


def _learned(trials: Array, codes: Array | None) -> Array:
    if codes is None:
        return trials.mean(axis=0, keepdims=True)
    means = class_means(trials, codes)
    return means[1:] - means[0]
