"""The dynamic beamformer under a wrong head model, and what it says that it did."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.signal import butter, lfilter, sosfiltfilt

import mne_stbeamformer as stb

NOTHING = "ignore:The dynamic beamformer found nothing"


def fit(raw, forward, **kwargs):
    return stb.dynamic_beamformer(raw, forward, return_model=True, **kwargs)


def slope(found, course):
    return found @ course / (course @ course)


@pytest.fixture(scope="module")
def displaced(make_forward, eeg_info, simulate, fixed):
    """A strong source, seen by electrodes that are 4 mm from their modelled places."""
    info, rng = eeg_info.copy(), np.random.default_rng(0)
    for channel in info["chs"]:
        channel["loc"][:3] += rng.normal(0, 0.004 / np.sqrt(3), 3)
    true = make_forward(info=info, fixed=True)
    scene = simulate(true, n_times=4000, a=0.5, noise=0.3)
    # No method can know by how much the field as a whole is too weak.
    field, modelled = (forward["sol"]["data"][:, 3] for forward in (true, fixed))
    scene.course *= slope(field, modelled - modelled.mean())
    return scene


@pytest.mark.filterwarnings(NOTHING)
@pytest.mark.parametrize("pick_ori", ["normal", "vector"])
def test_source_keeps_the_size_that_lcmv_cancels(displaced, free, same, pick_ori):
    raw, course = displaced.raw, displaced.course
    settings = {"pick_ori": pick_ori, "weight_norm": None}
    stc, model = fit(raw, free, **settings)
    plain = (model.weights @ raw.get_data()).reshape(stc.data.shape)[3]
    normal = free["src"][0]["nn"][3] if pick_ori == "vector" else 1
    found, plain = np.dot(normal, stc.data[3]), np.dot(normal, plain)
    assert slope(plain, course) < 0.5
    assert slope(found, course) == pytest.approx(1, abs=0.05)
    assert np.var(found - course) < 0.1 * np.var(plain - course)
    cancelled = model.get_map("cancellation").data[:, 0]
    assert np.flatnonzero(cancelled).tolist() == [3] and cancelled[3] > 0.5
    assert "saved from cancellation: 1" in repr(model)
    strict, exact = fit(raw, free, tolerance=0, **settings)
    assert np.abs(strict.data[3]).mean() < 0.7 * np.abs(stc.data[3]).mean()
    same(exact.weights, model.weights)


@pytest.mark.filterwarnings(NOTHING)
@pytest.mark.parametrize("norm", ["unit-noise-gain", "unit-noise-gain-invariant"])
def test_map_of_power_stays_that_of_lcmv(displaced, free, norm):
    stc, model = fit(displaced.raw, free, weight_norm=norm, pick_ori="normal")
    plain = model.weights @ displaced.raw.get_data()
    assert_allclose(model.get_map("power").data[:, 0], plain.var(axis=1), rtol=1e-6)
    unexplained = 1 - np.corrcoef([displaced.course, stc.data[3], plain[3]])[0, 1:] ** 2
    assert unexplained[0] < 0.1 * unexplained[1]


@pytest.mark.filterwarnings(NOTHING)
def test_right_head_model_leaves_the_filters_alone(simulate, free, same):
    raw = simulate(free, n_times=4000, a=0.5, noise=0.3).raw
    settings = {"weight_norm": None, "pick_ori": "normal"}
    same(fit(raw, free, **settings)[0], fit(raw, free, tolerance=0, **settings)[0])


@pytest.mark.filterwarnings(NOTHING)
def test_weak_neighbour_does_not_get_the_strong_source(sphere, eeg_info):
    places = {"rr": np.array([[0, 0, 0.05], [0.004, 0, 0.05]]), "nn": np.eye(3)[[2, 2]]}
    src = mne.setup_volume_source_space(pos=places)
    forward = mne.make_forward_solution(eeg_info, None, src, sphere)
    forward = mne.convert_forward_solution(forward, surf_ori=True, force_fixed=True)
    rng = np.random.default_rng(0)
    strong = 1e-8 * rng.standard_normal(4000)
    data = np.outer(forward["sol"]["data"][:, 0], strong)
    data += 0.2 * data.std() * rng.standard_normal(data.shape)
    stc, model = fit(mne.io.RawArray(data, eeg_info), forward, weight_norm=None)
    leaked = slope(model.weights[1] @ data, strong)
    assert slope(stc.data[0], strong) > 0.95 and leaked < 0.5
    assert slope(stc.data[1], strong) == pytest.approx(leaked, abs=0.01)


@pytest.mark.filterwarnings(NOTHING)
def test_forgiving_filters_are_saved(displaced, free, same, tmp_path):
    stc, model = fit(displaced.raw, free, pick_ori="vector")
    model.save(tmp_path / "model.h5")
    read = stb.read_dynamic_beamformer(tmp_path / "model.h5")
    same(read.apply(displaced.raw), stc)
    same(read.get_map("cancellation"), model.get_map("cancellation"))


@pytest.mark.parametrize("tolerance", [-0.1, 10, "auto"])
def test_impossible_tolerance_is_named(scene, tolerance):
    with pytest.raises(ValueError, match="tolerance"):
        fit(scene.raw, scene.forward, tolerance=tolerance)


def test_map_gives_the_share_of_noise_that_was_removed(in_noise, fixed):
    rng = np.random.default_rng(0)
    course = lfilter([0.5], [1, -0.95], rng.standard_normal(20_000))
    raw = in_noise(fixed, course, 0, rng)
    stc, model = fit(raw, fixed, weight_norm=None)
    noise = mne.io.RawArray(
        raw.get_data() - 1e-8 * np.outer(fixed["sol"]["data"][:, 3], course), raw.info
    )
    before = np.var(model.weights[3] @ noise.get_data()) / np.var(
        model.weights[3] @ raw.get_data()
    )
    after = model.apply(noise).data[3].var() / stc.data[3].var()
    removed = model.get_map("noise_removed").data[3, 0]
    assert removed == pytest.approx(1 - after / before, abs=0.05) and removed > 0.5


def test_real_eeg_from_7_to_30_hz_warns_unless_it_holds_a_rhythm(
    recording, make_forward
):
    raw = mne.io.read_raw_edf(recording("motor_imagery") / "S001R04.edf")
    mne.datasets.eegbci.standardize(raw)
    raw.set_montage("colin27_1005").crop(0, 59).load_data().filter(7, 30)
    forward = make_forward(12, raw.info, fixed=True)
    with pytest.warns(RuntimeWarning, match="nothing to use: from 7 to 30 Hz"):
        fit(raw, forward)
    band = butter(4, (9, 13), "band", fs=160, output="sos")
    course = sosfiltfilt(band, np.random.default_rng(0).standard_normal(raw.n_times))
    field = forward["sol"]["data"][:, 3] - forward["sol"]["data"][:, 3].mean()
    course *= np.std(field @ raw.get_data()) / (field @ field) / course.std()
    raw = mne.io.RawArray(raw.get_data() + np.outer(field, course), raw.info)
    stc, model = fit(raw, forward, weight_norm=None)
    plain = model.weights[3] @ raw.get_data()
    assert np.var(stc.data[3] - course) < 0.6 * np.var(plain - course)
