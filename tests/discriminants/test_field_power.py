import numpy as np
from numpy.testing import assert_allclose

from mne_stbeamformer.core.nulls import shuffled_labels
from mne_stbeamformer.discriminants.math import field_power as gfp

SCALE = np.array([1.0, 2.0, 5.0])


def largest_power(trials, signs):
    difference = trials[signs > 0].mean(axis=0) - trials[signs < 0].mean(axis=0)
    return np.sqrt(((difference.T / SCALE) ** 2).mean(axis=1)).max()


def test_permuted_null_equals_a_loop():
    data = np.random.default_rng(0).normal(size=(9, 3, 7))
    signs = np.array([1, 1, 0, -1, -1, -1, 0, -1, 1])
    null = gfp.permuted_maxima(
        data, signs, np.diag(1 / SCALE), 30, np.random.default_rng(1)
    )
    draws = shuffled_labels(signs, 30, np.random.default_rng(1), signs != 0)
    assert not draws[:, signs == 0].any()
    assert_allclose(null, [largest_power(data, draw) for draw in draws])


def test_random_onset_null_equals_a_loop():
    data = np.random.default_rng(0).normal(size=(3, 200))
    starts, lags = np.r_[0:50, 120:190], np.arange(2, 11, 2)
    signs = np.array([1, 1, -1, -1, -1])
    recording = gfp.Continuous(data, starts, lags, np.arange(3))
    null = gfp.random_onset_maxima(
        recording, signs, np.diag(1 / SCALE), 30, np.random.default_rng(1)
    )
    for value, draw in zip(
        null, np.random.default_rng(1).choice(starts, (30, 5)), strict=True
    ):
        trials = np.array([data[:, start : start + 11] for start in draw])
        trials -= trials[..., :3].mean(axis=2, keepdims=True)
        assert_allclose(value, largest_power(trials[..., lags], signs))


def test_whitened_power_is_a_loaded_mahalanobis_distance():
    rng = np.random.default_rng(0)
    data = rng.normal(size=(3, 3)) @ rng.normal(size=(900, 3, 60)) + np.arange(60)
    trials = np.arange(900) % 3 > 0
    samples = np.hstack(data[trials] - data[trials].mean(axis=0))
    covariance = np.cov(samples, bias=True)
    covariance += 0.1 * np.median(np.linalg.eigvalsh(covariance)) * np.eye(3)
    transform = gfp.sensor_transform(data, np.zeros(3), trials, whiten=True)
    assert_allclose(transform.T @ transform, np.linalg.inv(covariance))


def test_windows_end_at_the_threshold_or_where_the_map_changes():
    maps = np.array([[3, 0, 2, 4, 2, 0, 0, 0, 2], [0, 0, 0, 0, 0, 2, 3, 0, 0.0]])
    null = np.linspace(0.5, 1, 19)
    assert gfp.passing_windows(maps, null, 0.05) == [
        slice(0, 1),
        slice(2, 7),
        slice(8, 9),
    ]
    assert gfp.passing_windows(maps, null, 0.05, 0.9)[1:3] == [slice(2, 5), slice(5, 7)]
    assert gfp.passing_windows(maps, 9 * null, 0.05) == []
    assert gfp.peak_window(np.array([1, 1, 1, 4, 5, 2, 1, 4, 1])) == slice(3, 5)


def test_noise_on_many_channels_does_not_split_a_steady_map():
    rng = np.random.default_rng(0)
    data, signs = rng.normal(size=(40, 300, 12)), np.repeat([1, -1], 20)
    data[:20] += 0.25 * rng.normal(size=(300, 1))
    null = gfp.permuted_maxima(data, signs, np.eye(300), 99, rng)
    maps = gfp.difference_wave(data, signs)
    assert np.corrcoef(maps.T)[0, 1] < 0.6
    assert gfp.passing_windows(maps, null, 0.05, 0.7) == [slice(0, 12)]
