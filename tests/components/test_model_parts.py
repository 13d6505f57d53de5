"""Each part of the prior and of the noise model does the job that it is there for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_stbeamformer as stb
from mne_stbeamformer.components.math.lcmv import Recipe, unit_gain_weights
from mne_stbeamformer.components.math.noise.background import Background, Kronecker
from mne_stbeamformer.components.math.noise.cosines import from_cosines, to_cosines
from mne_stbeamformer.components.math.noise.covariance import fit_auto
from mne_stbeamformer.components.math.noise.layout import Layout
from mne_stbeamformer.components.math.prior import Timing, cosine_count, prior_shapes
from mne_stbeamformer.components.math.shapes import Shapes
from mne_stbeamformer.core.residuals import Residuals

TIMES, WINDOW, SITES = np.arange(100) / 100, slice(40, 61), np.array([1, 4])
COUNT = cosine_count(1.0, 0.21)


@pytest.fixture(scope="module")
def background():
    mixing = np.random.default_rng(0).normal(size=(6, 4))
    return Kronecker(mixing @ mixing.T, np.eye(COUNT))


@pytest.fixture(scope="module")
def prior(background):
    drawing = np.outer(np.arange(6), to_cosines(np.hanning(100) ** 20, COUNT))
    timing = Timing(TIMES, 100.0, WINDOW)
    return prior_shapes(background, np.ones(6), timing, SITES, [drawing])


def test_the_cosines_keep_15_hz_and_drop_25():
    waves = np.hanning(100) * np.sin(2 * np.pi * np.array([[15], [25]]) * TIMES)
    slow = from_cosines(to_cosines(waves, cosine_count(1.0, 0.21)), 100)
    kept = slow.var(axis=1) / waves.var(axis=1)
    assert_allclose(kept, [1, 0], atol=0.01)


def test_the_prior_is_smooth_near_the_window_and_has_few_courses(prior):
    courses = from_cosines(prior.courses, 100)
    covariance = courses.T @ courses
    lags = np.arange(7)
    kernel = np.exp(-0.5 * (lags / 3) ** 2)
    assert_allclose(covariance[47, 47 + lags] / covariance[47, 47], kernel, atol=0.05)
    variance = np.diag(covariance)
    assert variance[:30].max() < 0.01 * variance[50] > variance[71:].max()
    assert len(courses) <= 10


def test_no_map_is_ruled_out_although_the_background_lacks_some(prior):
    assert np.linalg.matrix_rank(prior.maps[: prior.counts[0]], tol=1e-3) == 6


def test_the_prior_expects_an_effect_far_below_one_trials_noise(prior, background):
    smooth = prior.combine(np.eye(prior.counts.sum(), len(prior)))
    trial = np.trace(background.spatial) * COUNT * 0.21
    assert np.sum(smooth**2) / trial == pytest.approx(0.02, rel=0.05)
    assert_allclose(np.sum(prior.others**2, (1, 2)), np.sum(smooth**2) / 2)


def test_the_filter_of_the_last_guide_is_the_window_mean(prior, background):
    weights = np.zeros((6, 100))
    weights[SITES, WINDOW] = 1
    pattern, guide = background.spatial @ weights, from_cosines(prior.others[-1], 100)
    assert np.corrcoef(pattern.ravel(), guide.ravel())[0, 1] > 0.95


def test_simplifying_weighs_each_singular_value_by_its_share():
    random = np.random.default_rng(0)
    courses, maps, guide = (random.normal(size=s) for s in [(3, 3), (5, 5), (3, 5)])
    shapes = Shapes(courses, maps, np.full(3, 5), (maps.T @ guide.T @ courses)[None])
    coefficients = random.normal(size=(1, 16))
    pairs = coefficients[0, :15].reshape(3, 5) + coefficients[0, 15] * guide
    left, values, right = np.linalg.svd(pairs, full_matrices=False)
    expected = np.append(left * values**2 / values[0] @ right, 0)
    assert_allclose(shapes.simplified(coefficients)[0], expected, atol=1e-10)


def test_a_faint_groups_template_is_one_map_times_one_course():
    people = stb.simulation.simulate_erp_study(4, 40, sizes=[0.6] * 4, rng=0)
    window = dict(tmin=0.3, tmax=0.5, roi="Cz")
    study = stb.fit_study(
        [own.epochs for own in people], contrast=("present", "absent"), **window
    )
    energies = np.linalg.svd(study.template.data, compute_uv=False) ** 2
    assert energies[0] > 0.98 * energies.sum()


def test_the_floor_forgives_an_error_where_the_noise_is_faint():
    random, loudness = np.random.default_rng(0), np.array([1, 1, 1, 0.003])[:, None]
    noise = fit_auto(Residuals.of(loudness * random.normal(size=(200, 4, 5))), Layout())
    truth = np.outer([1, 1, 1, 0], np.ones(5))
    weights = unit_gain_weights(noise, (truth + [[0], [0], [0], [0.05]])[None])
    # The plain inverse covariance would read 3 / (3 + (0.05 / 0.003)²), or 0.01.
    assert 0.9 < np.vdot(weights, truth) <= 1


def test_a_rhythm_on_one_map_gets_a_variance_of_its_own():
    random, variances = np.random.default_rng(0), np.outer(*2 * [1.5 ** np.arange(6)])
    variances[-1, -1] *= 4
    trials = np.sqrt(variances) * random.normal(size=(160, 6, 6))
    found = Background.fit(Residuals.of(trials), Layout()).axes.variance
    # Any product of space and time has a cross ratio of 1.
    assert found[-1, -1] * found[:-1, :-1].sum() > 1.5 * (
        found[-1, :-1].sum() * found[:-1, -1].sum()
    )


def test_the_sample_covariance_cancels_a_component_that_is_no_product():
    random = np.random.default_rng(0)
    other, own = random.normal(size=(2, 6, 8))
    trials = (
        random.normal(size=(200, 6, 8)) + 5 * random.normal(size=(200, 1, 1)) * other
    )
    noise = fit_auto(Residuals.of(trials), Layout())
    assert abs(np.vdot(unit_gain_weights(noise, (own + other)[None]), other)) < 0.02


def test_many_loud_trials_do_not_own_the_background():
    trials = np.random.default_rng(0).normal(size=(160, 6, 8))
    trials[::3, 0] *= 30
    spatial = Background.fit(Residuals.of(trials), Layout()).covariance.spatial
    # As they are, they would give the first channel 300 times the others' variance.
    assert spatial[0, 0] < 15 * spatial[1, 1]


def test_loud_trials_do_not_own_the_sample_covariance():
    random = np.random.default_rng(0)
    trials, template = random.normal(size=(100, 6, 8)), random.normal(size=(1, 6, 8))
    trials[::4] *= 30
    weights = unit_gain_weights(fit_auto(Residuals.of(trials), Layout()), template)
    # In white noise, the best filter is the template itself.
    assert np.sum(weights**2) * np.sum(template**2) < 1.25


def test_folds_share_a_whitening_only_if_it_cancels_little_of_a_trial():
    trials = np.random.default_rng(0).normal(size=(1000, 6, 8))
    assert Recipe().may_share(Residuals.of(trials))
    assert not Recipe().may_share(Residuals.of(trials[:50]), restores=True)


def test_one_persons_effect_keeps_its_size_if_folds_share_a_whitening(monkeypatch):
    def effect(epochs):
        settings = dict(contrast=("present", "absent"), tmin=0.3, tmax=0.5, roi="Cz")
        means = stb.fit_study(epochs, **settings).table.groupby("side")["amplitude"]
        return means.mean().diff().iloc[-1]

    people = [stb.simulation.simulate_erp(180, rng=seed).epochs for seed in range(6)]
    shared = [*map(effect, people)]
    monkeypatch.setattr(Recipe, "may_share", lambda *_, **__: False)
    apart = [*map(effect, people)]
    assert not np.allclose(shared, apart)
    assert np.mean(shared) == pytest.approx(np.mean(apart), rel=0.02)


def test_the_background_comes_from_a_sample_of_the_whole_recording():
    pilot = Residuals.of(np.arange(1001.0)[:, None, None]).pilot().ravel()
    assert len(pilot) < 200 and np.ptp(pilot) == pytest.approx(1000)
