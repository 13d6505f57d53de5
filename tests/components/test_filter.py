import re
import tracemalloc
from pathlib import Path

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from sklearn.covariance import OAS, LedoitWolf

import mne_stbeamformer as stb
from mne_stbeamformer.components.math.noise import covariance
from mne_stbeamformer.components.math.noise.covariance import COVARIANCES

SETTINGS = [
    {},
    {"cov": "oas"},
    {"cov": "structured"},
    {"center": "condition"},
    {"method": "chained"},
    {"cov": LedoitWolf(), "picks": ["Cz", "Pz", "Fz", "C3"]},
]


def random_data(shape, seed=0, offset=0.0):
    random = np.random.default_rng(seed)
    info = mne.create_info(shape[1], 100.0, "eeg")
    data = random.normal(size=(shape[1],) * 2) @ random.normal(size=shape).cumsum(2)
    template = mne.EvokedArray(1e-6 * random.normal(size=shape[1:]), info)
    return mne.EpochsArray(1e-6 * (data + offset), info), template


def dense_filter(estimator, features, template):
    weights = np.linalg.solve(estimator.fit(features).covariance_, template.ravel())
    return weights / (weights @ template.ravel())


def assert_close(actual, expected, tolerance=1e-8):
    assert_allclose(actual, expected, rtol=0, atol=tolerance * np.abs(expected).max())


def later(template, samples):
    moved = template.copy()
    moved.data = np.roll(template.data, samples, axis=1)
    return moved


@pytest.mark.parametrize("offset", [0, 1e4])
@pytest.mark.parametrize("shape", [(40, 8, 20), (300, 4, 10), (5, 12, 1), (30, 1, 50)])
def test_oas_equals_the_dense_formula(shape, offset):
    epochs, template = random_data(shape, offset=offset)
    expected = dense_filter(
        OAS(), epochs.get_data().reshape(shape[0], -1), template.data
    )
    assert_close(
        stb.make_st_lcmv(epochs, template, cov="oas").weights.data.ravel(), expected
    )


def test_oas_equals_the_dense_formula_on_the_rank_deficient_n400(n400, priming):
    n400.crop(0.2, 0.6)
    template = stb.make_template(n400, **priming)
    expected = dense_filter(OAS(), n400.get_data().reshape(200, -1), template.data)
    filters = stb.make_st_lcmv(n400, template, cov="oas")
    assert filters.settings["rank"] == 28
    features = n400.get_data().reshape(200, -1)
    assert_close(features @ filters.weights.data.ravel(), features @ expected)


def test_centring_by_condition_equals_the_dense_formula(person):
    epochs = person.epochs.pick(range(24, 32))
    data = epochs.get_data().reshape(120, -1)
    for value in (0, 1):
        data[person.amplitudes == value] -= data[person.amplitudes == value].mean(0)
    filters = stb.make_st_lcmv(epochs, person.template, cov="oas", center="condition")
    expected = dense_filter(OAS(), data, person.template.data[24:])
    assert_close(filters.weights.data.ravel(), expected)


def test_an_estimator_equals_the_dense_formula_and_stays_unfitted():
    epochs, template = random_data((40, 5, 12))
    estimator = LedoitWolf()
    filters = stb.make_st_lcmv(epochs, template, cov=estimator)
    expected = dense_filter(
        LedoitWolf(), epochs.get_data().reshape(40, -1), template.data
    )
    assert_close(filters.weights.data.ravel(), expected)
    assert not hasattr(estimator, "covariance_")


def test_structured_equals_its_dense_form():
    epochs, template = random_data((60, 5, 12))
    data = epochs.get_data() - epochs.get_data().mean(0)
    variance, u = np.linalg.eigh(np.einsum("nct,ndt->cd", data, data))
    white = (u / np.sqrt(variance)).T @ data
    v = np.linalg.eigh(np.einsum("nct,ncs->ts", white, white))[1]
    cells = (u.T @ data @ v).var(0)
    whitener = np.kron(u, v) / np.sqrt(cells + 0.1 * cells.mean()).ravel()
    expected = whitener @ dense_filter(
        OAS(), data.reshape(60, -1) @ whitener, template.data.ravel() @ whitener
    )
    filters = stb.make_st_lcmv(epochs, template, cov="structured")
    assert_close(filters.weights.data.ravel(), expected)


def test_chained_equals_equations_6_to_10(person):
    data = person.epochs.get_data() - person.epochs.get_data().mean(0)
    scalp_map, course = person.template.data[:, 20], person.template.data[-1] / 1e-6
    spatial = dense_filter(OAS(), data.transpose(0, 2, 1).reshape(-1, 32), scalp_map)
    temporal = dense_filter(OAS(), spatial @ data, course)
    filters = stb.make_st_lcmv(person.epochs, person.template, method="chained")
    assert_close(filters.weights.data, np.outer(spatial, temporal))


