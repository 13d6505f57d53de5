import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.signal import lfilter
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother

from mne_stbeamformer.decoding import (
    CircularRegression,
    CorrelationClassifier,
    LDSDecoder,
)
from mne_stbeamformer.rhythms.math.selection import ranking
from mne_stbeamformer.stats import circular_error

TUNING = np.random.default_rng(0).normal(size=(2, 6))


def moving(n=600, seed=1, noise=2.0):
    """Return features, the angle, and its cosine and sine."""
    rng = np.random.default_rng(seed)
    angle = np.cumsum(lfilter([0.02], [1, -0.98], rng.normal(size=n))) % (2 * np.pi)
    vectors = np.column_stack([np.cos(angle), np.sin(angle)])
    return 5 + vectors @ TUNING + rng.normal(0, noise, (n, 6)), angle, vectors


def expected_failures(estimator):
    if isinstance(estimator, LDSDecoder):
        checks = ["methods_sample_order_invariance", "methods_subset_invariance"]
        return {f"check_{name}": "Rows are a time series" for name in checks}
    if isinstance(estimator, CircularRegression):
        return {"check_regressor_data_not_an_array": "Its targets look like degrees"}
    return {}


@pytest.mark.filterwarnings("ignore:A correlation over two features")
@parametrize_with_checks(
    [CircularRegression(), CorrelationClassifier(), LDSDecoder(noise_scale=1)],
    expected_failed_checks=expected_failures,
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


@pytest.mark.parametrize("reg", [0, 0.3])
def test_circular_regression_equals_ridge_on_cosine_and_sine(reg):
    X, angle, vectors = moving()
    scores = StandardScaler().fit_transform(X)
    cosine, sine = Ridge(reg * len(X)).fit(scores, vectors).predict(scores).T
    fitted = CircularRegression(reg).fit(X, angle)
    assert_allclose(fitted.predict(X), np.arctan2(sine, cosine), atol=1e-9)
    assert fitted.score(X, angle) == pytest.approx(
        np.cos(np.arctan2(sine, cosine) - angle).mean()
    )


def test_penalty_is_not_fooled_by_overlapping_windows():
    rng = np.random.default_rng(0)
    X, angle, _ = moving(1200)
    X = np.hstack([X, lfilter([1], [1, -0.97], rng.normal(size=(1200, 80)), axis=0)])
    errors = [
        circular_error(angle[600:], model.fit(X[:600], angle[:600]).predict(X[600:]))
        for model in (CircularRegression(), CircularRegression(0))
    ]
    assert errors[0] < 0.9 * errors[1]


@given(st.floats(-np.pi, np.pi), st.booleans())
def test_any_direction_can_be_zero(offset, dynamic):
    X, angle, _ = moving(300)

    def decode(target):
        if not dynamic:
            return CircularRegression().fit(X[:200], target[:200]).predict(X[200:])
        vectors = np.column_stack([np.cos(target), np.sin(target)])
        decoded = LDSDecoder().fit(X[:200], vectors[:200]).predict(X[200:])
        return np.arctan2(decoded[:, 1], decoded[:, 0])

    assert circular_error(decode(angle) + offset, decode(angle + offset)) < 1e-8


@pytest.mark.parametrize(
    "kind", [CircularRegression, CorrelationClassifier, LDSDecoder]
)
def test_units_order_and_flat_features_make_no_difference(kind):
    X, angle, vectors = moving()
    y = {CircularRegression: angle, LDSDecoder: vectors}.get(kind, angle // 2)
    other = np.column_stack([X[:, ::-1] * np.logspace(-26, 6, 6), np.full(600, -708.4)])
    X.flags.writeable = y.flags.writeable = False
    first, second = kind().fit(X, y), kind().fit(other, y)
    assert_allclose(second.predict(other), first.predict(X), atol=1e-8)
    patterns = second.patterns_[:, :6] / np.logspace(-26, 6, 6)
    assert_allclose(patterns[:, ::-1], first.patterns_, atol=1e-8)


@pytest.mark.parametrize(
    "model", [CircularRegression(0), LDSDecoder(reg=0, noise_scale=1)]
)
def test_lost_rank_changes_nothing(model):
    X, angle, vectors = moving()
    y = vectors if isinstance(model, LDSDecoder) else angle
    expected = model.fit(X, y).predict(X)
    X = np.column_stack([X, X[:, 0], X.sum(axis=1)])
    assert_allclose(model.fit(X, y).predict(X), expected, atol=1e-6)


def test_patterns_are_the_true_tuning_not_the_weights():
    X, angle, vectors = moving(5000, noise=0.3)
    X[:, :3] += np.random.default_rng(2).normal(size=(5000, 1))
    static = CircularRegression().fit(X, angle)
    assert_allclose(static.patterns_, TUNING, atol=0.06)
    assert_allclose(LDSDecoder().fit(X, vectors).patterns_, static.patterns_)


def test_two_opposite_directions_leave_no_sine_pattern():
    X = moving()[0]
    patterns = CircularRegression().fit(X, np.pi * (X[:, 0] > 5)).patterns_
    assert patterns[0, 0] < -1
    assert_allclose(patterns[1], 0, atol=1e-9)


@pytest.mark.parametrize("standardize", [True, False])
def test_correlation_classifier_equals_corrcoef(standardize):
    X, angle, _ = moving()
    y = np.array(list("abcd"))[(angle // 2).astype(int)]
    fitted = CorrelationClassifier(standardize).fit(X, y)
    scores = StandardScaler().fit_transform(X) if standardize else X
    templates = [scores[y == label].mean(axis=0) for label in "abcd"]
    expected = np.corrcoef(scores, templates)[:600, 600:]
    assert_allclose(fitted.decision_function(X), expected, atol=1e-12)
    assert_array_equal(fitted.predict(X), fitted.classes_[expected.argmax(axis=1)])


def statsmodels_states(model, X):
    n_states, n_outputs = len(model.transition_), len(model.patterns_)
    peer = KalmanSmoother(X.shape[1], n_states, tolerance=0)
    peer.bind(np.ascontiguousarray(X - model.feature_mean_))
    peer["design"] = np.pad(model.patterns_.T, [(0, 0), (0, n_states - n_outputs)])
    peer["obs_cov"], peer["state_cov"] = model.noise_cov_, model.process_cov_
    peer["transition"], peer["selection"] = model.transition_, np.eye(n_states)
    peer.initialize_known(np.zeros(n_states), model.initial_cov_)
    result = peer.smooth()
    states = result.filtered_state if model.causal else result.smoothed_state
    return states[:n_outputs].T + model.target_mean_


@pytest.mark.parametrize("velocity", [False, True])
@pytest.mark.parametrize("causal", [False, True])
def test_equals_statsmodels_in_each_run(causal, velocity):
    X, _, vectors = moving()
    model = LDSDecoder(causal=causal, velocity=velocity).fit(X, vectors * [1, 9] + 3)
    lengths = [1, 2, 1500, 37, 256]
    parts = [moving(n, seed)[0] for seed, n in enumerate(lengths)]
    expected = np.vstack([statsmodels_states(model, part) for part in parts])
    runs = np.repeat(list("ababa"), lengths)
    assert_allclose(model.predict(np.vstack(parts), runs), expected, rtol=0, atol=1e-8)


def test_fit_is_least_squares_within_runs():
    X, _, y = (np.concatenate(a) for a in zip(moving(), moving(seed=2), strict=True))
    model = LDSDecoder(reg=0, noise_scale=1).fit(X, y, np.repeat([0, 1], 600))
    states, after = y - y.mean(axis=0), np.r_[1:600, 601:1200]
    dynamics = LinearRegression(fit_intercept=False).fit(
        states[after - 1], states[after]
    )
    steps = states[after] - dynamics.predict(states[after - 1])
    residuals = X - LinearRegression().fit(y, X).predict(y)
    assert_allclose(model.transition_, dynamics.coef_, atol=1e-10)
    assert_allclose(model.process_cov_, steps.T @ steps / 1198, atol=1e-10)
    assert_allclose(model.noise_cov_, np.cov(residuals.T, bias=True), atol=1e-8)


@pytest.mark.parametrize("velocity", [False, True])
def test_one_sample_at_a_time_equals_the_filter(velocity):
    X, _, vectors = moving(200)
    model = LDSDecoder(causal=True, velocity=velocity).fit(X, vectors)
    first = [model.step(x) for x in X[:80]]
    with pytest.raises(ValueError, match="1 NaN"):
        model.step(np.r_[X[0, :5], np.nan])
    expected = model.predict(X)
    assert_allclose(first + [model.step(x) for x in X[80:]], expected, atol=1e-10)
    assert_allclose(model.reset().step(X[0]), expected[0], atol=1e-10)


def test_targets_of_any_shape_and_unit():
    X, _, vectors = moving()
    expected = LDSDecoder().fit(X, vectors).predict(X)
    wide = np.column_stack([vectors * [1e-13, 1e5], vectors[:, 0], np.ones(600)])
    decoded = LDSDecoder().fit(X, wide).predict(X)
    assert_allclose(decoded[:, :2] / [1e-13, 1e5], expected, atol=1e-8)
    assert_allclose(decoded[:, 3], 1)
    assert LDSDecoder().fit(X, vectors[:, 0]).predict(X).shape == (600,)


def test_a_target_that_is_constant_in_each_run_gives_the_running_mean():
    rng = np.random.default_rng(0)
    runs = np.repeat(np.arange(20), 30)
    y = rng.normal(size=20)[runs]
    X = y[:, None] * TUNING[0] + rng.normal(size=(600, 6))
    decoded = LDSDecoder().fit(X, y, runs).predict(X, runs)
    assert np.ptp(decoded.reshape(20, 30), axis=1).max() < 1e-6
    assert np.corrcoef(decoded, y)[0, 1] > 0.95


def test_messages():
    X, angle, vectors = moving()
    with pytest.raises(ValueError, match="looks like degrees.*deg2rad"):
        CircularRegression().fit(X, np.rad2deg(angle))
    for kind in (CircularRegression, CorrelationClassifier, LDSDecoder):
        with pytest.raises(ValueError, match="600 samples and y has 599"):
            kind().fit(X, angle[1:] // 2)
    with pytest.raises(ValueError, match="BandPower before the decoder"):
        CircularRegression().fit(X[..., None], angle)
    with pytest.raises(ValueError, match="600 samples and runs has 2"):
        LDSDecoder().fit(X, vectors, [0, 1])
    with pytest.raises(ValueError, match="Every run has one sample"):
        LDSDecoder().fit(X, vectors, np.arange(600))
    with pytest.raises(ValueError, match="y is constant"):
        LDSDecoder().fit(X, np.ones(600))
    with pytest.raises(ValueError, match="reg must be 'auto' or a number"):
        CircularRegression(-1).fit(X, angle)
    with pytest.warns(RuntimeWarning, match="always 1 or -1"):
        CorrelationClassifier().fit(X[:, :2], angle // 2)


def test_unstable_dynamics_are_announced():
    rng = np.random.default_rng(0)
    y = 1.03 ** np.arange(150)
    X = y[:, None] + rng.normal(size=(150, 3))
    with pytest.warns(RuntimeWarning, match=r"unstable.*divided by 1\.02"):
        decoder = LDSDecoder().fit(X, y)
    assert_allclose(decoder.transition_, [[1]])


def test_the_score_restarts_at_each_run():
    X, _, vectors = moving()
    runs = np.arange(600) // 20
    decoder = LDSDecoder().fit(X, vectors, runs)
    each = np.vstack([decoder.predict(X[runs == run]) for run in range(30)])
    expected = 1 - np.mean(np.mean((each - vectors) ** 2, 0) / vectors.var(axis=0))
    assert decoder.score(X, vectors, runs=runs) == pytest.approx(expected)
    with pytest.warns(RuntimeWarning, match="all samples as one run"):
        assert decoder.score(X, vectors) != pytest.approx(expected)


def with_drifts(seed, n=1500):
    """Return six features that follow a slow target and forty random walks."""
    X, _, vectors = moving(n, seed)
    walks = np.cumsum(np.random.default_rng(seed + 50).normal(size=(n, 40)), axis=0)
    return np.hstack([X, walks]), vectors


def test_features_are_ranked_against_all_circular_shifts():
    X, y = with_drifts(0, 200)
    X, y = X - X.mean(axis=0), y - y.mean(axis=0)
    squares = np.array([np.sum((np.roll(y, k, 0).T @ X) ** 2, 0) for k in range(200)])
    assert_array_equal(ranking(X, y), np.argsort(-squares[0] / squares.mean(axis=0)))


def test_a_number_of_features_equals_a_fit_on_those_alone():
    X, y = with_drifts(0, 600)
    model = LDSDecoder(n_features=5, noise_scale=1).fit(X, y)
    alone = LDSDecoder(noise_scale=1).fit(X[:, model.support_], y)
    assert model.support_.sum() == 5 and model.selection_errors_ == {}
    assert_allclose(model.predict(X), alone.predict(X[:, model.support_]), atol=1e-8)
    assert LDSDecoder(n_features=99, noise_scale=1).fit(X, y).support_.all()
    with pytest.raises(ValueError, match="n_features must be None, 'auto' or"):
        LDSDecoder(n_features=0).fit(X, y)


def test_inner_folds_keep_drifts_out():
    X, y = with_drifts(1, 2000)
    chosen, plain = (
        LDSDecoder(n_features=n).fit(X[:1500], y[:1500]) for n in ("auto", None)
    )
    errors = chosen.selection_errors_
    assert list(errors) == [1, 2, 4, 8, 16, 32, 46]
    assert chosen.support_.sum() == min(errors, key=errors.get) <= 8
    new = [np.mean((m.predict(X[1500:]) - y[1500:]) ** 2) for m in (chosen, plain)]
    assert new[0] < 0.5 * new[1]


def test_the_held_out_error_of_a_selection_from_noise_is_not_flattered():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(100, 300)), rng.normal(size=100)
    model = LDSDecoder(n_features="auto", reg=1, noise_scale=1).fit(X, y)
    assert min(model.selection_errors_.values()) > 0.8
