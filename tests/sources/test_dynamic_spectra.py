"""The dynamic beamformer in coloured and in real noise, and its noise recording."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import butter, lfilter, sosfiltfilt

import mne_stbeamformer as stb


def band_limited(rng, band, sfreq, n_times):
    sections = butter(4, band, "band", fs=sfreq, output="sos")
    course = sosfiltfilt(sections, rng.standard_normal(3 * n_times))[n_times:-n_times]
    return course / course.std()


@pytest.fixture(scope="module")
def real(recording, make_forward):
    """Two minutes of one person's EEG, and lead fields for its electrodes."""
    runs = []
    for number in ("01", "04"):
        raw = mne.io.read_raw_edf(recording("motor_imagery") / f"S001R{number}.edf")
        mne.datasets.eegbci.standardize(raw)
        raw.set_montage("colin27_1005").set_annotations(None).crop(0, 59).load_data()
        runs.append(raw.filter(1, 40).set_eeg_reference())
    return *runs, make_forward(12, runs[0].info, fixed=True)


@pytest.mark.filterwarnings("ignore:The dynamic beamformer found nothing")
@pytest.mark.parametrize(
    ("kind", "limits"),
    [
        ((8, 12), (0.25, 0.5)),
        ((18, 22), (0.25, 0.5)),
        ((2, 35), (1.05, 1.05)),
        (0.95, (1.05, 1.05)),
        (0, (1.05, 1.05)),
    ],
)
def test_error_in_real_eeg_over_that_of_lcmv(real, kind, limits):
    background, noise, forward = real
    data, ratios, slopes = background.get_data(), [], []
    for source in range(0, 12, 3):
        rng = np.random.default_rng(source)
        if isinstance(kind, tuple):
            course = band_limited(rng, kind, 160, data.shape[1])
        else:
            course = lfilter([1], [1, -kind], rng.standard_normal(data.shape[1]))
        field = forward["sol"]["data"][:, source].astype(float)
        field -= field.mean()
        course *= np.sqrt(2) * np.std(field @ data) / (field @ field) / course.std()
        raw = mne.io.RawArray(data + np.outer(field, course), background.info)
        for given in (noise, None):
            stc, model = stb.dynamic_beamformer(
                raw, forward, noise=given, weight_norm=None, return_model=True
            )
            plain = model.weights[source] @ raw.get_data()
            ratios.append(np.var(stc.data[source] - course) / np.var(plain - course))
            slopes.append(stc.data[source] @ course / (course @ course))
    assert np.all(np.reshape(ratios, (-1, 2)).mean(axis=0) < limits)
    assert max(ratios) < 1.05
    assert_allclose(slopes, 1, atol=0.1)


@pytest.mark.parametrize("coefficient", [0, 0.7])
def test_source_like_its_noise_comes_back_as_lcmv_gives_it(
    in_noise, fixed, same, coefficient
):
    rng = np.random.default_rng(0)
    course = lfilter([2], [1, -coefficient], rng.standard_normal(6000))
    raw, noise = (in_noise(fixed, c, coefficient, rng) for c in (course, 0 * course))
    for given in (noise, None):
        with pytest.warns(RuntimeWarning, match="nothing to use: from 0 to 50 Hz"):
            stc, model = stb.dynamic_beamformer(
                raw, fixed, noise=given, return_model=True
            )
        same(stc, model.weights @ raw.get_data(), 1e-9)
        assert model.get_map("noise_removed").data.max() < 1e-9


@pytest.fixture
def rhythm(in_noise, fixed):
    """Alpha in coloured noise, that noise alone, and the source's course."""
    rng = np.random.default_rng(0)
    course = 2 * band_limited(rng, (9, 11), 100, 6000)
    raw, noise = (in_noise(fixed, part, 0.7, rng) for part in (course, 0 * course))
    return raw, noise, 1e-8 * course


