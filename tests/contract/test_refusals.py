"""Every function refuses the same mistake in the same, helpful way."""

from functools import cache, partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_stbeamformer as stb
from mne_stbeamformer import decoding, oscillations, stats, viz
from tests.contract.cases import CONTRASTED, numbers
from tests.contract.scenes import CONTRAST, WINDOW, Scene


def fitter(estimator):
    def fit(epochs, **settings):
        return estimator(**settings).fit(epochs, epochs.events[:, 2])

    return pytest.param(fit, id=estimator.__name__)


def caller(function, **given):
    """Return a function of epochs; a callable argument is taken from the scene."""

    def call(epochs, **settings):
        taken = {k: v(Scene()) if callable(v) else v for k, v in given.items()}
        return function(epochs, **taken | settings)

    return pytest.param(call, id=function.__name__)


WINDOWED_CONTRASTS = [
    caller(function, **CONTRASTED)
    for function in (
        stb.make_template,
        stb.compute_amplitudes,
        stb.make_discriminator,
        stb.compute_sliding_az,
        stb.find_field_power_windows,
        stats.permutation_test,
        viz.make_report,
    )
]
WINDOWED = [
    *WINDOWED_CONTRASTS,
    caller(stb.make_st_lcmv, template=lambda s: s.template),
    caller(stb.sensor_projection, component="angle"),
    caller(stb.task_specific_inverse, forward=lambda s: s.forward, design="code"),
    caller(oscillations.sliding_band_power),
    caller(stats.decode_direction),
    caller(stats.eog_control),
    caller(stats.score_by_length, lengths=[0.5]),
    caller(stats.lateralization_by_eccentricity, position="angle"),
    fitter(decoding.SpatialDiscriminant),
    fitter(decoding.GFPEnsembleSVM),
    fitter(oscillations.BandPower),
]


@pytest.mark.parametrize("call", WINDOWED)
def test_a_wrong_window_gives_the_range_in_seconds(call):
    for tmin, tmax in (200, 700), (0.7, 0.1):
        with pytest.raises(ValueError, match=r"0 to 0\.78 s"):
            call(Scene().epochs, tmin=tmin, tmax=tmax)


@pytest.mark.parametrize("call", WINDOWED_CONTRASTS)
def test_a_wrong_contrast_lists_the_conditions(call):
    epochs = Scene().epochs
    listed = rf"'=1\+1' \({len(epochs['=1+1'])}\)"
    # Event codes would index single epochs.
    for contrast in ("=1+1", "other"), ("=1+1", "angle > 9"), ("=1+1", "=1+1"), (1, 2):
        with pytest.raises(ValueError, match=listed):
            call(epochs, contrast=contrast)


@cache
def fitted(name):
    """Return a function of new epochs, from a model of the training data."""
    scene = Scene()
    epochs = scene.training
    if name == "STBeamformer":
        filters = stb.make_st_lcmv(epochs, scene.template, tmin=0.1, tmax=0.7)
        return partial(stb.apply_st_lcmv, filters=filters)
    if name == "Discriminator":
        model = stb.make_discriminator(epochs, CONTRAST, **WINDOW)
        return partial(stb.apply_discriminator, discriminator=model)
    if name == "TaskSpecificInverse":
        arguments = epochs, scene.forward, "code"
        return stb.task_specific_inverse(*arguments, return_model=True)[1].apply
    if name == "DynamicBeamformer":
        with pytest.warns(RuntimeWarning, match="found nothing to use"):
            _, model = stb.dynamic_beamformer(epochs, scene.forward, return_model=True)
        return model.apply
    estimator = {
        "STLCMV": decoding.STLCMV(),
        "STLCMVClassifier": decoding.STLCMVClassifier(),
        "SpatialDiscriminant": decoding.SpatialDiscriminant(**WINDOW),
        "GFPEnsembleSVM": decoding.GFPEnsembleSVM((1,), cv=2, random_state=0),
        "BandPower": oscillations.BandPower(),
    }[name].fit(epochs.crop(0.1, 0.7), epochs.events[:, 2])
    return getattr(estimator, "decision_function", None) or estimator.transform


OVER_TIME = [
    "STBeamformer",
    "STLCMV",
    "STLCMVClassifier",
    "SpatialDiscriminant",
    "GFPEnsembleSVM",
]
# These take trials of any length.
MODELS = [
    *OVER_TIME,
    "BandPower",
    "Discriminator",
    "TaskSpecificInverse",
    "DynamicBeamformer",
]


@pytest.mark.parametrize("name", MODELS)
def test_a_channel_that_a_model_needs_is_named(name):
    with pytest.raises(ValueError, match="'P3'.*[Ff]it it again"):
        fitted(name)(Scene().epochs.drop_channels("P3"))
    epochs = Scene().epochs
    epochs.info["bads"] = ["P3"]
    with pytest.raises(ValueError, match="'P3'.*interpolate_bads"):
        fitted(name)(epochs)


@pytest.mark.parametrize("name", MODELS)
def test_names_that_differ_in_case_are_matched(name):
    renamed = Scene().epochs.rename_channels(str.upper)
    assert_allclose(
        numbers(fitted(name)(renamed)), numbers(fitted(name)(Scene().epochs))
    )


@pytest.mark.parametrize("name", [*OVER_TIME, "BandPower", "DynamicBeamformer"])
def test_another_rate_gives_both(name):
    with pytest.raises(ValueError, match="50 Hz.*100 Hz"):
        fitted(name)(Scene().epochs.resample(100))


@pytest.mark.parametrize("name", OVER_TIME)
def test_longer_epochs_are_cropped_and_shorter_ones_refused(name):
    expected = numbers(fitted(name)(Scene().epochs.crop(0.1, 0.7)))
    assert np.ptp(expected) > 0
    assert_allclose(numbers(fitted(name)(Scene().epochs)), expected)
    with pytest.raises(ValueError, match=r"covers .* to .* s.*0\.6 to 0\.7 s"):
        fitted(name)(Scene().epochs.crop(0.6, 0.7))
