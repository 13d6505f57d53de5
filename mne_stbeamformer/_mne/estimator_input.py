"""What estimators are given, as checked (trials, channels, times) arrays."""

from collections.abc import Sequence
from typing import Any, TypeAlias

import mne
import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from .._runtime.messages import listing
from ..core.typing import Array
from .agreement import UNKNOWN, Baseline, baseline_of, check_offsets, unwrap_like
from .channels import channel_types
from .sensors import Sensors, check_kind, unwrap
from .times import check_rate, locate

Trials: TypeAlias = mne.BaseEpochs | Sequence[mne.BaseEpochs] | ArrayLike


class TrialInputMixin:
    """Read arrays, Epochs, or the list of Epochs that cross-validation makes.

    Fitting sets ``info_`` and ``times_`` (None after arrays), ``trial_shape_`` and
    ``n_features_in_``. A 2-D array holds one time point. The arrays returned may share
    memory with the user's, and must not be written to.
    """

    info_: mne.Info | None
    times_: Array | None
    trial_shape_: tuple[int, ...]
    # Estimators that version 0.1 pickled do not know theirs.
    _baseline: Baseline = UNKNOWN

    def _fit_input(
        self,
        X: Any,
        y: Any = None,
        *,
        picks: Any = None,
        tmin: float | None = None,
        tmax: float | None = None,
    ) -> tuple[Array, Any]:
        """Return the trials and their targets, and remember how they are laid out."""
        info = times = baseline = None
        if pieces := _epochs_in(X):
            first = unwrap(pieces[0], picks, tmin, tmax)
            info, times, baseline = first.info, first.times, baseline_of(first.inst)
            rest = [self._aligned(p, info, times, baseline) for p in pieces[1:]]
            X, y = _stack([first, *rest]), _kept_targets(y, pieces, [first, *rest])
        elif not (picks is None and tmin is None and tmax is None):
            raise ValueError(
                "An array has no channel names or times, so picks, tmin and tmax must "
                "be None. Pass the Epochs themselves, or slice the array."
            )
        checked = validate_data(self, X, y, allow_nd=True, dtype=np.float64)
        X, y = (checked, None) if y is None else checked
        trials = _three_dimensional(X)
        self.info_, self.times_, self.trial_shape_ = info, times, trials.shape[1:]
        self._baseline = baseline
        return trials, y

    def _predict_input(self, X: Any) -> Array:
        """Return new trials on the channels and times that were fitted."""
        check_is_fitted(self)
        if pieces := _epochs_in(X):
            if self.info_ is None or self.times_ is None:
                raise TypeError(
                    f"This {type(self).__name__} was fitted on an array, so it cannot "
                    "match the channels and times of Epochs. Pass an array laid out "
                    "like that one, or fit it on Epochs."
                )
            fit = self.info_, self.times_, self._baseline
            return _stack([self._aligned(piece, *fit) for piece in pieces])
        X = validate_data(self, X, reset=False, allow_nd=True, dtype=np.float64)
        trials = _three_dimensional(X)
        if trials.shape[1:] != self.trial_shape_:
            raise ValueError(
                f"This {type(self).__name__} was fitted on trials of shape (channels, "
                f"times) = {self.trial_shape_}; got {trials.shape[1:]}. Cut them alike."
            )
        return trials

    def _channel_types(self) -> Array:
        """Return each fitted channel's type; an array's channels are all of one."""
        if self.info_ is None:
            return np.zeros(self.trial_shape_[0])
        return channel_types(self.info_)

    def _aligned(
        self, epochs: mne.BaseEpochs, info: mne.Info, times: Array, baseline: Baseline
    ) -> Sensors:
        owner = f"This {type(self).__name__}"
        check_rate(epochs.info["sfreq"], info["sfreq"], owner)
        found = epochs.times[locate(epochs.times, info["sfreq"], times, owner)]
        sensors = unwrap_like(epochs, info, baseline, owner, found[0], found[-1])
        check_offsets(sensors, baseline, owner)
        return sensors

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()  # type: ignore[misc]
        tags.input_tags.three_d_array = True
        return tags


class BinaryClassifierMixin(ClassifierMixin):
    """Two classes, of which ``decision_function`` is positive for the second."""

    classes_: Array

    def _fit_classes(self, y: Array, least: int = 1) -> Array:
        """Set ``classes_``, and return which trials belong to ``classes_[1]``."""
        classes, codes = class_codes(y)
        counts = np.bincount(codes)
        if len(classes) > 2:
            raise ValueError(
                f"Only binary classification is supported. y holds {listing(classes)}: "
                "choose two, or use sklearn.multiclass.OneVsRestClassifier."
            )
        if counts.min() < least:
            raise ValueError(
                f"Each class needs at least {least} trials; {listing(classes)} have "
                f"{counts[0]} and {counts[1]}. Give more trials."
            )
        self.classes_ = classes
        return codes == 1

    def predict(self, X: Trials) -> Array:
        """Return the class of each trial.

        Parameters
        ----------
        X : array-like | mne.Epochs
            New trials, of the kind that ``fit`` was given.

        Returns
        -------
        y : ndarray, shape (n_trials,)
            One of ``classes_`` for each trial.
        """
        is_second = self.decision_function(X) > 0
        return self.classes_[is_second.astype(int)]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags


def class_codes(y: Array) -> tuple[Array, Array]:
    """Return the classes, of which there must be two or more, and each trial's."""
    check_classification_targets(y)
    classes, codes = np.unique(y, return_inverse=True)
    if len(classes) < 2:
        raise ValueError(
            f"y holds one class only, {listing(classes)}. Give trials of another too."
        )
    return classes, codes


def _epochs_in(X: Any) -> list[mne.BaseEpochs]:
    """Return the Epochs that ``X`` consists of, or nothing if it is an array."""
    pieces = list(X) if isinstance(X, list | tuple) else [X]
    if not any(isinstance(getattr(p, "info", None), mne.Info) for p in pieces):
        return []
    for piece in pieces:
        check_kind(piece, "X", "Epochs")
    return pieces


def _stack(parts: list[Sensors]) -> Array:
    return parts[0].data if len(parts) == 1 else np.concatenate([p.data for p in parts])


def _kept_targets(y: Any, pieces: list[mne.BaseEpochs], parts: list[Sensors]) -> Any:
    """Drop the targets of lazy epochs that were rejected as they were loaded."""
    pairs = zip(pieces, parts, strict=True)
    kept = np.concatenate([np.isin(a.selection, b.inst.selection) for a, b in pairs])
    if y is None or kept.all() or len(y) != len(kept):
        return y
    return np.asarray(y)[kept]


def _three_dimensional(X: Array) -> Array:
    if X.ndim > 3 or not X.size:
        raise ValueError(
            f"X must have the shape (trials, channels, times); got {X.shape}."
        )
    return X[..., None] if X.ndim == 2 else X
