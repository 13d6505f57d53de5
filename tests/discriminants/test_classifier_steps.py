"""Each step of the default classifier, on data that show what it is for."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import fft
from sklearn.metrics import roc_auc_score

from mne_stbeamformer.components.math.classifier import (
    drifts,
    patterns,
    steadied,
    steadying,
)
from mne_stbeamformer.components.math.noise.whitening import Whitening
from mne_stbeamformer.decoding import STLCMVClassifier

N_TIMES, N_CHANNELS = 50, 12
BUMP = np.exp(-0.5 * ((np.arange(N_TIMES) - 25) / 3) ** 2)
COSINES = fft.dct(np.eye(N_TIMES), norm="ortho")
WHITE = np.ones((N_TIMES, N_CHANNELS))


def trials(n, size, seed=0):
    """Return white noise, in which every second trial has a bump on one map."""
    y, wave = np.arange(n) % 2, size * np.outer(np.linspace(-1, 1, N_CHANNELS), BUMP)
    noise = np.random.default_rng(seed).normal(size=(n, *wave.shape))
    return noise + np.multiply.outer(y, wave), y, wave


def area(train, test):
    model = STLCMVClassifier().fit(*train[:2])
    return roc_auc_score(test[1], model.decision_function(test[0]))


def steadier(n_times, n_channels):
    noise = np.ones((n_times, n_channels))
    return steadying.Steadier(
        0 * noise.T, Whitening(np.eye(n_channels), None, noise), noise
    )


@pytest.mark.parametrize("shape", [(N_TIMES, N_CHANNELS), (N_CHANNELS, N_TIMES)])
def test_each_trial_is_divided_by_its_own_shrunk_covariance(shape):
    (n_times, n_channels), z = shape, np.random.default_rng(0).normal(size=shape)
    z[:, 0] *= 30
    found = steadier(*shape)(z.T[None])[0]
    z /= np.sqrt((np.sum(z**2) + 4) / (z.size + 4))
    loading = 2 + 4 * n_channels / n_times
    expected = z @ np.linalg.inv(z.T @ z / n_times + loading * np.eye(n_channels))
    assert_allclose(found, expected * (loading + max(1, n_channels / n_times)))


def test_a_trial_of_one_number_keeps_more_than_its_sign():
    values = np.linspace(-1, 1, 9)[:, None, None]
    assert np.all(np.diff(steadier(1, 1)(values).ravel()) > 0.1)


def test_a_loose_electrode_leaves_the_other_channels_their_say():
    train, (data, y, _) = trials(200, 0.6), trials(600, 0.6, 1)
    rng = np.random.default_rng(2)
    loose = data.copy()
    loose[np.arange(600), rng.integers(12, size=600)] *= 12
    assert area(train, (loose, y)) > area(train, (data, y)) - 0.1


def test_a_huge_trial_bends_neither_the_pattern_nor_the_noise():
    data, y, wave = trials(200, 1.0)
    clean = STLCMVClassifier().fit(data, y)
    data[3] += 1e4 * np.random.default_rng(1).normal(size=wave.shape).cumsum(axis=1)
    spoilt = STLCMVClassifier().fit(data, y)
    for name in "patterns_", "filters_":
        pair = [getattr(model, name).ravel() for model in (clean, spoilt)]
        assert np.corrcoef(pair)[0, 1] > 0.95


def test_the_pattern_has_the_size_of_the_response():
    data, y, wave = trials(400, 0.6)
    found = STLCMVClassifier().fit(data, y).patterns_[0]
    assert np.vdot(found, wave) / np.vdot(wave, wave) == pytest.approx(1, abs=0.15)


def test_a_component_of_varying_size_is_cancelled_though_it_overlaps():
    def with_rival(n, seed):
        data, y, wave = trials(n, 0.8, seed)
        rival = wave + np.outer(np.cos(np.arange(N_CHANNELS)), np.roll(BUMP, 8))
        sizes = 0.8 * np.random.default_rng(seed + 9).normal(size=n)
        return data + np.multiply.outer(sizes, rival), y

    assert area(with_rival(600, 0), with_rival(1000, 1)) > 0.9


def test_drifts_are_found_despite_an_artefact_and_noise_has_none():
    data, _, _ = trials(100, 0)
    assert not len(drifts.Drifts.of(data).gains)
    ramp = np.linspace(-1, 1, N_TIMES)
    data += 10 * np.random.default_rng(1).normal(size=(100, N_CHANNELS, 1)) * ramp
    data[0, 0] += 1e4 * (ramp + ramp**2)
    found = drifts.Drifts.of(data)
    assert np.linalg.norm(found.damp(ramp)) < 0.05 * np.linalg.norm(ramp)
    assert np.linalg.norm(found.damp(ramp**2)) > 0.95 * np.linalg.norm(ramp**2)


def test_denoising_keeps_the_responses_map_and_frequencies():
    wave = 9 * np.outer(COSINES.T @ BUMP, np.eye(N_CHANNELS)[0])
    mean = wave + np.random.default_rng(0).normal(size=wave.shape)
    kept = patterns.denoise(mean, 1, WHITE, COSINES)
    assert np.vdot(kept, wave) / np.vdot(wave, wave) > 0.4
    assert np.sum(kept[:12, 1:] ** 2) < 0.05 * np.sum(mean[:12, 1:] ** 2)
    assert np.sum(kept[25:, 0] ** 2) < 0.05 * np.sum(mean[25:, 0] ** 2)


def test_moments_without_a_response_are_turned_down():
    # An impulse holds all frequencies alike, so only the choice of moments is left.
    samples = np.zeros((N_TIMES, N_CHANNELS))
    samples[25, 0], samples[5, 0] = 100, 1
    kept = COSINES @ patterns.denoise(COSINES.T @ samples, 1, WHITE, COSINES)
    assert kept[25, 0] > 80 and abs(kept[5, 0]) < 0.1


def test_a_moment_beside_the_response_is_trusted_with_it():
    samples = np.zeros((N_TIMES, N_CHANNELS))
    samples[25, 0], samples[27, 0] = 100, 1
    kept = COSINES @ patterns.denoise(COSINES.T @ samples, 1, WHITE, COSINES)
    assert kept[27, 0] > 0.7


def test_axes_that_are_quiet_in_the_noise_need_more_proof():
    noise = WHITE * np.where(np.arange(N_TIMES) < 25, 1, 0.1)[:, None]
    wave = 10 * np.sqrt(noise) * np.eye(N_CHANNELS)[0]
    share = patterns.denoise(wave, 1, noise, np.eye(N_TIMES))[:, 0] / wave[:, 0]
    assert share[40] < 0.3 * share[10]


def test_the_borrowed_pattern_is_the_dense_posterior_mean():
    rng = np.random.default_rng(0)
    others, mean = rng.normal(size=(3, 5, 4)), rng.normal(size=(5, 4))
    others[0] *= 10
    found = patterns.Borrowed(others, np.full((5, 4), 30.0))(mean, 6)
    energy = np.sum(others**2) / 3
    others *= np.sqrt(energy) / np.linalg.norm(others, axis=(1, 2), keepdims=True)
    prior = np.kron(sum(w @ w.T for w in others), sum(w.T @ w for w in others))
    prior *= 2 * energy / np.trace(prior)
    start = 0.7 * others.mean(axis=0).ravel()
    step = prior @ np.linalg.solve(prior + 5 * np.eye(20), mean.ravel() - start)
    assert_allclose(found.ravel(), start + step)


def test_other_people_are_trusted_until_held_out_scores_say_otherwise():
    y = np.arange(100) % 2
    good = np.outer(2 * y - 1 + np.random.default_rng(0).normal(size=100), [-1, 1])
    own, others = steadied._shares(np.array([good, good]), y)
    assert others == pytest.approx(np.e**2 * own)
    own, others = steadied._shares(np.array([good, -good]), y)
    assert others < 1e-3 * own


def test_other_people_make_up_for_six_trials():
    others = [STLCMVClassifier().fit(*trials(300, 0.7, seed)[:2]) for seed in (1, 2)]
    new, y, _ = trials(400, 0.7, 3)
    areas = [
        roc_auc_score(y, model.fit(*trials(6, 0.7, seed)[:2]).decision_function(new))
        for model in [STLCMVClassifier(others=others)]
        for seed in range(4, 14)
    ]
    assert np.mean(areas) > 0.85
