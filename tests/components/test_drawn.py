"""Templates drawn from positions, and epochs mirrored by side."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_stbeamformer as stb
from mne_stbeamformer._mne import provenance
from mne_stbeamformer.components.drawn import drawn_wave
from mne_stbeamformer.components.presets import PRESETS


def recording(montage="biosemi64", n_trials=6, placed=True):
    names = mne.channels.make_standard_montage(montage).ch_names
    info = mne.create_info(names, 80.0, "eeg")
    if placed:
        info.set_montage(montage)
    data = 1e-6 * np.random.default_rng(0).normal(size=(n_trials, len(names), 97))
    trials = np.arange(n_trials)
    events = np.column_stack([100 * trials, 0 * trials, trials % 2 + 1])
    return mne.EpochsArray(data, info, events, -0.4, {"left": 1, "right": 2})


def position(inst, name):
    return inst.info["chs"][inst.ch_names.index(name)]["loc"][:3]


@pytest.mark.parametrize("name", PRESETS)
def test_presets_peak_at_one_microvolt_in_their_window(name):
    preset = PRESETS[name]
    template = stb.draw_template(recording().set_eeg_reference(), name.lower())
    course = template.get_data(list(preset.roi))
    course = course[0] - course[1] if preset.lateralized else course[0]
    peak = np.argmax(np.abs(course))
    assert course[peak] == pytest.approx(1e-6 * preset.sign, rel=0.01)
    middle = (preset.tmin + preset.tmax) / 2
    assert template.times[peak] == pytest.approx(middle, abs=0.007)


def test_the_unit_of_positions_and_their_absence_hardly_matter():
    epochs = recording()
    expected = stb.draw_template(epochs, "N400").data
    for channel in epochs.info["chs"]:
        channel["loc"][:3] *= 1000
    assert_allclose(stb.draw_template(epochs, "N400").data, expected, atol=1e-15)
    unplaced = recording(placed=False).rename_channels(lambda n: f"EEG {n.upper()}-Ref")
    assert_allclose(stb.draw_template(unplaced, "N400").data, expected, atol=0.15e-6)


@pytest.mark.parametrize("montage", ["biosemi128", "GSN-HydroCel-129"])
def test_a_site_is_found_on_a_cap_with_other_names(montage):
    """BioSemi's C3 is a right frontal electrode."""
    epochs = recording(montage)
    template = stb.draw_template(epochs, "LRP")
    x, y, _ = position(epochs, template.get_peak(mode="neg")[0])
    assert x < -0.05 and abs(y) < 0.035
    with pytest.raises(ValueError, match="set_montage"):
        stb.draw_template(recording(montage, placed=False), "LRP")


@pytest.mark.parametrize("reference", ["average", ["P9", "P10"], ["Fz"], "projector"])
def test_the_template_has_the_reference_of_the_data(reference):
    def referenced(inst):
        if reference == "projector":
            return inst.set_eeg_reference(projection=True)
        return inst.set_eeg_reference(reference)

    expected = referenced(stb.draw_template(recording(), "P3")).apply_proj()
    found = stb.draw_template(referenced(recording()), "P3")
    scale = 1e-6 / expected.get_data("Pz").max()
    assert_allclose(found.data, scale * expected.data, atol=1e-15)


def test_amplitudes_read_in_microvolts_and_nothing_was_seen():
    epochs = recording("biosemi16", 80)
    template = stb.draw_template(epochs, "N400", roi="Pz")
    is_left = epochs.events[:, 2] == 1
    epochs.get_data(copy=False)[is_left] += 3 * template.data
    learned = stb.make_template(epochs, ("left", "right"), tmin=0.3, tmax=0.5)
    assert provenance.stamped(learned.info)
    for inst in epochs, learned:
        again = stb.draw_template(inst, "N400", roi="Pz")
        assert_array_equal(again.data, template.data)
        assert not provenance.stamped(again.info)
    # A warning about seen trials would be an error here.
    amplitude = stb.compute_amplitudes(epochs, again)["amplitude"]
    found = amplitude[is_left].mean() - amplitude[~is_left].mean()
    assert found == pytest.approx(3, abs=0.2)


