"""Regression on an angle."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from ..._runtime.memory import check_memory
from ...core.typing import Array
from ..math import ridge
from ..math.circular import check_angles, to_angles, to_vectors
from .patterns import PatternsMixin, check_length, fixed_value

__all__ = ["CircularRegression"]


class CircularRegression(PatternsMixin, RegressorMixin, BaseEstimator):
    """Predict an angle by ridge regression on its cosine and sine.

    Features are standardised, so their units do not matter. Both outputs share one
    penalty, so it does not matter which direction is called zero.

    Parameters
    ----------
    reg : float | "auto"
        The ridge penalty, as a fraction of each feature's variance; 0 gives ordinary
        least squares. ``"auto"`` chooses it on held-out blocks of consecutive samples,
        which stays valid when windows overlap. Keep the rows in order of time.

    Attributes
    ----------
    coef_ : ndarray, shape (2, n_features)
        The weights of the cosine and the sine. They also cancel noise, so interpret
        ``patterns_`` instead.
    intercept_ : ndarray, shape (2,)
        The offsets of the cosine and the sine.
    patterns_ : ndarray, shape (2, n_features)
        The change of each feature per unit of the true cosine and sine.
    reg_ : float
        The penalty that was used.

    See Also
    --------
    LDSDecoder, mne_stbeamformer.stats.decode_direction

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> rng = np.random.default_rng(0)
    >>> angle = np.arange(400) / 20 % (2 * np.pi)
    >>> X = np.cos(angle[:, None] - np.arange(6)) + rng.normal(size=(400, 6))
    >>> model = stb.decoding.CircularRegression().fit(X[:300], angle[:300])
    >>> print(f"{model.score(X[300:], angle[300:]):.1f}")
    0.8
    """

    def __init__(self, reg: float | str = "auto") -> None:
        self.reg = reg

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the two regressions.

        Parameters
        ----------
        X : array-like, shape (n_samples, n_features)
            The features, such as log band power.
        y : array-like, shape (n_samples,)
            The angles in radians.

        Returns
        -------
        self : CircularRegression
            The fitted decoder.
        """
        reg = fixed_value("reg", self.reg)
        check_length(X, y)
        data, given = validate_data(self, X, y, dtype=float, ensure_min_samples=2)
        vectors = to_vectors(check_angles(given, "y"))
        n_bytes = 16 * data.size + 48 * data.shape[1] ** 2
        check_memory(n_bytes, "CircularRegression", "Use fewer features or samples")
        scores, mean, scale = ridge.standardize(data)
        targets = vectors - vectors.mean(axis=0)
        self.reg_ = ridge.choose_penalty(scores, targets) if reg is None else reg
        (weights,) = ridge.ridge_path(
            scores.T @ scores / len(data),
            scores.T @ targets / len(data),
            np.array([self.reg_]),
        )
        self.coef_ = weights.T / scale
        self.intercept_ = vectors.mean(axis=0) - self.coef_ @ mean
        # Cosine and sine share a unit; with two opposite directions only one varies.
        self.patterns_ = np.linalg.pinv(targets, rcond=1e-6) @ (data - mean)
        return self

    def predict(self, X: ArrayLike) -> Array:
        """Return the angle of each sample.

        Parameters
        ----------
        X : array-like, shape (n_samples, n_features)
            The features.

        Returns
        -------
        angles : ndarray, shape (n_samples,)
            Radians from -π to π.
        """
        check_is_fitted(self)
        data = validate_data(self, X, dtype=float, reset=False)
        return to_angles(data @ self.coef_.T + self.intercept_)

    def score(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None
    ) -> float:
        """Return the mean cosine of the error: which is 1 for a perfect decoder.

        Parameters
        ----------
        X : array-like, shape (n_samples, n_features)
            The features.
        y : array-like, shape (n_samples,)
            The true angles in radians.
        sample_weight : array-like, shape (n_samples,) | None
            The weight of each sample.

        Returns
        -------
        score : float
            A number from -1 to 1. R² would count 359° and 1° as far apart. Chance
            is 0 only if the true angles are spread evenly.
        """
        check_length(X, y)
        errors = self.predict(X) - check_angles(y, "y")
        weights = None if sample_weight is None else np.asarray(sample_weight, float)
        return float(np.average(np.cos(errors), weights=weights))

    def _pattern_names(self) -> list[str]:
        return ["Cosine", "Sine"]

    def __sklearn_tags__(self) -> Tags:
        """Tell scikit-learn that a good score on a linear target is not the aim."""
        tags = super().__sklearn_tags__()
        tags.regressor_tags.poor_score = True
        return tags