@pytest.mark.parametrize("settings", SETTINGS)
def test_a_template_gives_one_and_the_others_zero(person, settings):
    shapes = [later(person.template, samples) for samples in (0, 3, -6)]
    templates = {"early": shapes[0], "late": shapes[1]}
    filters = stb.make_st_lcmv(person.epochs, templates, nulls=shapes[2], **settings)
    gains = [stb.apply_st_lcmv(shape, filters).data[:, 0] for shape in shapes]
    assert_allclose(gains, np.eye(3, 2), atol=1e-9)
    assert stb.apply_st_lcmv(shapes[0], filters).ch_names == ["early", "late"]


@given(
    shape=st.tuples(st.integers(3, 40), st.integers(1, 6), st.integers(1, 12)),
    cov=st.sampled_from(["auto", "oas", "structured"]),
    exponent=st.integers(-12, 12),
)
def test_any_shape_has_unit_gain_in_any_unit(shape, cov, exponent):
    epochs, template = random_data(shape)
    filters = stb.make_st_lcmv(epochs, template, cov=cov)
    assert stb.apply_st_lcmv(template, filters).data.item() == pytest.approx(1)
    template.data *= 10.0**exponent
    scaled = mne.EpochsArray(epochs.get_data() * 10.0**exponent, epochs.info)
    other = stb.make_st_lcmv(scaled, template, cov=cov)
    assert_close(other.weights.data * 10.0**exponent, filters.weights.data, 1e-6)


def sensitivity(people, **settings):
    scores = []
    for person in people:
        filters = stb.make_st_lcmv(person.epochs[:200], person.template, **settings)
        output = stb.apply_st_lcmv(person.epochs[200:], filters).get_data().ravel()
        scores.append(np.corrcoef(output, person.amplitudes[200:])[0, 1] ** 2)
    return np.mean(scores)


@pytest.mark.parametrize(("noise", "margin"), [(3, 0.15), (40, 0.0)])
def test_the_default_beats_the_papers_filter(noise, margin):
    people = stb.simulation.simulate_erp_study(4, structured_noise=noise, rng=0)
    default = sensitivity(people)
    assert default > sensitivity(people, cov="oas") + margin
    assert sensitivity(people, center="condition") > default


def test_a_few_wild_trials_do_not_spoil_the_default():
    people = stb.simulation.simulate_erp_study(3, rng=0)
    clean = sensitivity(people)
    for person in people:
        wild = np.random.default_rng(0).normal(0, 3e-5, (6, 32, 51)).cumsum(2)
        person.epochs.get_data(copy=False)[:6] += wild
    with pytest.warns(RuntimeWarning, match="6 trials are outliers"):
        assert sensitivity(people) > clean - 0.02


@pytest.mark.parametrize("cov", ["auto", "oas", "structured"])
def test_306_channels_need_no_features_by_features_matrix(cov):
    epochs, template = random_data((400, 306, 40))
    tracemalloc.start()
    stb.make_st_lcmv(epochs, template, cov=cov)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2 * epochs.get_data(copy=False).nbytes


def test_a_rank_limit_is_kept(person):
    filters = stb.make_st_lcmv(person.epochs, person.template, rank={"eeg": 10})
    assert np.linalg.matrix_rank(filters.weights.data, rtol=1e-9) == 10


@pytest.mark.parametrize("name", ["method", "cov", "center", "rank"])
def test_a_wrong_option_lists_the_right_ones(person, name):
    with pytest.raises(ValueError, match=f"{name}.* must be .*'typo'"):
        stb.make_st_lcmv(person.epochs, person.template, **{name: "typo"})


def test_the_recipe_for_a_new_covariance_works(person, vertex, monkeypatch):
    guide = (Path(__file__).parents[2] / "CONTRIBUTING.md").read_text(encoding="utf-8")
    names = dict(vars(covariance))
    exec(re.search(r"(?s)```python\n(def fit_fixed.*?)```", guide)[1], names)
    monkeypatch.setitem(COVARIANCES, "fixed", names["fit_fixed"])
    epochs, template = person.epochs.crop(0.3, 0.5), person.template.crop(0.3, 0.5)
    sample = np.cov(epochs.get_data().reshape(120, -1).T)
    expected = np.linalg.solve(
        sample + np.diag(sample).mean() * np.eye(len(sample)), template.data.ravel()
    )
    weights = stb.make_st_lcmv(epochs, template, cov="fixed").weight_data.ravel()
    assert_allclose(weights, expected / (expected @ template.data.ravel()), rtol=1e-6)
    table = stb.compute_amplitudes(epochs, **vertex, cov="fixed")
    assert table["amplitude"].corr(table["true_amplitude"]) > 0.6


def test_an_average_of_decimated_epochs_is_not_corrected_twice():
    data = np.random.default_rng(0).normal(0, 1e-5, (40, 6, 150))
    info = mne.create_info(6, 150.0, "eeg")
    epochs = mne.EpochsArray(data, info, tmin=-0.2, baseline=(None, 0))
    epochs.decimate(3, verbose="error")
    template = stb.make_template(epochs, refine=False)
    assert_allclose(stb.make_st_lcmv(epochs, template).template.data, template.data)
    template.data[:] += 1e-4
    corrected = stb.make_st_lcmv(epochs, template).template.data
    assert_allclose(corrected, template.apply_baseline((None, 0)).data, atol=1e-12)
