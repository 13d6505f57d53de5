import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

from mne_stbeamformer._mne import agreement
from mne_stbeamformer._mne.sensors import unwrap
from mne_stbeamformer.components.math.sliding import slide

EVENTS = np.c_[100 + 110 * np.arange(8), np.zeros(8, int), np.ones(8, int)]


@pytest.fixture
def raw():
    random = np.random.default_rng(0)
    data = 1e-5 * random.normal(size=(6, 1200)) + 5e-3 * random.normal(size=(6, 1))
    return mne.io.RawArray(data, mne.create_info(6, 100.0, "eeg"))


def cut(raw, baseline, **options):
    return mne.Epochs(raw, EVENTS, tmin=-0.2, tmax=0.6, baseline=baseline, **options)


@pytest.mark.parametrize("baseline", [(-0.2, 0.0), (-0.1, -0.05), (0.1, 0.1), None])
def test_the_baseline_is_found_without_the_attribute(raw, baseline):
    epochs = cut(raw, baseline, preload=True)
    single = epochs.get_data().astype("f4")
    for inst in (
        epochs,
        mne.EpochsArray(single, raw.info, tmin=-0.2),
        epochs.average(),
    ):
        assert agreement.baseline_of(inst) == pytest.approx(baseline)
    if baseline is not None:
        moved = agreement.baseline_of(epochs.shift_time(0.05))
        assert moved == pytest.approx(np.add(baseline, 0.05))


def test_a_drawn_wave_has_no_baseline(raw):
    wave = np.outer(np.arange(1, 7), np.sin(np.arange(30) / 5))
    assert agreement.baseline_of(mne.EvokedArray(wave, raw.info)) is None


@pytest.mark.parametrize("own", [None, (0.0, 0.3), (None, 0)])
@pytest.mark.parametrize("preload", [False, True])
def test_the_fitted_baseline_replaces_any_other(raw, own, preload):
    right = cut(raw, (None, 0), preload=True)
    fit = raw.info, agreement.baseline_of(right), "It"
    got = agreement.unwrap_like(cut(raw, own, preload=preload), *fit, 0.3, 0.5)
    assert_allclose(got.data, right.crop(0.3, 0.5).get_data(), atol=1e-16)


def test_baselines_that_cannot_be_made_to_agree(raw):
    late = cut(raw, (0.1, 0.2), preload=True).crop(0.1)
    with pytest.raises(ValueError, match="baseline from -0.2 to 0 s.*0.1 to 0.2 s"):
        agreement.unwrap_like(late, raw.info, (-0.2, 0.0), "It")
    with pytest.warns(RuntimeWarning, match="without a baseline"):
        agreement.unwrap_like(late, raw.info, None, "It")
    plain = cut(raw, None, preload=True).crop(0.1)
    with pytest.warns(RuntimeWarning, match="do not cover"):
        agreement.unwrap_like(plain, raw.info, (-0.2, 0.0), "It")
    sensors = agreement.unwrap_like(plain, raw.info, agreement.UNKNOWN, "It")
    with pytest.warns(RuntimeWarning, match="large offsets"):
        agreement.check_offsets(sensors, agreement.UNKNOWN, "It")
    agreement.check_offsets(unwrap(late), agreement.UNKNOWN, "It")


@pytest.mark.parametrize("baseline", [(-0.2, 0.0), (0.25, 0.35), (0.4, 0.6)])
def test_folded_weights_on_raw_equal_plain_ones_on_epochs(raw, baseline):
    epochs = cut(raw, baseline, preload=True).crop(0.3, 0.5)
    weights = np.random.default_rng(1).normal(size=(1, 6, 21))
    folded, times = agreement.fold_baseline(weights, epochs.times, 100.0, baseline)
    slid = slide(raw.get_data()[None], folded)[0, 0]
    right = np.einsum("nct,ct->n", epochs.get_data(), weights[0])
    assert_allclose(slid[EVENTS[:, 0] + round(100 * times[0])], right, atol=1e-14)


def test_a_template_gets_the_baseline_of_the_data(raw):
    data = unwrap(cut(raw, (None, 0)))
    wave = np.random.default_rng(2).normal(size=(6, 30))
    template = mne.EvokedArray(wave, raw.info, -0.1).reorder_channels(list("543210"))
    _, offset = agreement.template_like(unwrap(template), data, (-0.2, 0.0), "It")
    padded = mne.EvokedArray(np.pad(wave, ((0, 0), (10, 0))), raw.info, -0.2)
    assert_allclose(padded.data - offset, padded.copy().apply_baseline((None, 0)).data)


def test_another_band_is_named(raw):
    filtered = raw.copy().filter(1, None)
    with pytest.warns(RuntimeWarning, match="0 to 50 Hz, and these have 1 to 50 Hz"):
        agreement.unwrap_like(filtered, raw.info, None, "It")
    agreement.unwrap_like(filtered, raw.info, None, "It", band=False)
    agreement.check_band(raw.copy().resample(40).info, raw.info, "It")

    bump = unwrap(mne.EvokedArray(np.outer(np.ones(6), np.hanning(30)), raw.info))
    with pytest.warns(RuntimeWarning, match="filter band"):
        agreement.template_like(bump, unwrap(filtered), None, "It")
    agreement.template_like(bump, unwrap(raw.filter(None, 30)), None, "It")


@pytest.mark.parametrize(
    ("movement", "distance"),
    [
        (mne.transforms.translation(0, 0.025, 0), 25),
        (mne.transforms.rotation(z=0.2), 14),
        (mne.transforms.translation(0.002, 0, 0), None),
    ],
)
def test_another_head_position_is_named(movement, distance):
    fitted, moved = (mne.create_info(2, 100.0, "mag") for _ in range(2))
    fitted["dev_head_t"] = mne.Transform("meg", "head")
    moved["dev_head_t"] = mne.Transform("meg", "head", movement)
    if distance is None:
        agreement.check_head_position(moved, fitted, "It")
    else:
        with pytest.warns(RuntimeWarning, match=f"head position.* {distance} mm"):
            agreement.check_head_position(moved, fitted, "It")


def test_another_grade_without_reference_channels_is_refused():
    info = mne.create_info(4, 100.0, "mag")
    evoked = mne.EvokedArray(np.ones((4, 5)), info)
    for channel in info["chs"]:
        channel["coil_type"] = 5001 + (3 << 16)
    with pytest.raises(ValueError, match=r"apply_gradient_compensation\(3\)"):
        agreement.unwrap_like(evoked, info, None, "It")
    data = unwrap(mne.EvokedArray(np.ones((4, 5)), info))
    with pytest.raises(ValueError, match="It has another compensation grade"):
        agreement.template_like(unwrap(evoked), data, None, "It")
