import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.linear_model import LinearRegression, LogisticRegression
from sklearn.metrics import roc_auc_score

from mne_stbeamformer.core.nulls import null_pvalues, null_threshold, shuffled_labels
from mne_stbeamformer.core.roc import roc_area
from mne_stbeamformer.discriminants.math.logistic import LogisticWindow, window_samples


def make(n_trials, n_channels, n_times, effect=1.0, seed=0):
    rng = np.random.default_rng(seed)
    labels = np.arange(n_trials) % 3 == 0
    data = rng.normal(size=(n_trials, n_channels, n_times))
    data[labels, 0] += effect
    return (np.eye(n_channels) + 0.3) @ data + 5, labels


def as_rows(data):
    return data.transpose(0, 2, 1).reshape(-1, data.shape[1])


def reference_scores(data, labels, train, reg, scale):
    n_times = data.shape[2]
    peer = LogisticRegression(
        C=1 / (reg * n_times), class_weight="balanced", solver="newton-cg", tol=1e-11
    )
    peer.fit(as_rows(data[train]) / scale, np.repeat(labels[train], n_times))
    return peer.decision_function(data.mean(axis=2) / scale)


@pytest.mark.parametrize(
    ("shape", "effect", "reg"),
    [
        ((24, 5, 4), 1, 1),
        ((12, 30, 1), 1, 0.1),
        ((15, 1, 3), 1, 10),
        ((15, 4, 2), 50, 1e-3),
    ],
)
def test_leave_one_out_equals_scikit_learn(shape, effect, reg):
    data, labels = make(*shape, effect)
    trials = np.arange(len(data))
    model = LogisticWindow(window_samples(data, np.zeros(shape[1])), reg)
    scale = np.sqrt(as_rows(data).var(axis=0).mean())
    fits = [reference_scores(data, labels, trials != i, reg, scale) for i in trials]
    expected = np.array([fit[i] - fit.mean() for i, fit in enumerate(fits)])
    common = reference_scores(data, labels, trials >= 0, reg, scale).mean()
    _, held_out = model.cross_fit(labels, trials)
    assert_allclose(model.scores(held_out), expected + common, atol=1e-4, rtol=1e-4)
    cold = model.held_out_scores(labels[None], [trials])[0]
    assert_allclose(cold, expected, atol=1e-4, rtol=1e-4)


def test_nuisances_are_regressed_out_within_each_fold():
    data, labels = make(30, 6, 4)
    folds = np.arange(30) // 10
    model = LogisticWindow(window_samples(data, np.zeros(6), n_nuisances=2), 1.0)
    scores = model.held_out_scores(labels[None], [folds])[0]

    def cleaned(train):
        rows = as_rows(data[train])
        slopes = LinearRegression().fit(rows[:, 4:], rows[:, :4]).coef_
        return data[:, :4] - slopes @ data[:, 4:]

    scale = np.sqrt(as_rows(cleaned(folds >= 0)).var(axis=0).mean())
    for fold in range(3):
        train = folds != fold
        expected = reference_scores(cleaned(train), labels, train, 1.0, scale)
        assert_allclose(scores[~train], expected[~train] - expected.mean(), atol=1e-5)


@pytest.mark.parametrize("reg", [0.1, "auto"])
def test_a_score_does_not_depend_on_its_own_label(reg):
    data, labels = make(20, 8, 2)
    model = LogisticWindow(window_samples(data, np.zeros(8)), reg)
    flipped = labels ^ (np.arange(20) == 7)
    first, second = model.held_out_scores(
        np.array([labels, flipped]), [np.arange(20)] * 2
    )
    assert first[7] == pytest.approx(second[7], abs=1e-4)
    assert np.abs(first - second).max() > 0.1


@given(st.integers(0, 1000))
def test_roc_area_with_ties_equals_scikit_learn(seed):
    scores = np.random.default_rng(seed).integers(0, 4, 20)
    labels = np.arange(20) < 6
    assert roc_area(labels, scores) == pytest.approx(roc_auc_score(labels, scores))


@given(st.integers(19, 300), st.sampled_from([0.05, 0.1, 0.29]))
def test_threshold_and_pvalues_agree(n_draws, alpha):
    null = np.random.default_rng(n_draws).integers(1, 40, n_draws) / 7
    observed = np.arange(82) / 14
    pvalues = null_pvalues(null, observed)
    assert_allclose(pvalues, (1 + (null >= observed[:, None]).sum(1)) / (n_draws + 1))
    assert np.array_equal(pvalues <= alpha, observed > null_threshold(null, alpha))


def test_labels_are_shuffled_within_groups():
    labels, groups = np.arange(12), np.arange(12) % 3
    draws = shuffled_labels(labels, 20, np.random.default_rng(0), groups)
    assert np.all(draws % 3 == groups)
    assert np.all(np.sort(draws) == labels)
    assert len(np.unique(draws, axis=0)) > 15
