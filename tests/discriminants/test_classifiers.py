import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import recall_score, roc_auc_score
from sklearn.model_selection import cross_val_score
from sklearn.utils.estimator_checks import parametrize_with_checks

import mne_stbeamformer as stb
from mne_stbeamformer.decoding import (
    GFPEnsembleSVM,
    SpatialDiscriminant,
    SpatiallyWeightedSVM,
)
from mne_stbeamformer.discriminants.math.svm_ensemble import member_weight
from tests.discriminants.two_conditions import CONTRAST, WINDOW, simulate, with_data


def is_a(epochs):
    return epochs.events[:, 2] == 1


@parametrize_with_checks(
    [SpatialDiscriminant(), SpatiallyWeightedSVM(), GFPEnsembleSVM([0.1, 1], cv=2)]
)
def test_scikit_learn_conventions(estimator, check):
    check(estimator)


def test_spatial_discriminant_is_the_discriminator():
    epochs, new = simulate()[0], simulate(seed=1)[0]
    fitted = SpatialDiscriminant(**WINDOW).fit(epochs, is_a(epochs))
    discriminator = stb.make_discriminator(epochs, CONTRAST, **WINDOW)
    courses = stb.apply_discriminator(new, discriminator).crop(**WINDOW).get_data()
    assert_allclose(fitted.transform(new), courses[:, 0], atol=1e-8)
    assert_allclose(fitted.pattern_, discriminator.projection.data[:, 0])


@pytest.mark.parametrize(
    "estimator", [SpatialDiscriminant(), GFPEnsembleSVM(cv=2, random_state=0)]
)
def test_epochs_and_arrays_cross_validate_alike(estimator):
    epochs = simulate(15, 15, effect=4)[0].crop(0.08, 0.16)
    scores = [
        cross_val_score(estimator, X, is_a(epochs), cv=2, scoring="roc_auc")
        for X in (epochs, 1e6 * epochs.get_data())
    ]
    assert_allclose(*scores)
    assert scores[0].min() > 0.9


def two_effects(seed, n_a=30, n_b=300):
    """Add a second, weaker effect of the opposite sign, on Fz alone."""
    epochs, _ = simulate(n_a, n_b, effect=2, seed=seed)
    data = epochs.get_data()
    data[is_a(epochs), epochs.ch_names.index("Fz"), 25:28] -= 2.5e-6
    return with_data(epochs, data)


def test_ensemble_finds_both_effects_with_classes_of_one_to_ten():
    train, test = two_effects(0), two_effects(1, 200, 200)
    ensemble = GFPEnsembleSVM(random_state=0).fit(train, is_a(train))
    covered = np.flatnonzero(ensemble.coef_.any(axis=0))
    assert {17, 26} <= set(covered) <= {*range(13, 22), 25, 26, 27}
    assert ensemble.sensor_weights_[-1].argmax() == train.ch_names.index("Fz")
    assert ensemble.window_weights_.sum() == pytest.approx(1)
    assert recall_score(is_a(test), ensemble.predict(test), average=None).min() > 0.9


def test_ensemble_is_the_weighted_average_of_its_svms():
    epochs = two_effects(2, 30, 40)
    data, y = epochs.get_data(), is_a(epochs)
    ensemble = GFPEnsembleSVM(vote="predictive", random_state=0).fit(data, y)
    outputs = []
    for window, C in zip(ensemble.windows_, ensemble.C_, strict=True):
        means = data[..., window].mean(axis=2)
        svm = SpatiallyWeightedSVM(C, class_weight="balanced").fit(means, y)
        outputs.append(svm.decision_function(means))
    assert len(outputs) > 1
    assert_allclose(
        ensemble.decision_function(data), ensemble.window_weights_ @ outputs, atol=1e-6
    )


def test_a_window_is_measured_against_the_drift_around_it():
    def drifting(seed):
        epochs, _ = simulate(100, 100, effect=2, seed=seed)
        offsets = np.random.default_rng(seed).normal(0, 2e-6, (200, 16, 1))
        return epochs.get_data() + offsets, is_a(epochs)

    (X, y), (new, truth) = drifting(0), drifting(1)
    plain, corrected = (
        GFPEnsembleSVM([1], cv=2, cancel_drift=c, random_state=0).fit(X, y)
        for c in (False, True)
    )
    assert plain.windows_ == corrected.windows_
    areas = [roc_auc_score(truth, m.decision_function(new)) for m in (plain, corrected)]
    assert areas[0] < 0.9 and areas[1] > 0.97


def test_the_spatial_discriminant_finds_its_window():
    def biphasic(seed):
        epochs, _ = simulate(60, 60, seed=seed)
        data = epochs.get_data()
        return with_data(epochs, data - data.mean(axis=2, keepdims=True))

    train, test = biphasic(0), biphasic(1)
    found, whole = (
        SpatialDiscriminant(search=search).fit(train, is_a(train))
        for search in (None, False)
    )
    times = found.times_[found.window_]
    assert 0.05 < times[0] <= 0.12 <= times[-1] < 0.19
    assert whole.window_ == slice(0, 30)
    assert roc_auc_score(is_a(test), found.decision_function(test)) > 0.9
    assert found.transform(test).shape == (120, 30)


def test_votes_follow_the_predictive_values():
    # 80 hits, 20 misses, 30 false alarms and 70 correct rejections.
    expected = np.tan(2 * (80 / 110 - 0.5)) * np.tan(2 * (70 / 90 - 0.5))
    assert member_weight(0.8, 0.7) == pytest.approx(expected)
    assert member_weight(0.3, 0.6) == member_weight(1, 0) == 0


def test_without_an_effect_the_ensemble_says_so_and_is_at_chance():
    train, test = simulate(effect=0)[0], simulate(300, 300, effect=0, seed=1)[0]
    with pytest.warns(RuntimeWarning, match="No window passes"):
        ensemble = GFPEnsembleSVM(random_state=0).fit(train, is_a(train))
    assert ensemble.window_pvalues_.min() > 0.05
    assert abs(roc_auc_score(is_a(test), ensemble.decision_function(test)) - 0.5) < 0.08


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"Cs": []}, "Cs must be"),
        ({"cv": 1}, "cv must be"),
        ({"n_permutations": 5}, "at least 19"),
        ({"min_similarity": 90}, "min_similarity"),
        ({"tmin": 100}, "in seconds"),
    ],
)
def test_bad_settings_are_named(settings, message):
    epochs, _ = simulate(5, 5)
    with pytest.raises(ValueError, match=message):
        GFPEnsembleSVM(**settings).fit(epochs, is_a(epochs))
