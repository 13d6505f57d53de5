"""The spatio-temporal LCMV filter as a scikit-learn transformer."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from numbers import Real
from typing import Any

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import (
    BaseEstimator,
    ClassNamePrefixFeaturesOutMixin,
    TransformerMixin,
)

from ..._mne.channels import projected_info, require_names
from ..._mne.copies import warn_of_copies
from ..._mne.corrected import warn_if_corrected
from ..._mne.estimator_input import TrialInputMixin, Trials, class_codes
from ..._mne.reference import Reference, warn_of_foreign_reference
from ..._mne.sensors import Sensors, load_epochs
from ..._mne.templates import Templates, check_region_exists, region
from ..._mne.times import time_window
from ..._runtime.messages import listing
from ...core.folds import CV, contiguous_folds, fold_count, is_splitter, splitter_folds
from ...core.residuals import Residuals, class_means, project
from ...core.subspace import Subspace
from ...core.typing import Array
from ..apply import check_reference
from ..drawn import drawn_wave
from ..fit import LEAST_TRIALS, Cov, FilterSettings, check_trial_count, without_outliers
from ..math.class_filters import held_out_sizes, learn_class_filters
from ..math.crossfit import held_out_amplitudes
from ..math.lcmv import Recipe, mixed, unit_gain_weights, unusable_template
from ..math.prior import Timing

__all__ = ["STLCMV"]

# From trials and their classes to the filters and their templates.
_Learner = Callable[[Array, Array], tuple[Array, Array]]


class STLCMV(
    TrialInputMixin, ClassNamePrefixFeaturesOutMixin, TransformerMixin, BaseEstimator
):
    """Turn each trial into the amplitudes of components.

    It takes Epochs, or arrays of shape (trials, channels, times).

    A filter shrinks the trials that it was fitted on, and a template that is learned
    from ``y`` separates them far too well. So ``fit_transform`` cross-fits, as
    :class:`sklearn.preprocessing.TargetEncoder` does, and the next step of a pipeline
    sees what it will see for new trials. So it is not ``fit(X, y).transform(X)``.
    Trials with huge artefacts are left out of the fit.

    Parameters
    ----------
    template : mne.Evoked | dict of mne.Evoked | ndarray | None
        The components. An array is (channels, times) or (components, channels, times).
        By default each class after the first gives one: its difference from the first,
        learned as in :func:`mne_stbeamformer.compute_amplitudes`, at the size that
        held-out trials show. With another ``method`` or ``cov`` it is the plain
        difference of the means, whose noise makes new trials read too little. Without
        ``y`` it is the mean trial.
    method : "full" | "chained"
        As in :func:`mne_stbeamformer.make_st_lcmv`.
    cov : "auto" | "oas" | "structured" | estimator
        As in :func:`mne_stbeamformer.make_st_lcmv`.
    center : "mean" | "condition"
        ``"condition"`` removes the mean of each class of ``y`` from the covariance.
        The default method always does so when it learns the template.
    cv : int | splitter
        The folds that hold trials out. A number gives stratified, contiguous ones.
    tmin, tmax : float | None
        The window in which to seek a learned template, in seconds. The filter still
        uses the whole trial. An array's first sample is at 0.
    roi : str | list of str | None
        The channels of Epochs at which a learned template is expected.
    sfreq : float | None
        The sampling rate of an array. The default method keeps to about 20 Hz, unless a
        given template is faster. Without it, a trial is taken to last one second.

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

    # Estimators that were pickled before these were arguments lack them.
    cv: CV = 5
    tmin = tmax = roi = sfreq = None

    def __init__(
        self,
        template: mne.Evoked | Mapping[str, mne.Evoked] | ArrayLike | None = None,
        *,
        method: str = "full",
        cov: Cov = "auto",
        center: str = "mean",
        cv: CV = 5,
        tmin: float | None = None,
        tmax: float | None = None,
        roi: str | Sequence[str] | None = None,
        sfreq: float | None = None,
    ) -> None:
        self.template = template
        self.method = method
        self.cov = cov
        self.center = center
        self.cv = cv
        self.tmin = tmin
        self.tmax = tmax
        self.roi = roi
        self.sfreq = sfreq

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
        self._fit(X, y, cross_fits=False)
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
        return self._fit(X, y, cross_fits=True)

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
        trials = self._predict_input(X)
        if (epochs := _first_epochs(X)) is not None:
            assert self.info_ is not None and self.times_ is not None
            names = require_names(epochs.info, self.info_.ch_names, "The filter")
            info = projected_info(epochs.info, names)
            sensors = Sensors(trials, info, self.times_, None)
            check_reference(sensors, self.filters_, self.patterns_)
        return project(trials, self.filters_)

    def _fit(self, X: Trials, y: ArrayLike | None, cross_fits: bool) -> Array:
        """Fit, and return the amplitudes, which are held out if it ``cross_fits``."""
        settings = FilterSettings(self.method, self.cov, self.center)
        trials, y = self._fit_input(X, y)
        if y is not None and self.template is None:
            warn_if_corrected(X)
        check_trial_count(trials)
        sensors, codes = self._sensors(trials, _first_epochs(X)), self._codes(y, trials)
        recipe = settings.recipe(sensors)
        adapts = self.template is None and codes.any() and recipe.is_default
        if not adapts and not (self.tmin is self.tmax is self.roi is None):
            raise ValueError(
                "tmin, tmax and roi guide a template that the default method learns "
                "from y. Leave them out, or leave out template, method and cov."
            )
        kept = np.arange(len(trials))[
            without_outliers(sensors, _events(X, codes), recipe)
        ]
        if len(np.unique(codes[kept])) <= codes.max():
            raise ValueError(
                "A class of y has only trials with huge artefacts. Clean them."
            )
        if adapts:
            learn = self._adapting_learner(sensors, recipe)
        else:
            given = None if self.template is None else self._given(sensors)
            learn = partial(_fixed_filters, given, settings, recipe, sensors.times)
        clean = trials if len(kept) == len(trials) else trials[kept]
        filters, patterns = learn(clean, codes[kept])
        amplitudes = project(trials, filters)
        if cross_fits or adapts:
            warn_of_copies(trials)
            folds = self._folds(codes)[kept]
            amplitudes[kept] = _held_out(clean, codes[kept], folds, learn, filters)
        sizes = np.ones(len(filters))
        if adapts:
            sizes = held_out_sizes(amplitudes[kept], codes[kept])
        self.filters_ = filters / sizes[:, None, None]
        self.patterns_ = patterns * sizes[:, None, None]
        self._n_features_out = len(patterns)
        return amplitudes / sizes

    def _sensors(self, trials: Array, epochs: mne.BaseEpochs | None) -> Sensors:
        """Return the trials with their channels and times; an array's are made up."""
        if epochs is not None:
            assert self.times_ is not None
            return Sensors(trials, self.info_, self.times_, load_epochs(epochs))
        _, n_channels, n_times = trials.shape
        sfreq = n_times if self.sfreq is None else self.sfreq
        if not isinstance(sfreq, Real) or not 0 < float(sfreq) < np.inf:
            raise ValueError(f"sfreq must be a rate in hertz; got {sfreq!r}.")
        lacks_times = self.sfreq is None and not (self.tmin is self.tmax is None)
        if self.roi is not None or lacks_times:
            raise ValueError(
                "An array has no channel names for roi, and needs sfreq for tmin and "
                "tmax. Fit on Epochs."
            )
        info = mne.create_info(n_channels, float(sfreq), "eeg")
        return Sensors(trials, info, np.arange(n_times) / float(sfreq), None)

    def _codes(self, y: Array | None, trials: Array) -> Array:
        """Return each trial's class, or zeros if the fit has no use for classes."""
        if y is None and self.center == "condition":
            raise ValueError("center='condition' needs the classes y.")
        if y is not None and (self.template is None or self.center == "condition"):
            return class_codes(y)[1]
        return np.zeros(len(trials), int)

    def _adapting_learner(self, sensors: Sensors, recipe: Recipe) -> _Learner:
        info, times = sensors.info, sensors.times
        window = time_window(times, sensors.sfreq, self.tmin, self.tmax)
        check_region_exists(info, self.roi)
        return partial(
            learn_class_filters,
            recipe=recipe,
            timing=Timing(times, sensors.sfreq, window),
            sites=region(info, self.roi),
            drawn=drawn_wave(info, times, self.tmin, self.tmax, self.roi, sensors.data),
        )

    def _folds(self, codes: Array) -> Array:
        if is_splitter(self.cv):
            return splitter_folds(self.cv, codes)
        return contiguous_folds(codes, fold_count(self.cv))

    def _given(self, sensors: Sensors) -> Array:
        if not isinstance(self.template, mne.Evoked | Mapping):
            patterns, shape = np.array(self.template, float, ndmin=3), self.trial_shape_
            if patterns.shape[1:] != shape or not np.isfinite(patterns).all():
                raise ValueError(
                    f"template must be finite and end in the trials' shape {shape}; "
                    f"got {patterns.shape}."
                )
            return _referenced(patterns, sensors)
        if self.info_ is None:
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
        return templates.agreeing_with(sensors)


