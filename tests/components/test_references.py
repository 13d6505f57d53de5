"""A template reads its true size in any reference, or a warning names the reference."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.covariance import OAS

import mne_stbeamformer as stb
from benchmarks.components.references import CHANGES, MASTOIDS, READERS, plant, read
from mne_stbeamformer._mne.electrodes import standard_directions
from mne_stbeamformer.core.scalp import distances
from mne_stbeamformer.decoding import STLCMV

NAMES = [*mne.channels.make_standard_montage("biosemi32").ch_names, "FCz", *MASTOIDS]
# The reference of these is gone, and no average stands in for it.
ABSENT = ["Fz, dropped", "Mastoids, one marked bad", "Mastoids, dropped"]


@pytest.fixture(scope="module")
def planted():
    """Sources under the electrodes, whose potentials spread to their neighbours."""
    rng, places = np.random.default_rng(0), standard_directions(NAMES)
    spread = np.exp(-distances(places, places) / 0.06)
    info = mne.create_info(NAMES, 20.0, "eeg")
    positions = dict(zip(NAMES, 0.09 * places + [0, 0, 0.04], strict=True))
    info.set_montage(mne.channels.make_dig_montage(positions, coord_frame="head"))
    noise = 5e-6 * spread @ rng.normal(size=(150, len(NAMES), 20))
    return plant(mne.EpochsArray(noise, info), rng)


def assert_true_size(found, least=0.9):
    size, is_warned = found
    assert least < size < 1.15 and not is_warned


@pytest.mark.parametrize("change", CHANGES)
def test_a_drawn_template_reads_microvolts_at_its_site(planted, change):
    found = read(planted, CHANGES[change], None, READERS["`make_st_lcmv`"])
    # The potential at an absent reference is extrapolated from the other electrodes.
    assert_true_size(found, least=0.8 if change in ABSENT else 0.9)


@pytest.mark.parametrize("reference", ["average", ["Cz"], MASTOIDS], ids=str)
@pytest.mark.parametrize("change", CHANGES)
def test_a_given_template_reads_its_size_or_warns(planted, change, reference):
    size, is_warned = read(planted, CHANGES[change], reference, READERS['`cov="oas"`'])
    is_own = change.startswith("Mastoids") and reference == MASTOIDS
    if change in ABSENT and not is_own:
        assert is_warned or 0.65 < size < 1.35
    else:
        assert_true_size((size, is_warned))


@pytest.mark.parametrize("reader", READERS)
def test_every_function_carries_the_reference_over_or_warns(planted, reader):
    for change in "Average, one marked bad", "Mastoids":
        assert_true_size(read(planted, CHANGES[change], ["Cz"], READERS[reader]))
    assert read(planted, CHANGES["Mastoids, dropped"], ["Cz"], READERS[reader])[1]


def test_a_template_in_another_reference_is_aligned_and_judged_alike(planted):
    epochs, p3, _ = planted
    late = p3.copy().set_eeg_reference(["Cz"]).shift_time(0.1).crop(0.1, 0.95)
    for change in "Average, one marked bad", "Mastoids":
        changed = CHANGES[change](epochs)
        own = CHANGES[change](p3).shift_time(0.1).crop(0.1, 0.95)
        found, expected = (stb.stats.template_fit(changed, t) for t in (late, own))
        assert found.verdict == expected.verdict
        assert found.correlation == pytest.approx(expected.correlation, abs=0.01)
        found, expected = (stb.align_template(t, changed)[1] for t in (late, own))
        assert found == pytest.approx(expected) and found < -0.05
    dropped = CHANGES["Mastoids, dropped"](epochs)
    with pytest.warns(RuntimeWarning, match="another EEG reference|is weak") as caught:
        stb.align_template(late, dropped)
    assert "reference" in str(caught[0].message)
    with pytest.warns(RuntimeWarning, match="another EEG reference"):
        stb.stats.template_fit(dropped, late)
    with pytest.warns(RuntimeWarning, match="another EEG reference"):
        STLCMV(p3.copy().set_eeg_reference(["Cz"]).data[:-2]).fit(dropped)


@pytest.mark.parametrize(
    "change", ["Average, one marked bad", "Fz", "Mastoids", "Mastoids, dropped"]
)
def test_a_filter_warns_of_new_data_in_another_reference(planted, change):
    epochs, p3, _ = planted
    names = CHANGES[change](p3).pick("eeg", exclude="bads").ch_names
    old, template = (own.copy().set_eeg_reference(["Cz"]) for own in (epochs, p3))
    old, new = old[:100].pick(names), CHANGES[change](epochs[100:])
    filters, model = stb.make_st_lcmv(old, template), STLCMV(template).fit(old)
    with pytest.warns(RuntimeWarning, match="another EEG reference"):
        stb.apply_st_lcmv(new, filters)
    with pytest.warns(RuntimeWarning, match="another EEG reference"):
        model.transform(new)


def test_a_site_that_was_the_reference_is_named(planted):
    epochs = planted[0].copy().set_eeg_reference(["FCz"]).drop_channels("FCz")
    # As when the amplifier's reference was FCz, of which a file says nothing.
    info = mne.create_info(epochs.ch_names, 20.0, "eeg")
    with pytest.raises(ValueError, match="reference.*'FCz'"):
        stb.draw_template(mne.EpochsArray(epochs.get_data(), info), "MMN")
    with pytest.warns(RuntimeWarning, match="reference.*near 'F3'"):
        stb.draw_template(epochs, "P3", roi="F3")


def test_a_broken_flat_electrode_is_not_taken_for_the_reference(planted):
    epochs = CHANGES["Mastoids, dropped"](planted[0])
    expected = stb.draw_template(epochs, "P3").data
    data = epochs.get_data() * (np.array(epochs.ch_names) != "CP1")[:, None]
    broken = mne.EpochsArray(data, mne.create_info(epochs.ch_names, 20.0, "eeg"))
    assert_allclose(stb.draw_template(broken, "P3").data, expected, atol=0.1e-6)


@pytest.mark.parametrize("n_channels", [4, 6, 12])
def test_randomly_mixed_channels_keep_the_papers_formula(n_channels):
    """Some of these nearly sum to zero by chance."""
    info, rng = mne.create_info(n_channels, 20.0, "eeg"), np.random.default_rng(0)
    for _ in range(15):
        mixing = rng.normal(size=(n_channels, n_channels))
        data = mixing @ rng.normal(size=(60, n_channels, 5))
        shape = np.outer(rng.normal(size=n_channels), np.hanning(5))
        epochs, template = mne.EpochsArray(data, info), mne.EvokedArray(shape, info)
        found = stb.make_st_lcmv(epochs, template, cov="oas").weight_data.ravel()
        dense = OAS().fit(data.reshape(60, -1)).covariance_
        solved = np.linalg.solve(dense, shape.ravel())
        assert_allclose(found, solved / (solved @ shape.ravel()), atol=1e-4)
