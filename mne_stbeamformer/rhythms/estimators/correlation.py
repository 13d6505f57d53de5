"""Classification by correlation with each class's mean."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ..._mne.copies import warn_of_copies
from ..._mne.estimator_input import class_codes
from ..._runtime.memory import check_memory
from ..._runtime.messages import warn
from ...core.typing import Array
from ..math.ridge import standardize
from .patterns import PatternsMixin, check_length

__all__ = ["CorrelationClassifier"]


class CorrelationClassifier(PatternsMixin, ClassifierMixin, BaseEstimator):
    """Give each sample the class whose mean it correlates with most.

    There is nothing to tune. The correlation runs over features, so a change that all
    features share is ignored, and three or more features are needed to be of use.

    Parameters
    ----------
    standardize : bool
        Whether to z-score each feature on the training data first. Without it, the
        topography that all classes share dominates every correlation.

    Attributes
    ----------
    classes_ : ndarray, shape (n_classes,)
        The labels.
    patterns_ : ndarray, shape (n_classes, n_features)
        Each class's mean minus the mean of all samples, in the features' units.

    See Also
    --------
    CircularRegression, mne_stbeamformer.stats.decode_direction

    References
    ----------
    Treder, Bahramisharif, Schmidt, van Gerven and Blankertz (2011). Brain-computer
    interfacing using modulations of alpha activity induced by covert shifts of
    attention. Journal of NeuroEngineering and Rehabilitation, 8, 24.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> X, y = [[3, 2, 1], [1, 2.5, 3]], ["left", "right"]
    >>> print(stb.decoding.CorrelationClassifier().fit(X, y).predict([[5, 2, 0]]))
    ['left']
    """

    def __init__(self, standardize: bool = True) -> None:
        self.standardize = standardize

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Average the samples of each class.

        Parameters
        ----------
        X : array-like, shape (n_samples, n_features)
            The features, such as log band power.
        y : array-like, shape (n_samples,)
            The classes.

        Returns
        -------
        self : CorrelationClassifier
            The fitted classifier.
        """
        check_length(X, y)
        data, given = validate_data(self, X, y, dtype=float, ensure_min_features=2)
        warn_of_copies(data[:, None])
        classes, codes = class_codes(given)
        check_memory(3 * data.nbytes, "CorrelationClassifier", "Use fewer features")
        _, mean, scale = standardize(data)
        varies = np.isfinite(scale)
        if varies.sum() < 2:
            raise ValueError(
                "Fewer than two features vary, so there is nothing to correlate. Pick "
                "more channels."
            )
        if varies.sum() == 2:
            warn(
                "A correlation over two features is always 1 or -1, so at most two "
                "classes can be told apart. Pick more channels."
            )
        means = np.array(
            [data[codes == code].mean(axis=0) for code in range(len(classes))]
        )
        self.classes_, self.patterns_ = classes, means - mean
        self._varies = varies
        self._offset = mean[varies] if self.standardize else 0.0
        self._scale = scale[varies] if self.standardize else 1.0
        self._templates = self._profiles(means)
        return self

    def decision_function(self, X: ArrayLike) -> Array:
        """Return the Pearson correlation of each sample with each class.

        Parameters
        ----------
        X : array-like, shape (n_samples, n_features)
            The features.

        Returns
        -------
        scores : ndarray, shape (n_samples, n_classes) or (n_samples,)
            The correlations. For two classes, that of the second minus the first.
        """
        check_is_fitted(self)
        data = validate_data(self, X, dtype=float, reset=False)
        scores = self._profiles(data) @ self._templates.T
        return scores[:, 1] - scores[:, 0] if len(self.classes_) == 2 else scores

    def predict(self, X: ArrayLike) -> Array:
        """Return the class of each sample.

        Parameters
        ----------
        X : array-like, shape (n_samples, n_features)
            The features.

        Returns
        -------
        y : ndarray, shape (n_samples,)
            One of ``classes_`` for each sample.
        """
        scores = self.decision_function(X)
        best = (scores > 0).astype(int) if scores.ndim == 1 else scores.argmax(axis=1)
        return self.classes_[best]

    def _profiles(self, X: Array) -> Array:
        """Return rows of zero mean and unit length, whose products are correlations."""
        rows = (X[:, self._varies] - self._offset) / self._scale
        rows -= rows.mean(axis=1, keepdims=True)
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        return rows / np.where(lengths > 0, lengths, 1)

    def _pattern_names(self) -> list[str]:
        return [str(label) for label in self.classes_]

    def __sklearn_tags__(self) -> Tags:
        """Tell scikit-learn that its two-feature test problems are out of reach."""
        tags = super().__sklearn_tags__()
        tags.classifier_tags.poor_score = True
        return tags