def _first_epochs(X: Trials) -> mne.BaseEpochs | None:
    first = X[0] if isinstance(X, list | tuple) else X
    return first if isinstance(first, mne.BaseEpochs) else None


def _events(X: Any, codes: Array) -> Array:
    """Return the classes, or else event types: in one, large trials may be the rule."""
    is_whole = isinstance(X, mne.BaseEpochs) and len(X.events) == len(codes)
    return X.events[:, 2] if is_whole and not codes.any() else codes


def _held_out(
    trials: Array, codes: Array, folds: Array, learn: _Learner, filters: Array
) -> Array:
    # A class of one trial cannot be learned without it, so it stays in every fit.
    is_single = np.bincount(codes)[codes] == 1

    def fit(train: Array) -> Array | None:
        if len(train) < LEAST_TRIALS or is_single[train].sum() < is_single.sum():
            return None
        if len(np.unique(codes[train])) <= codes.max():
            raise ValueError(
                "cv puts a whole class into one fold, so that the others cannot learn "
                "it. Use StratifiedKFold."
            )
        return learn(trials[train], codes[train])[0]

    return held_out_amplitudes(trials, np.where(is_single, -1, folds), fit, filters)


def _referenced(patterns: Array, sensors: Sensors) -> Array:
    """Return array templates in the reference of Epochs; an array's is unknown."""
    if sensors.inst is None or (reference := Reference.of_eeg(sensors)) is None:
        return patterns
    patterns = np.array([reference.carried_to(pattern) for pattern in patterns])
    if any(reference.is_foreign(pattern, False) for pattern in patterns):
        warn_of_foreign_reference("The template")
    return patterns


