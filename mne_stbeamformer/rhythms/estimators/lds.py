"""Track a slowly changing target with a Kalman filter or smoother."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, MultiOutputMixin, RegressorMixin
from sklearn.metrics import r2_score
from sklearn.utils.validation import check_is_fitted, validate_data

from ..._runtime.memory import check_memory
from ..._runtime.messages import logger, progress, warn
from ...core.subspace import principal_axes
from ...core.typing import Array
from ..math import lds, selection
from ..math.ridge import choose_penalty, standardize
from .patterns import PatternsMixin, check_length, fixed_value

__all__ = ["LDSDecoder"]

# Of a feature's variance. It keeps R invertible when features are collinear.
_LEAST_PENALTY = 1e-10


class LDSDecoder(PatternsMixin, MultiOutputMixin, RegressorMixin, BaseEstimator):
    r"""Decode a moving target with a linear dynamical system.

    With the means removed, the target follows :math:`y_t = A y_{t-1} + w_t` and the
    features :math:`x_t = C y_t + v_t`. All matrices are fitted by least squares. The
    rows of ``X`` must be in order of time, and evenly spaced within a run. For an
    angle, give its cosine and sine as the two outputs.

    Parameters
    ----------
    causal : bool
        Whether :meth:`predict` uses only the past (the Kalman filter), or the whole
        run (the smoother).
    velocity : bool
        Whether the state also holds the target's change per sample. That follows a
        target that moves smoothly with less lag, and doubles ``n_states``, which is
        otherwise ``n_outputs``.
    reg : float | "auto"
        The fraction of each feature's variance that is added to its noise variance.
        ``"auto"`` chooses it on held-out blocks of the training data.
    noise_scale : float | "auto"
        A factor on the observation noise; more gives smoother output. ``"auto"``
        chooses it on held-out blocks, for the filter or the smoother as ``causal``
        says. ``reg=0, noise_scale=1`` is the maximum-likelihood model.
    n_features : int | "auto" | None
        How many features to decode from, of those that follow the target best.
        ``"auto"`` chooses among 1, 2, 4, ... and all, on held-out blocks of the
        training data. Use it if some features drift slowly, as smoothed sources do.
        By default, all are used.

    Attributes
    ----------
    patterns_ : ndarray, shape (n_outputs, n_features)
        The change of each feature per unit of each output: :math:`C^\top`. It is zero
        for the features that ``n_features`` leaves out.
    transition_ : ndarray, shape (n_states, n_states)
        The matrix :math:`A`. If least squares gives one under which the state would
        grow without end, it is divided by ``growth_``.
    growth_ : float
        That divisor, or 1. It is logged, and a warning is given if it is large.
    process_cov_ : ndarray, shape (n_states, n_states)
        The covariance of :math:`w`.
    noise_cov_ : ndarray, shape (n_features, n_features)
        The covariance of :math:`v`, after ``reg`` and ``noise_scale``.
    initial_cov_ : ndarray, shape (n_states, n_states)
        The covariance of the state, from which each run starts.
    feature_mean_ : ndarray, shape (n_features,)
        The training mean of the features.
    target_mean_ : ndarray, shape (n_outputs,)
        The training mean of the target, at which each run starts.
    reg_ : float
        The regularisation that was used.
    noise_scale_ : float
        The factor that was used.
    support_ : ndarray of bool, shape (n_features,)
        Which features are used.
    selection_errors_ : dict
        With ``n_features="auto"``, the held-out squared error of each number that was
        tried, as a share of the target's variance. Otherwise it is empty.

    See Also
    --------
    CircularRegression, mne_stbeamformer.stats.decode_direction

    References
    ----------
    Bahramisharif, van Gerven, Schoffelen, Ghahramani and Heskes (2011). The dynamic
    beamformer. NIPS workshop on Machine Learning and Interpretation in Neuroimaging.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> rng = np.random.default_rng(0)
    >>> angle = np.arange(400) / 20 % (2 * np.pi)
    >>> X = np.cos(angle[:, None] - np.arange(6)) + rng.normal(size=(400, 6))
    >>> y = np.column_stack([np.cos(angle), np.sin(angle)])
    >>> model = stb.decoding.LDSDecoder().fit(X[:300], y[:300])
    >>> print(f"{model.score(X[300:], y[300:]):.1f}")
    1.0
    """

    # Decoders that version 0.1 pickled do not record it.
    _had_runs = False
    # Nor do those of 0.1 and 0.2 have this setting.
    n_features: int | str | None = None

    def __init__(
        self,
        *,
        causal: bool = False,
        velocity: bool = False,
        reg: float | str = "auto",
        noise_scale: float | str = "auto",
        n_features: int | str | None = None,
    ) -> None:
        self.causal = causal
        self.velocity = velocity
        self.reg = reg
        self.noise_scale = noise_scale
        self.n_features = n_features

    def fit(self, X: ArrayLike, y: ArrayLike, runs: ArrayLike | None = None) -> Self:
        """Fit the dynamics and the observation model.

        Parameters
        ----------
        X : array-like, shape (n_samples, n_features)
            The features, in order of time.
        y : array-like, shape (n_samples, n_outputs) or (n_samples,)
            The target.
        runs : array-like, shape (n_samples,) | None
            A label per sample. A new run starts wherever it changes, and no transition
            is learnt across that change. By default, all samples are one run.

        Returns
        -------
        self : LDSDecoder
            The fitted decoder.
        """
        reg = fixed_value("reg", self.reg)
        noise_scale = fixed_value("noise_scale", self.noise_scale, positive=True)
        _check_count(self.n_features)
        check_length(X, y)
        data, given = validate_data(
            self, X, y, dtype=float, multi_output=True, ensure_min_samples=3
        )
        starts = _run_starts(data, runs)
        if starts.all():
            raise ValueError(
                "Every run has one sample, so there is no movement to learn. Give the "
                "same label in runs to samples that follow each other."
            )
        targets = np.asarray(given, float).reshape(len(given), -1)
        n_values = (
            data.size + data.shape[1] ** 2 + 4 * len(data) * targets.shape[1] ** 2
        )
        check_memory(40 * n_values, "LDSDecoder", "Use fewer features or samples")
        scores, self.feature_mean_, scale = standardize(data)
        states, self.target_mean_, colouring = _whiten(targets)

        self._tune(scores, states, starts, reg, noise_scale)
        # A feature that is left out then scores zero, as a constant one does.
        scores[:, ~self.support_], scale[~self.support_] = 0, np.inf
        penalty = max(self.reg_, _LEAST_PENALTY)
        system = lds.fit_system(scores, states, starts, penalty, bool(self.velocity))
        self.growth_ = system.growth
        _report_growth(self.growth_, len(data) / starts.sum())
        self._system = system.with_noise_scale(self.noise_scale_)
        self._scale, self._colouring = scale, colouring
        self._output_shape, self._had_runs = given.shape[1:], bool(starts[1:].any())
        self._describe_in_data_units(np.where(np.isinf(scale), 0, scale))
        return self.reset()

    def predict(self, X: ArrayLike, runs: ArrayLike | None = None) -> Array:
        """Estimate the target at each sample.

        Parameters
        ----------
        X : array-like, shape (n_samples, n_features)
            The features, in order of time.
        runs : array-like, shape (n_samples,) | None
            A label per sample. The decoder starts afresh wherever it changes.

        Returns
        -------
        y : ndarray, shape (n_samples, n_outputs) or (n_samples,)
            The filtered or smoothed target.
        """
        check_is_fitted(self)
        data = validate_data(self, X, dtype=float, reset=False)
        scores = (data - self.feature_mean_) / self._scale
        states = lds.track(self._system, scores, _run_starts(data, runs), self.causal)
        return self._targets(states)

    def score(
        self,
        X: ArrayLike,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        runs: ArrayLike | None = None,
    ) -> float:
        """Return the R² of :meth:`predict`, averaged over the outputs.

        Parameters
        ----------
        X : array-like, shape (n_samples, n_features)
            The features, in order of time.
        y : array-like, shape (n_samples, n_outputs) or (n_samples,)
            The true target.
        sample_weight : array-like, shape (n_samples,) | None
            The weight of each sample.
        runs : array-like, shape (n_samples,) | None
            A label per sample, as in :meth:`predict`. After a fit on several runs,
            leaving it out gives a warning.

        Returns
        -------
        score : float
            1 if perfect, and 0 for always guessing the mean.
        """
        predicted = self.predict(X, runs)
        if runs is None and self._had_runs:
            warn(
                "This LDSDecoder was fitted on several runs, and score() was given "
                "none, so it takes all samples as one run. Pass runs; in "
                "cross-validation, ask for them with set_score_request(runs=True)."
            )
        return float(r2_score(y, predicted, sample_weight=sample_weight))

    def step(self, x: ArrayLike) -> Array:
        """Take the next sample, and return the causal estimate of the target.

        The decoder remembers the samples since :meth:`fit` or :meth:`reset`.
        :meth:`predict` neither reads nor changes that memory.

        Parameters
        ----------
        x : array-like, shape (n_features,)
            One sample.

        Returns
        -------
        y : ndarray, shape (n_outputs,) or ()
            The Kalman filter's estimate, whatever ``causal`` is.
        """
        if not hasattr(self, "_prior"):
            check_is_fitted(self)
        x = np.asarray(x, float)
        if x.shape != self.feature_mean_.shape or not np.isfinite(x).all():
            raise ValueError(
                f"step() takes one sample of {len(self.feature_mean_)} finite "
                f"features; got shape {x.shape} with {np.sum(~np.isfinite(x))} NaN or "
                "infinite. Use predict() for many samples, and reset() after a gap."
            )
        scores = (x - self.feature_mean_) / self._scale
        state, mean, cov = lds.filter_step(self._system, *self._prior, scores)
        self._prior: tuple[Array, Array] = (mean, cov)
        return self._targets(state)

    def reset(self) -> Self:
        """Start a new run for :meth:`step`.

        Returns
        -------
        self : LDSDecoder
            The decoder, with its fit and without memory of earlier samples.
        """
        check_is_fitted(self)
        cov = self._system.initial_cov
        self._prior = (np.zeros(len(cov)), cov)
        return self

    def _tune(
        self,
        scores: Array,
        states: Array,
        starts: Array,
        reg: float | None,
        noise_scale: float | None,
    ) -> None:
        """Set the features, penalty and noise factor of least held-out error."""
        n_all, is_auto = scores.shape[1], self.n_features == "auto"
        counts = (
            selection.candidate_counts(n_all)
            if is_auto
            else [min(int(self.n_features or n_all), n_all)]
        )
        order, rankings = np.arange(n_all), []
        if counts != [n_all]:
            order = selection.ranking(scores, states)
            rankings = selection.held_out_rankings(scores, states)
        scales = lds.NOISE_SCALES if noise_scale is None else np.array([noise_scale])
        regs, errors = [], np.zeros((len(counts), len(scales)))
        for row, count in enumerate(progress(counts, "Numbers of features")):
            best = scores[:, order[:count]]
            regs.append(choose_penalty(best, states) if reg is None else reg)
            if errors.size > 1 or is_auto:
                errors[row] = lds.held_out_errors(
                    scores,
                    states,
                    starts,
                    max(regs[row], _LEAST_PENALTY),
                    bool(self.velocity),
                    self.causal,
                    [ranking[:count] for ranking in rankings] or None,
                    scales,
                )
        least = errors.min(axis=1)
        chosen = int(least.argmin()) if errors.any() else -1
        self.support_ = np.isin(np.arange(n_all), order[: counts[chosen]])
        self.reg_, self.noise_scale_ = regs[chosen], noise_scale or 1.0
        if errors.any():
            self.noise_scale_ = float(scales[errors[chosen].argmin()])
        curve = zip(counts, least.tolist(), strict=True)
        self.selection_errors_ = dict(curve) if is_auto else {}

    def _targets(self, states: Array) -> Array:
        targets = states[..., : len(self._colouring)] @ self._colouring
        return (targets + self.target_mean_).reshape(
            states.shape[:-1] + self._output_shape
        )

    def _describe_in_data_units(self, scale: Array) -> None:
        system, colouring = self._system, self._colouring
        spread = np.linalg.norm(colouring, axis=0)
        spread[spread == 0] = 1
        whitening = np.linalg.pinv(colouring / spread) / spread[:, None]
        self.patterns_ = whitening @ system.observation.T[: len(colouring)] * scale
        copies = np.eye(len(system.transition) // len(colouring))
        colouring, whitening = np.kron(copies, colouring), np.kron(copies, whitening)
        self.transition_ = colouring.T @ system.transition @ whitening.T
        self.process_cov_ = colouring.T @ system.process_cov @ colouring
        self.initial_cov_ = colouring.T @ system.initial_cov @ colouring
        self.noise_cov_ = system.noise_cov * np.outer(scale, scale)

    def _pattern_names(self) -> list[str]:
        return [f"Output {index}" for index in range(len(self.patterns_))]


def _check_count(count: Any) -> None:
    is_number = isinstance(count, int | np.integer) and count is not True and count > 0
    if not (is_number or count is None or (isinstance(count, str) and count == "auto")):
        raise ValueError(
            f"n_features must be None, 'auto' or an integer from 1 up; got {count!r}."
        )


def _report_growth(growth: float, run_length: float) -> None:
    message = (
        f"The fitted dynamics are unstable: the state grows by {growth - 1:.2%} per "
        f"sample, so the transition matrix was divided by {growth:.6g}."
    )
    # A target that circles steadily comes out a hair above 1.
    if growth > min(1.01, 20 ** (1 / run_length)):
        warn(
            f"{message} Predictions will lag a growing target. Remove its trend, or "
            "mark its jumps with runs."
        )
    elif growth > 1:
        logger.info(message)


def _whiten(targets: Array) -> tuple[Array, Array, Array]:
    """Return white states, the targets' mean, and the matrix that leads back."""
    scores, mean, scale = standardize(targets)
    variance, axes = principal_axes(scores.T @ scores / len(scores))
    if not len(variance):
        raise ValueError("y is constant. Train on data in which the target moves.")
    deviation = np.sqrt(variance)
    colouring = (axes * deviation).T * np.where(np.isinf(scale), 0, scale)
    return scores @ axes / deviation, mean, colouring


def _run_starts(X: Array, runs: Any) -> Array:
    """Return whether each sample is the first of a run."""
    labels = np.zeros(len(X)) if runs is None else np.asarray(runs)
    if labels.ndim != 1:
        raise ValueError(f"runs must have one label per sample; got {labels.shape}.")
    check_length(X, labels, "runs")
    return np.concatenate([[True], labels[1:] != labels[:-1]])