def test_what_cannot_be_drawn_is_refused():
    epochs = recording()
    meg = mne.EvokedArray(np.zeros((2, 90)), mne.create_info(2, 100.0, "mag"))
    for inst, settings, match in [
        (meg, {"component": "P3"}, "make_template"),
        (epochs, {"component": "N1"}, "'N170'.*give tmin"),
        (epochs, {"roi": "Pz"}, "tmin, tmax and roi"),
        (epochs, {"component": "P3", "roi": "Pzz"}, "'Pzz'"),
        (epochs, {"component": "P3", "sign": 0}, "sign"),
        (epochs, {"component": "P3", "tmin": 300, "tmax": 600}, "in seconds"),
        (epochs.copy().set_eeg_reference(["Pz"]), {"component": "P3"}, "reference"),
    ]:
        with pytest.raises(ValueError, match=match):
            stb.draw_template(inst, **settings)
    with pytest.warns(RuntimeWarning, match="nearest to 'Pz'"):
        stb.draw_template(epochs.pick(["Fp1", "Fp2", "Fz"]), "P3")


def test_the_array_is_the_template_or_none():
    epochs = recording().set_eeg_reference()
    asked = epochs.times, 0.3, 0.6
    wave = drawn_wave(epochs.info, *asked, ["Pz", "other"], epochs.get_data())
    assert_allclose(1e-6 * wave, stb.draw_template(epochs, "P3").data, atol=1e-15)
    assert drawn_wave(epochs.info, *asked, None) is None
    assert drawn_wave(epochs.info, *asked, "other") is None
    assert drawn_wave(epochs.info, epochs.times, 5, 6, "Pz") is None
    assert drawn_wave(mne.create_info(3, 80.0, "eeg"), *asked, "0") is None


@pytest.mark.parametrize("placed", [True, False])
def test_left_trials_swap_odd_and_even_electrodes(placed):
    epochs = recording(placed=placed)
    mirrored = stb.lateralize(epochs, "left", "right")
    assert_array_equal(mirrored["right"].get_data(), epochs["right"].get_data())
    for name in epochs.ch_names:
        site, number = name.rstrip("0123456789"), name.lstrip("AFCTPOIpz")
        other = site + (number and str(int(number) + (1 if int(number) % 2 else -1)))
        assert_array_equal(
            mirrored["left"].get_data([name]), epochs["left"].get_data([other])
        )


def test_other_caps_are_mirrored_by_position():
    epochs = recording("biosemi128")
    x = np.array([position(epochs, name)[0] for name in epochs.ch_names])
    epochs.get_data(copy=False)[:] = x[:, None]
    mirrored = stb.lateralize(epochs, "left", "right")
    assert_allclose(mirrored.get_data()[0, :, 0], -x, atol=1e-3)


def test_the_difference_is_contralateral_minus_ipsilateral():
    epochs = recording().set_eeg_reference(projection=True)
    found = stb.lateralize(epochs, [0, 2], [1, 3], difference=True)
    expected = np.diff(epochs[:4].get_data(["PO7", "PO8"]), axis=1)
    expected[1::2] *= -1
    assert_allclose(found.get_data(["PO7"]), expected, atol=1e-18)
    assert len(found.ch_names) == 27 and not found.info["projs"]
    assert_allclose(found.average().get_data(["PO7"]), expected.mean(0), atol=1e-18)
    template = stb.draw_template(found, "N2pc")
    assert template.get_data(["PO7"]).min() == pytest.approx(-1e-6, rel=0.02)


def test_bad_and_single_electrodes_are_not_mixed_in():
    epochs = recording().drop_channels("F4")
    epochs.info["bads"] = ["C3"]
    with pytest.warns(RuntimeWarning, match="'F3' has no partner"):
        mirrored = stb.lateralize(epochs, "left", "right")
    assert "F3" not in mirrored.ch_names and mirrored.info["bads"] == ["C3", "C4"]
    with pytest.raises(ValueError, match="mirror each other"):
        stb.lateralize(epochs.pick(["Cz", "Pz"]), "left", "right")
