"""A linear SVM that learns a sparse weight for each sensor."""

from collections.abc import Hashable, Mapping
from typing import Literal, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.class_weight import compute_sample_weight
from sklearn.utils.validation import check_is_fitted, validate_data

from ..._mne.copies import warn_of_copies
from ..._mne.estimator_input import BinaryClassifierMixin
from ..._runtime.memory import check_memory
from ...core.typing import Array
from ..math.svm_ensemble import standardise
from ..math.weighted_svm import check_costs, fit_weighted_svm, sensor_weights

__all__ = ["SpatiallyWeightedSVM"]


class SpatiallyWeightedSVM(BinaryClassifierMixin, BaseEstimator):
    r"""A linear SVM that learns a sparse weight for each feature.

    The SVM acts on :math:`Dx`, where the diagonal :math:`d` of :math:`D` has unit norm
    and is fitted too. With :math:`\beta = Dw` that is the convex problem

    .. math:: \min_{\beta, b} \tfrac12 \lVert\beta\rVert_1^2
              + C \sum_i \max(0, 1 - y_i(\beta^\top x_i + b)).

    Parameters
    ----------
    C : float
        The cost of errors. A smaller one keeps fewer features.
    class_weight : dict | "balanced" | None
        A factor on ``C`` for each class, as in scikit-learn. Use ``"balanced"`` for
        classes of unequal size.
    scale : bool
        Whether to divide all features by one pooled deviation, so that ``C`` means the
        same in any unit. Features in different units need their own scaler.

    Attributes
    ----------
    classes_ : ndarray, shape (2,)
        The class labels.
    coef_ : ndarray, shape (1, n_features)
        The coefficients, per unit of the data.
    intercept_ : ndarray, shape (1,)
        The offset.
    sensor_weights_ : ndarray, shape (n_features,)
        :math:`d`, with :math:`d^2 = |\beta| / \lVert\beta\rVert_1`; all zero if no
        feature helps.
    scale_ : float
        The divisor: ``coef_ * scale_`` is :math:`\beta`.

    See Also
    --------
    GFPEnsembleSVM

    References
    ----------
    Jrad and Congedo (2012). Identification of spatial and temporal features of EEG.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> X = np.random.default_rng(0).normal(size=(100, 8))
    >>> model = stb.decoding.SpatiallyWeightedSVM(C=0.1).fit(X, X[:, 3] > 0)
    >>> print(model.sensor_weights_.argmax())
    3
    """

    def __init__(
        self,
        C: float = 1.0,
        *,
        class_weight: Mapping[Hashable, float] | Literal["balanced"] | None = None,
        scale: bool = True,
    ) -> None:
        self.C = C
        self.class_weight = class_weight
        self.scale = scale

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Solve for the coefficients and the sensor weights.

        Parameters
        ----------
        X : array-like, shape (n_samples, n_features)
            The training samples, such as each sensor's mean in a window.
        y : array-like, shape (n_samples,)
            Their two classes.

        Returns
        -------
        self : SpatiallyWeightedSVM
            The fitted estimator.
        """
        data, given = validate_data(self, X, y, dtype=np.float64)
        warn_of_copies(data[:, None])
        labels = self._fit_classes(given)
        costs = check_costs(self.C, "C") * check_costs(
            compute_sample_weight(self.class_weight, given), "class_weight"
        )
        check_memory(3 * data.nbytes, "Fitting this SVM")
        features, mean, scales = standardise(data, np.zeros(data.shape[1]))
        # The solver always gets unit features: a scale is the same as a change of C.
        spread = float(scales[0])
        self.scale_ = spread if self.scale else 1.0
        costs = costs * (spread / self.scale_) ** 2
        coefs, intercepts = fit_weighted_svm(features, labels, costs[None])
        self.coef_ = coefs / spread
        self.intercept_ = intercepts - self.coef_ @ mean
        self.sensor_weights_ = sensor_weights(coefs[0])
        return self

    def decision_function(self, X: ArrayLike) -> Array:
        """Return the SVM's output.

        Parameters
        ----------
        X : array-like, shape (n_samples, n_features)
            New samples.

        Returns
        -------
        scores : ndarray, shape (n_samples,)
            Positive for ``classes_[1]``.
        """
        check_is_fitted(self)
        data = validate_data(self, X, reset=False, dtype=np.float64)
        return data @ self.coef_[0] + self.intercept_[0]
