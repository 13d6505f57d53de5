"""Right values from recordings that MNE's own tools have worked on."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_stbeamformer as stb
from tests.contract.cases import CONTRASTED, numbers
from tests.contract.scenes import CONTRAST, Scene


def test_maxwell_filtered_data_keep_unit_gain():
    canonical = mne.channels.read_meg_canonical_info("neuromag")
    canonical["dev_head_t"] = mne.Transform("meg", "head")
    place = {"rr": np.array([[0.04, 0, 0.03]]), "nn": np.array([[0.0, 1, 0]])}
    forward = mne.make_forward_solution(
        canonical,
        None,
        mne.setup_volume_source_space(pos=place),
        mne.make_sphere_model((0.0, 0.0, 0.0), None),
    )
    shape = np.outer(2e-8 * forward["sol"]["data"][:, 1], np.hanning(7)[1:-1])
    random = np.random.default_rng(0)
    truth = random.normal(size=60)
    is_mag = np.array(canonical.get_channel_types()) == "mag"
    noise = np.where(is_mag, 2e-14, 5e-13)[:, None] * random.normal(size=(60, 306, 5))

    def maxwell_filter(data):
        raw = mne.io.RawArray(data, canonical)
        return mne.preprocessing.maxwell_filter(raw, origin=(0, 0, 0), verbose="error")

    raw = maxwell_filter(np.hstack(truth[:, None, None] * shape + noise))
    trials = raw.get_data().reshape(306, 60, 5).transpose(1, 0, 2)
    epochs, template = (
        mne.EpochsArray(trials, raw.info),
        mne.EvokedArray(shape, canonical),
    )

    filters = stb.make_st_lcmv(epochs[:30], template)
    assert filters.settings["rank"] == mne.compute_rank(raw, "info")["meg"]
    pure = maxwell_filter(shape).get_data()
    gain = stb.apply_st_lcmv(mne.EvokedArray(pure, raw.info), filters).data.item()
    assert gain == pytest.approx(1, abs=0.05)
    amplitudes = stb.apply_st_lcmv(epochs[30:], filters).get_data().ravel()
    assert np.corrcoef(amplitudes, truth[30:])[0, 1] > 0.9


def test_current_source_density_is_measured_as_eeg_is():
    scene = Scene()
    epochs, template = (
        mne.preprocessing.compute_current_source_density(inst, (0, 0, 0.04, 0.095))
        for inst in (scene.epochs, scene.template.drop_channels("POz"))
    )
    table = stb.compute_amplitudes(epochs, template)
    first, second = table.groupby("code")["amplitude"].mean()
    assert first - second == pytest.approx(3 - 1, rel=0.15)


def test_concatenated_epochs_equal_the_whole():
    epochs = Scene().epochs
    joined = mne.concatenate_epochs([epochs[:17], epochs[17:]])
    expected, found = (
        stb.compute_amplitudes(e, **CONTRASTED) for e in (epochs, joined)
    )
    assert_allclose(found["amplitude"], expected["amplitude"])
    assert_array_equal(found["angle"], expected["angle"])


@pytest.mark.parametrize("dtype", ["string", "category", object])
def test_a_clashing_column_with_missing_values_is_kept(dtype):
    epochs = Scene().epochs
    mine = pd.Series(["x", None] * 20, dtype=dtype)
    epochs.metadata = pd.DataFrame({"condition": mine})
    table = stb.compute_amplitudes(epochs, **CONTRASTED)
    assert_array_equal(table["condition_metadata"].isna(), mine.isna())
    assert_array_equal(table["condition"] == CONTRAST[0], epochs.events[:, 2] == 1)


@pytest.mark.filterwarnings("ignore:The dynamic beamformer found nothing to use")
def test_the_sign_of_max_power_is_repeatable():
    """Negating the data leaves their covariance, so it must negate every source."""
    scene = Scene()
    expected = numbers(stb.dynamic_beamformer(scene.raw, scene.forward))
    flipped = scene.raw.apply_function(lambda x: -x).pick(scene.raw.ch_names[::-1])
    found = numbers(stb.dynamic_beamformer(flipped, scene.forward))
    assert_allclose(found, -expected, 0, 1e-6 * np.abs(expected).max())