def _fixed_filters(
    given: Array | None,
    settings: FilterSettings,
    recipe: Recipe,
    times: Array,
    trials: Array,
    codes: Array,
) -> tuple[Array, Array]:
    """Return the filters of given templates, or else of plain means, and those."""
    residuals = Residuals.of(trials, codes if settings.center == "condition" else None)
    space = recipe.layout.subspace(residuals)
    if given is not None:
        _check_usable(given, space)
        targets = settings.targets(given, given[:0], times, space)
        rows = targets.rows(given)
        covariance = recipe.within(space, given).covariance(residuals)
        return mixed(covariance.solve(rows), rows, targets), given
    means = class_means(trials, codes)
    patterns = means[1:] - means[0] if codes.any() else means
    covariance = recipe.within(space, patterns).covariance(residuals)
    # Differences between classes are often collinear, so none cancels another.
    filters = []
    for pattern in patterns[:, None]:
        _check_usable(pattern, space)
        filters.append(unit_gain_weights(covariance, pattern))
    return np.concatenate(filters), patterns


def _check_usable(templates: Array, space: Subspace) -> None:
    if fault := unusable_template(templates, space):
        raise ValueError(
            f"No filter can pass a template that is {fault[1]}: each must be non-zero, "
            "inside the data's subspace and unlike the others."
        )
