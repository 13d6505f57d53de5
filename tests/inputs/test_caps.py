"""Channels that are not what their names or types say."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_stbeamformer as stb
from mne_stbeamformer._mne.channels import match_names, pick_names
from mne_stbeamformer._mne.positions import displaced

SITES = ["Fz", "Cz", "Pz", "Oz", "P7", "P8", "T7", "T8"]
PAIR = ("a", "b")


def named(epochs, names):
    return epochs.rename_channels(dict(zip(epochs.ch_names, names, strict=True)))


def placed(montage, names=None):
    montage = mne.channels.make_standard_montage(montage)
    return mne.create_info(names or montage.ch_names, 100.0, "eeg").set_montage(montage)


def test_old_temporal_names_give_the_same_numbers(noise):
    people = [named(noise(seed), SITES) for seed in range(3)]
    how = dict(contrast=PAIR, tmin=0.1, tmax=0.2, roi=["P8", "T7"])
    expected = stb.compute_amplitudes(people, **how)
    named(people[2], [*SITES[:4], "T5", "t6", "T3", "T4"])
    table = stb.compute_amplitudes(people, **how)
    for column in "amplitude", "window_mean":
        assert_allclose(table[column], expected[column], rtol=1e-6)


def test_old_names_are_matched_only_where_that_leaves_no_doubt():
    assert match_names(["T7"], ["T1", "T2", "T3", "T4"]) == {}
    assert match_names(["T3", "T7", "Cz"], ["t3", "Cz"]) == {"T3": "t3", "Cz": "Cz"}


@pytest.mark.parametrize("other", ["easycap-M1", "brainproducts-RNP-BA-128"])
def test_two_montages_of_the_same_sites_agree(other):
    assert not displaced(placed("biosemi64"), placed(other))
    assert not displaced(placed("biosemi64"), mne.create_info(SITES, 100.0, "eeg"))


def test_the_same_names_on_another_net(noise):
    names = [f"E{i}" for i in range(1, 64, 8)]
    people = {
        name: named(noise(seed), names).set_montage("GSN-HydroCel-128")
        for seed, name in enumerate("xyz")
    }
    template = stb.make_template(people, PAIR)
    filters = stb.make_st_lcmv(people["y"], people["y"].average())
    odd = named(noise(3), names).set_montage("GSN-HydroCel-64_1.0")
    with pytest.warns(RuntimeWarning, match="Subject 'odd' has .* other positions"):
        stb.make_template({"odd": odd} | people, PAIR)
    for use in (
        lambda: stb.compute_amplitudes(odd, template),
        lambda: stb.apply_st_lcmv(odd, filters),
    ):
        with pytest.warns(RuntimeWarning, match="other positions"):
            use()


@pytest.mark.parametrize("picks", [None, "eeg"])
@pytest.mark.parametrize(
    "name", ["VEO", "HEOL", "LO1", "EEG ROC-Ref", "Photodiode", "Erg1", "AUX 2", "EKG"]
)
def test_other_makers_names_for_what_is_no_eeg(name, picks):
    info = mne.create_info([*SITES, name], 100.0, "eeg")
    with pytest.warns(RuntimeWarning, match=f"Leaving out .*{name}"):
        assert pick_names(info, picks) == SITES
    assert pick_names(info, [*SITES, name])[-1] == name


def test_a_channel_off_the_cap_is_named():
    names = [f"E{i}" for i in range(1, 9)]
    for sites, montage in (SITES, None), (names, "GSN-HydroCel-128"):
        info = mne.create_info([*sites, "EXG3", "LM"], 100.0, "eeg")
        info.set_montage(montage, on_missing="ignore")
        with pytest.warns(RuntimeWarning, match="'EXG3', 'LM' is used as EEG"):
            pick_names(info)
        info["bads"] = ["EXG3", "LM"]
        assert pick_names(info) == sites


@pytest.mark.parametrize("montage", mne.channels.get_builtin_montages())
@pytest.mark.filterwarnings("ignore::FutureWarning", "ignore::DeprecationWarning")
def test_no_makers_cap_gets_a_warning(montage):
    names = mne.channels.make_standard_montage(montage).ch_names
    assert pick_names(mne.create_info(names, 100.0, "eeg")) == names


def test_a_mastoid_without_a_position_is_named():
    info = mne.create_info([*SITES, "M1"], 100.0, "eeg")
    pick_names(info)
    with pytest.warns(RuntimeWarning, match="'M1' is used as EEG"):
        pick_names(info.set_montage("biosemi64", on_missing="ignore"))


def test_numbered_channels_get_no_warning():
    names = [f"C{number}" for number in range(12)]
    assert pick_names(mne.create_info(names, 100.0, "eeg")) == names


def test_a_site_of_zeros_is_left_out_of_the_mean(noise):
    epochs = named(noise(0), SITES).set_eeg_reference(["Cz"])
    how = dict(contrast=PAIR, tmin=0.1, tmax=0.2)
    with pytest.warns(RuntimeWarning, match="'Cz' of roi holds only zeros"):
        table = stb.compute_amplitudes(epochs, roi=["Cz", "Pz"], **how)
    expected = epochs.get_data("Pz")[:, 0, 20:31].mean(axis=1)
    assert_allclose(table["window_mean"], expected)


def test_every_10_05_site_meets_its_mirror_image():
    pairs = [
        "POO1 POO2",
        "POO1h POO2h",
        "PPO9h PPO10h",
        "AFp3 AFp4",
        "T5 P8",
        "OI1 OI2",
    ]
    names = [*" ".join(pairs).split(), "POOz", "OIz"]
    data = np.tile(np.arange(14.0)[:, None], (2, 1, 2))
    events = np.array([[0, 0, 1], [9, 0, 2]])
    info = mne.create_info(names, 100.0, "eeg")
    epochs = mne.EpochsArray(data, info, events, event_id={"l": 1, "r": 2})
    mirrored = stb.lateralize(epochs, "l", "r").get_data()[0, :, 0]
    assert_array_equal(mirrored, [*(np.arange(12) ^ 1), 12, 13])
    difference = stb.lateralize(epochs, "l", "r", difference=True)
    assert difference.ch_names == names[:12:2]
