"""The closed forms, against a generic solver of the problems that define them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import Lasso

from mne_stbeamformer.sources.math.task.alternation import alternate, lasso_start
from mne_stbeamformer.sources.math.task.beamformer import (
    Beamformers,
    beamformer_weights,
    common_sparsity,
)
from mne_stbeamformer.sources.math.task.estimates import MinimumNorm, task_kernels
from mne_stbeamformer.sources.math.task.moments import Moments, fold_moments
from mne_stbeamformer.sources.math.task.sparse_pattern import (
    pattern_whitener,
    sparse_effect,
)

N, M, T = 5, 9, 14
cases = given(st.integers(0, 999), st.integers(1, 4), st.floats(0.1, 30))


def problem(seed, r):
    draw = np.random.default_rng(seed).standard_normal
    return draw((N, M)), draw((N, T)), draw((r, T)), draw((M, r))


def minimise(residuals, constraint, shape):
    """Minimise ‖residuals(v)‖² under constraint(v) = 0, for any affine functions."""

    def as_matrix(function):
        def flat(v):
            return np.concatenate([np.ravel(p) for p in function(v.reshape(shape))])

        at_zero = flat(np.zeros(shape))
        return np.array([flat(v) - at_zero for v in np.eye(np.prod(shape))]).T, -at_zero

    (a, b), (c, d) = as_matrix(residuals), as_matrix(constraint)
    system = np.block([[a.T @ a, c.T], [c, np.zeros((len(c), len(c)))]])
    return np.linalg.solve(system, np.r_[a.T @ b, d])[: a.shape[1]].reshape(shape)


def minimise_cost(sources_of, constraint, shape, L, X, Y, theta, alpha, lambda2):
    def residuals(v):
        S = sources_of(v)
        misfit = (L @ S - X) / np.sqrt(lambda2) if lambda2 else []
        return S, np.sqrt(alpha) * (theta.T @ S - Y), misfit

    return minimise(residuals, lambda v: [[] if lambda2 else constraint(v)], shape)


@pytest.mark.parametrize("lambda2", [0, 0.3])
@cases
def test_pinv_and_nonlinear_estimate(lambda2, seed, r, alpha):
    L, X, Y, theta = problem(seed, r)
    inverse = MinimumNorm.of(L, lambda2)
    kernels = task_kernels(inverse, theta, alpha)
    estimates = {0: inverse.kernel @ X, alpha: kernels.sensors @ X + kernels.design @ Y}
    for weight, estimate in estimates.items():
        expected = minimise_cost(
            lambda S: S, lambda S: L @ S - X, (M, T), L, X, Y, theta, weight, lambda2
        )
        assert_allclose(estimate, expected, atol=1e-9)


@pytest.mark.parametrize("lambda2", [0, 0.3])
@cases
def test_linear_estimate(lambda2, seed, r, alpha):
    L, X, Y, theta = problem(seed, r)
    kernels = task_kernels(MinimumNorm.of(L, lambda2), theta, alpha)
    expected = minimise_cost(
        lambda W: W @ X,
        lambda W: L @ W - np.eye(N),
        (M, N),
        L,
        X,
        Y,
        theta,
        alpha,
        lambda2,
    )
    assert_allclose(
        kernels.through(Moments.of(X, Y).least_squares), expected, atol=1e-9
    )


@pytest.mark.parametrize("n_orientations", [1, 3])
@cases
def test_beamformer(n_orientations, seed, r, alpha):
    L, X, Y, theta = problem(seed, r)
    L, theta, moments = L[:, :n_orientations], theta[:n_orientations], Moments.of(X, Y)
    beams = Beamformers.of(L.T[None], moments.xx, moments.xy)
    expected = minimise(
        lambda W: (W @ X, np.sqrt(alpha) * (theta.T @ W @ X - Y)),
        lambda W: [W @ L - np.eye(n_orientations)],
        L.T.shape,
    )
    assert_allclose(beams.kernel(beams.axes.mT @ theta, alpha)[0], expected, atol=1e-8)


def task(n_sensors, n_sources, r):
    rng = np.random.default_rng(0)
    L, S = (
        rng.standard_normal((n_sensors, n_sources)),
        rng.standard_normal((n_sources, 600)),
    )
    Y = rng.standard_normal((r, 600))
    S[:r] += 2 * Y
    X, Y = L @ S / np.sqrt(n_sources), Y - Y.mean(axis=1, keepdims=True)
    return L / np.sqrt(n_sources), X - X.mean(axis=1, keepdims=True), Y


def lasso(S, Y, penalty):
    model = Lasso(penalty, fit_intercept=False, tol=1e-10, max_iter=10**6)
    return model.fit(S.T, Y.T).coef_.reshape(len(Y), -1).T


@pytest.mark.parametrize("linear", [False, True])
def test_alternation_ends_where_the_lasso_returns_its_own_weights(linear):
    L, X, Y = task(12, 30, 2)
    inverse, moments = MinimumNorm.of(L, 0), Moments.of(X, Y)
    start, _ = lasso_start(inverse.kernel, moments, fold_moments(X, Y))
    assert_allclose(start.theta, lasso(inverse.kernel @ X, Y, start.penalty), atol=1e-5)
    end = alternate(inverse, moments.of_prediction() if linear else moments, start, 100)
    assert end.converged and np.abs(end.theta - start.theta).max() > 0.01
    kernels = task_kernels(inverse, end.theta, end.alpha)
    S = kernels.sensors @ X + kernels.design @ (
        moments.least_squares @ X if linear else Y
    )
    assert_allclose(end.theta, lasso(S, Y, end.penalty), atol=1e-4)


def test_beamformer_weights_are_the_lasso_of_their_own_output():
    L, X, Y = task(12, 30, 2)
    moments = Moments.of(X, Y)
    beams = Beamformers.of(L.T.reshape(10, 3, 12), moments.xx, moments.xy)
    sparsity = common_sparsity(beams, moments, fold_moments(X, Y))
    end = beamformer_weights(beams, moments, sparsity, 1.0, 5000)
    assert end.converged and end.theta.any()
    outputs = beams.axes.mT @ beams.kernel(end.theta, end.alpha) @ X
    for S, theta in zip(outputs, end.theta, strict=True):
        assert_allclose(theta, lasso(S, Y, end.penalty), atol=2e-4)


def test_correlated_outputs_get_the_slopes_of_generalised_least_squares():
    rng = np.random.default_rng(0)
    L = rng.standard_normal((30, 50))
    Y = [[1, 0], [0.9, 0.19**0.5]] @ rng.standard_normal((2, 200))
    X = L[:, :2] @ Y + 2 * rng.standard_normal((30, 200))
    moments = Moments.of(X, Y)
    found = sparse_effect(L.T[:, None], moments, 50).effect
    assert_allclose(found, np.eye(50, 2), atol=0.15)
    whitener = pattern_whitener(moments)
    columns = [
        np.outer(whitener @ L[:, j], Y[k]).ravel() for j, k in np.argwhere(found)
    ]
    expected = np.linalg.lstsq(np.transpose(columns), (whitener @ X).ravel())[0]
    assert_allclose(found[found != 0], expected, atol=0.01)


def test_search_takes_back_a_location_between_two_true_ones():
    sensors, places = np.linspace(0, 1, 30), np.linspace(0, 1, 41)
    gain = np.exp(-(((places[:, None] - sensors) / 0.2) ** 2))
    true = np.isin(np.arange(41), [16, 24])
    pattern = gain.T @ true[:, None]
    assert np.argmax(gain @ pattern[:, 0] / np.linalg.norm(gain, axis=1)) == 20
    moments = Moments(np.eye(30) + pattern @ pattern.T, pattern, np.eye(1), 10_000)
    found = sparse_effect(gain[:, None], moments, 50)
    assert found.converged
    assert_allclose(found.effect[:, 0], true, atol=0.02)
