import pickle

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.covariance import OAS
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import log_loss, roc_auc_score
from sklearn.model_selection import GridSearchCV, PredefinedSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

import mne_stbeamformer as stb
from mne_stbeamformer.decoding import STLCMV, STLCMVClassifier


def cross_fits(estimator):
    checks = ["check_transformer_general", "check_transformer_data_not_an_array"]
    reason = "fit_transform cross-fits, so it is not fit().transform()."
    return dict.fromkeys(checks if isinstance(estimator, STLCMV) else [], reason)


@parametrize_with_checks(
    [STLCMV(), STLCMVClassifier(), STLCMVClassifier(cov="oas")],
    expected_failed_checks=cross_fits,
)
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_the_transformer_equals_the_functions(person):
    train, test = person.epochs[:80], person.epochs[80:]
    filters = stb.make_st_lcmv(train, person.template)
    expected = stb.apply_st_lcmv(test, filters).get_data()[..., 0]
    assert_allclose(
        STLCMV(person.template).fit(train).transform(test), expected, atol=1e-9
    )
    on_arrays = STLCMV(person.template.data).fit(train.get_data())
    assert_allclose(on_arrays.transform(test.get_data()), expected, atol=1e-9)


def test_it_equals_them_with_a_baseline_an_artefact_and_any_rate(person):
    epochs = person.epochs.resample(80).crop(0, 0.7).apply_baseline((0, 0.3))
    epochs.get_data(copy=False)[7, 3, 40:] += 0.01
    template = person.template.resample(80).crop(0, 0.7)
    with pytest.warns(RuntimeWarning, match="1 trials are outliers"):
        filters = stb.make_st_lcmv(epochs, template)
    on_arrays = STLCMV(filters.template_data, sfreq=80, cv=PredefinedSplit([0, 1] * 60))
    for model, X in (STLCMV(template), epochs), (on_arrays, epochs.get_data()):
        with pytest.warns(RuntimeWarning, match="1 trials are outliers"):
            assert model.fit_transform(X).shape == (120, 1)
        assert_allclose(model.filters_, filters.weight_data, rtol=0, atol=1e-3)


def test_learned_templates_read_each_class_at_its_true_size():
    rng, y = np.random.default_rng(0), np.arange(3600) % 3
    courses = np.exp(-0.5 * ((np.arange(30) - [[10], [18]]) / 3) ** 2)
    waves = 0.5 * rng.normal(size=(2, 6, 1)) * courses[:, None]
    data = rng.normal(size=(3600, 6, 30)) + np.concatenate([0 * waves[:1], waves])[y]
    model = STLCMV().fit(data[:600], y[:600])
    new, y = model.transform(data[600:]), y[600:]
    found = [new[y == k, k - 1].mean() - new[y == 0, k - 1].mean() for k in (1, 2)]
    assert_allclose(found, 1, atol=0.15)
    assert_allclose(np.sum(model.filters_ * model.patterns_, axis=(1, 2)), 1)
    for pattern, wave in zip(model.patterns_, waves, strict=True):
        assert np.corrcoef(pattern.ravel(), wave.ravel())[0, 1] > 0.9


def test_it_learns_the_real_n400_as_well_as_compute_amplitudes(n400, priming):
    y = n400.events[:, 2] == n400.event_id["unrelated"]
    expected = roc_auc_score(y, stb.compute_amplitudes(n400, **priming)["amplitude"])
    model = STLCMV(tmin=priming["tmin"], tmax=priming["tmax"], roi=priming["roi"])
    assert roc_auc_score(y, model.fit_transform(n400, y)) > max(expected - 0.02, 0.74)


def test_a_window_that_cannot_guide_is_refused(person):
    epochs, y = person.epochs, person.amplitudes
    for model, X, match in [
        (STLCMV(person.template, roi="Cz"), epochs, "guide a template"),
        (STLCMV(cov="oas", tmin=0.3), epochs, "guide a template"),
        (STLCMV(tmin=300, tmax=500), epochs, "in seconds"),
        (STLCMV(roi="Cz"), epochs.get_data(), "no channel names"),
        (STLCMV(tmin=0.3), epochs.get_data(), "needs sfreq"),
        (STLCMV(sfreq=0), epochs.get_data(), "rate in hertz"),
    ]:
        with pytest.raises(ValueError, match=match):
            model.fit(X, y)