@pytest.mark.parametrize("causal", [False, True])
def test_map_of_power_is_that_of_lcmv(rhythm, fixed, causal):
    raw, noise, _ = rhythm
    stc, model = stb.dynamic_beamformer(
        raw, fixed, noise=noise, causal=causal, return_model=True
    )
    power = np.var(model.weights @ raw.get_data(), axis=1)
    assert_allclose(model.get_map("power").data[:, 0], power, rtol=1e-6)
    assert_allclose(stc.data.var(axis=1), power, rtol=0.1)
    assert (
        np.abs(stc.data[3] - model.weights[3] @ raw.get_data()).max() > power[3] ** 0.5
    )


def test_noise_is_matched_by_name_and_reference(rhythm, fixed, same):
    raw, noise, _ = rhythm
    raw.info["bads"] = ["Cz"]
    expected = stb.dynamic_beamformer(raw, fixed, noise=noise)
    noise.reorder_channels(noise.ch_names[::-1]).set_eeg_reference(["Oz"])
    same(stb.dynamic_beamformer(raw, fixed, noise=noise), expected)


@pytest.mark.parametrize("form", ["faster", "unfiltered", "epochs", "average"])
def test_noise_in_another_form_gives_the_same_level(rhythm, fixed, form):
    raw, noise, _ = rhythm
    inst, given = raw.filter(None, 30), noise.copy().filter(None, 30)

    def level():
        _, model = stb.dynamic_beamformer(inst, fixed, noise=given, return_model=True)
        return model.get_map("noise_variance").data[3]

    expected = level()
    if form == "faster":
        given.resample(250)
    elif form == "unfiltered":
        given = noise
    elif form == "epochs":
        given = mne.make_fixed_length_epochs(given, 1.0)
    else:
        inst = mne.EvokedArray(raw.get_data(), raw.info, nave=25)
        given.apply_function(lambda values: 5 * values)
    assert_allclose(level(), expected, rtol=0.05)


def test_bad_segments_of_noise_are_left_out(rhythm, fixed, same):
    raw, noise, _ = rhythm
    expected = stb.dynamic_beamformer(raw, fixed, noise=noise.copy().crop(0, 39.99))
    noise.annotations.append(40, 20, "BAD_movement")
    noise[:, 4000:] = 1e3 * noise.get_data(start=4000)
    same(stb.dynamic_beamformer(raw, fixed, noise=noise), expected)


def test_noise_that_cannot_stand_for_the_data_is_named(rhythm, fixed):
    raw, noise, _ = rhythm
    for given, message in [
        (noise.copy().drop_channels("Cz"), "In noise.*'Cz'"),
        (noise.copy().resample(60), "0 to 30 Hz.*60 Hz.*0 to 50 Hz"),
        (noise.copy().filter(5, None), "noise holds 5 to 50 Hz"),
        (noise.copy().crop(0, 0.05), "noise has 6"),
        (noise.copy().apply_function(lambda x: 0 * x), "noise is flat"),
        (mne.make_ad_hoc_cov(raw.info), "as noise_cov"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            stb.dynamic_beamformer(raw, fixed, noise=given)
    with pytest.raises(ValueError, match="no use for noise"):
        stb.dynamic_beamformer(raw, fixed, noise=noise, noise_model="white")
    with pytest.warns(RuntimeWarning, match="same unit"):
        stb.dynamic_beamformer(
            raw, fixed, noise=noise.apply_function(lambda x: 1e6 * x)
        )


def test_figure_shows_the_spectrum_of_the_strongest_source(rhythm, fixed):
    raw, noise, _ = rhythm
    _, model = stb.dynamic_beamformer(raw, fixed, noise=noise, return_model=True)
    frequencies, density = model.plot(show=False).axes[0].lines[0].get_data()
    assert 9 < frequencies[density.argmax()] < 11
    variance = np.var(model.weights[3] @ raw.get_data())
    assert_allclose(np.trapezoid(density, frequencies), variance, rtol=0.1)
    with pytest.raises(ValueError, match="from 0 to 39; got 40"):
        model.plot(40)
