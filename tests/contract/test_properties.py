"""Invariances, for orders, units and mixtures that Hypothesis draws."""

import mne
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mne_stbeamformer as stb
from tests.contract.cases import CASES, CONTRASTED, assert_same, numbers
from tests.contract.scenes import CONTRAST, N_CHANNELS, Scene

quick_cases = st.sampled_from([case for case in CASES if not case.is_slow])
weights = st.floats(0.01, 100) | st.floats(-100, -0.01)


@given(quick_cases, st.permutations(range(N_CHANNELS)))
def test_any_order_of_channels(case, order):
    assert_same(case, case.scene(order=tuple(order)))


@given(quick_cases, st.floats(-12, 12))
def test_any_unit(case, exponent):
    assert_same(case, case.scene(unit=10**exponent))


def amplitudes(scene):
    filters = stb.make_st_lcmv(scene.training, scene.template, tmin=0.1, tmax=0.5)
    return lambda epochs: stb.apply_st_lcmv(epochs, filters, output="sliding")


def discriminating_component(scene):
    model = stb.make_discriminator(scene.training, **CONTRASTED)
    return lambda e: numbers(stb.apply_discriminator(e, model)) - model.intercept


def difference_wave(scene):
    return lambda epochs: stb.make_template(epochs, CONTRAST, refine=False)


def projection(scene):
    return lambda epochs: stb.sensor_projection(epochs, scene.labels)


def linear_sources(scene):
    _, model = stb.task_specific_inverse(
        scene.training,
        scene.forward,
        "code",
        method="linear",
        pick_ori="vector",
        return_model=True,
    )
    return lambda epochs: model.apply(epochs.average())


@pytest.mark.parametrize(
    "make",
    [amplitudes, discriminating_component, difference_wave, projection, linear_sources],
)
def test_linear_methods_are_linear(make):
    scene = Scene()
    epochs, method = scene.epochs, make(scene)
    first, second = epochs.get_data(), Scene(seed=5).epochs.get_data()

    def apply(data):
        mixed = mne.EpochsArray(data, epochs.info, epochs.events, 0, epochs.event_id)
        return numbers(method(mixed))

    of_first, of_second = apply(first), apply(second)

    @settings(max_examples=6)
    @given(weights, weights)
    def check(a, b):
        expected = a * of_first + b * of_second
        size = np.abs(expected).max()
        assert size > 0
        assert_allclose(apply(a * first + b * second), expected, 0, 1e-9 * size)

    check()