def test_fit_transform_gives_what_new_trials_would(person):
    data, random = person.epochs.get_data(), np.random.default_rng(0)
    given = STLCMV(person.template.data, cov="oas")
    slope = np.polyfit(person.amplitudes, given.fit_transform(data)[:, 0], 1)[0]
    assert 0.85 < slope < 1.15
    assert np.polyfit(person.amplitudes, given.transform(data)[:, 0], 1)[0] < 0.3
    data = data[:, ::4]
    labellings = [random.permutation(120) % 2 for _ in range(6)]
    r = [np.corrcoef(STLCMV().fit_transform(data, y).T, y)[0, 1] for y in labellings]
    assert abs(np.mean(r)) < 0.12
    y = labellings[0]
    assert np.corrcoef(STLCMV().fit(data, y).transform(data).T, y)[0, 1] > 0.5


def test_oas_is_shrinkage_lda(person):
    data, y = person.epochs.get_data()[:, -6:, 10:30], person.amplitudes == 1
    flat = data.reshape(120, -1)
    means = np.array([flat[~y].mean(0), flat[y].mean(0)])
    expected = np.linalg.solve(
        OAS().fit(flat - means[1 * y]).covariance_, means[1] - means[0]
    )
    model = STLCMVClassifier(cov="oas").fit(data, y)
    assert_allclose(
        model.filters_.ravel(), expected / (expected @ (means[1] - means[0])), rtol=1e-6
    )


def test_pipelines_and_searches_on_epochs(person):
    epochs, y = person.epochs, person.amplitudes
    pipeline = make_pipeline(STLCMV(person.template), LogisticRegression())
    assert cross_val_score(pipeline, epochs, y, cv=3, scoring="roc_auc").mean() > 0.9
    search = GridSearchCV(
        STLCMVClassifier(), {"cov": ["oas", "auto"]}, cv=3, scoring="roc_auc"
    )
    model = search.fit(epochs, y).best_estimator_
    assert model.cov == "auto"
    for copy in (
        pickle.loads(pickle.dumps(model)),
        clone(model).fit(epochs.get_data(), y),
    ):
        assert_allclose(
            copy.decision_function(epochs.get_data()), model.decision_function(epochs)
        )


def test_probabilities_are_calibrated_and_the_pattern_is_denoised():
    truth = (np.arange(1500) % 5 == 0).astype(float)
    person = stb.simulation.simulate_erp(
        1500, amplitudes=truth, unstructured_noise=2, rng=0
    )
    data = person.epochs.get_data()
    model = STLCMVClassifier().fit(data[:500], truth[:500])
    log_odds = model.decision_function(data[500:])[:, None]
    recalibrated = LogisticRegression(C=1e6).fit(log_odds, truth[500:])
    ideal = log_loss(truth[500:], recalibrated.predict_proba(log_odds))
    assert log_loss(truth[500:], model.predict_proba(data[500:])) < ideal + 0.02
    plain = data[:500][truth[:500] == 1].mean(0) - data[:500][truth[:500] == 0].mean(0)
    errors = [
        np.linalg.norm(p - person.template.data) for p in (model.patterns_[0], plain)
    ]
    assert errors[0] < errors[1]


def test_three_classes():
    truth = np.tile([0.0, 2.0, -2.0], 100)
    data = stb.simulation.simulate_erp(300, amplitudes=truth, rng=0).epochs.get_data()
    y = np.tile(["none", "up", "down"], 100)
    model = STLCMVClassifier().fit(data[:150], y[:150])
    assert model.score(data[150:], y[150:]) > 0.9
    assert model.filters_.shape == model.patterns_.shape == (3, 32, 51)
    assert STLCMV().fit_transform(data[:, ::4], y).shape == (300, 2)


def test_it_beats_the_papers_filter_on_a_real_p300(recording):
    epochs = mne.read_epochs(recording("p300_invaders") / "sub-01-epo.fif")
    y = epochs.events[:, 2] == epochs.event_id["target"]
    ours, paper = (
        cross_val_score(model, epochs.get_data(), y, cv=3, scoring="roc_auc").mean()
        for model in (
            STLCMVClassifier(),
            make_pipeline(STLCMV(cov="oas"), LogisticRegression()),
        )
    )
    assert ours > paper + 0.03
