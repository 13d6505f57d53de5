import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import toeplitz
from scipy.signal import lfilter
from statsmodels.tsa.statespace.sarimax import SARIMAX

from mne_stbeamformer.sources.math.ar_fit import filter_spectra, fit_dynamics
from mne_stbeamformer.sources.math.ar_smoother import Dynamics, estimate_states


def noisy_ar(rng, coefficient, noise, *shape):
    shocks = rng.standard_normal(shape)
    shocks[..., 0] /= np.sqrt(1 - coefficient**2)
    source = lfilter([1], [1, -coefficient], shocks)
    return source + np.sqrt(noise) * rng.standard_normal(shape)


@given(
    st.floats(0.2, 0.999),
    st.floats(-6, 7),
    st.lists(st.integers(1, 90), min_size=1, max_size=3),
    st.booleans(),
)
def test_states_equal_dense_gaussian_conditioning(a, log_noise, lengths, causal):
    noise, edges = 10**log_noise, np.cumsum([0, *lengths])
    observed = np.random.default_rng(0).standard_normal(edges[-1])
    segments = list(map(slice, edges[:-1], edges[1:]))
    states = observed[:, None].copy()
    dynamics = Dynamics(np.array([a]), np.ones(1), np.array([noise]))
    estimate_states(states, dynamics, segments, causal)

    def condition(z):
        prior = toeplitz(a ** np.arange(len(z))) / (1 - a**2)
        return prior @ np.linalg.solve(prior + noise * np.eye(len(z)), z)

    for segment in segments:
        z = observed[segment]
        expected = condition(z)
        if causal:
            expected = [condition(z[: t + 1])[-1] for t in range(len(z))]
        assert_allclose(
            states[segment, 0], expected, atol=1e-8 * np.max(np.abs(expected))
        )


def fit(segments):
    return fit_dynamics(filter_spectra(np.eye(1), np.eye(1), list(segments)))


@pytest.mark.parametrize(("a", "noise"), [(0.95, 10), (0.7, 1), (0.99, 0.5)])
def test_fit_reaches_the_exact_maximum_likelihood(a, noise):
    z = noisy_ar(np.random.default_rng(1), a, noise, 3000)
    found = fit([z[None]])
    exact = SARIMAX(z, order=(1, 0, 0), measurement_error=True)
    best = exact.fit([a, noise, 1], disp=False).llf
    ours = [found.coefficient[0], found.noise[0], found.innovation[0]]
    # Half a unit of log-likelihood is one standard error.
    assert exact.loglike(ours) > best - 0.5


def test_short_epochs_pool_to_the_true_parameters():
    found = fit(noisy_ar(np.random.default_rng(2), 0.9, 2.0, 1500, 1, 60))
    assert_allclose(found.coefficient, 0.9, atol=0.01)
    assert_allclose([found.innovation, found.noise], [[1], [2]], rtol=0.1)


def test_white_activity_counts_as_noise_and_silence_stays_zero():
    data = np.random.default_rng(3).standard_normal((50, 5000))
    data[0] = 0
    found = fit_dynamics(filter_spectra(np.eye(50), np.eye(50), [data]))
    assert found.variance[0] == found.noise[0] == 0
    assert np.all(found.variance[1:] < found.noise[1:] / 3)
