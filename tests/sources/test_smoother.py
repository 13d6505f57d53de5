"""The smoother for any spectrum, against statsmodels' on the same state-space model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.fft import irfft
from scipy.signal import lfilter
from statsmodels.tsa.statespace.kalman_smoother import KalmanSmoother
from statsmodels.tsa.stattools import levinson_durbin

import mne_stbeamformer as stb
from mne_stbeamformer.sources.math.spectral.smoother import Smoother

# A damped oscillator, at a tenth of the sampling rate, in first-order noise.
RHYTHM, NOISE = np.array([2 * 0.95 * np.cos(0.2 * np.pi), -(0.95**2)]), 0.6
SHOCKS = np.array([0.1, 1.0])


def kalman(observed):
    system = KalmanSmoother(1, 3, 2)
    system.bind(observed.copy())
    system["design"], system["state_cov"] = [[1.0, 0, 1]], np.diag(SHOCKS)
    system["transition"] = [[*RHYTHM, 0], [1, 0, 0], [0, 0, NOISE]]
    system["selection"], system.tolerance = [[1.0, 0], [0, 0], [0, 1]], 0
    system.initialize_stationary()
    return system.smooth()


@pytest.mark.parametrize("causal", [False, True])
@pytest.mark.parametrize("n_times", [1, 7, 100, 5000])
def test_true_spectra_give_the_kalman_estimate_up_to_the_ends(n_times, causal):
    turn = np.exp(1j * np.linspace(0, np.pi, 4097))
    source = SHOCKS[0] / np.abs(1 - RHYTHM[0] * turn - RHYTHM[1] * turn**2) ** 2
    whole = source + SHOCKS[1] / np.abs(1 - NOISE * turn) ** 2
    weights = np.roll(irfft(source / whole), 150)[None, :301]
    reflections = levinson_durbin(irfft(whole)[:121], 120, isacov=True)[2][1:, None]
    observed = np.random.default_rng(0).standard_normal(n_times)
    found = np.empty((1, 1, n_times))
    smoother = Smoother.of(weights, reflections, causal)
    smoother.estimate(np.eye(1), observed[None, None], found)
    exact = kalman(observed)
    expected = exact.filtered_state if causal else exact.smoothed_state
    assert_allclose(found[0, 0], expected[0], atol=1e-8)


def test_fitted_smoother_comes_close_to_one_that_knows_the_model(in_noise, fixed):
    rng = np.random.default_rng(0)
    course = lfilter([np.sqrt(SHOCKS[0])], [1, *-RHYTHM], rng.standard_normal(20_000))
    raw, noise = (in_noise(fixed, part, NOISE, rng) for part in (course, 0 * course))
    stc, model = stb.dynamic_beamformer(
        raw, fixed, noise=noise, weight_norm=None, return_model=True
    )
    best = kalman(1e8 * model.weights[3] @ raw.get_data())
    for found, exact in [
        (stc, best.smoothed_state),
        (model.apply(raw, causal=True), best.filtered_state),
    ]:
        error = np.var(1e8 * found.data[3] - course)
        assert error < 1.25 * np.var(exact[0] - course)
    spread = np.std(stc.data[3] - 1e-8 * course)
    assert_allclose(model.get_map("standard_error").data[3], spread, rtol=0.15)
    # The peak of a pole of radius r is -log(r) / π cycles per sample wide.
    assert_allclose(model.get_map("frequency").data[3], 10, atol=0.3)
    assert_allclose(model.get_map("bandwidth").data[3], 1.63, rtol=0.25)
