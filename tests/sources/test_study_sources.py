"""From a study to the sources of its component."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_stbeamformer as stb
from mne_stbeamformer.sources.template_head import template_forward

TIMES = np.arange(30) / 50
COURSE = np.exp(-0.5 * ((TIMES - 0.3) / 0.05) ** 2)
SETTINGS = {"contrast": ("a", "b"), "tmin": 0.2, "tmax": 0.4}


def sources(study, *args, **kwargs):
    return study.sources(*args, **kwargs, return_forward=True)


@pytest.fixture(scope="module")
def head():
    """Electrodes, their template head, and a source in it with its upright field."""
    montage = mne.channels.make_standard_montage("biosemi32")
    info = mne.create_info(montage.ch_names, 50.0, "eeg").set_montage(montage)
    forward = template_forward(info)
    source = np.linalg.norm(forward["source_rr"] - [0.03, -0.02, 0.08], axis=1).argmin()
    return info, forward, source, forward["sol"]["data"][:, 3 * source + 2]


def person(head, seed, moment=4e-8, n_trials=60):
    info, _, _, field = head
    rng = np.random.default_rng(seed)
    codes = rng.permutation(1 + (np.arange(n_trials) % 3 > 0))
    data = 1e-6 * rng.standard_normal((n_trials, 32, 30))
    data[codes == 1] += moment * np.outer(field, COURSE)
    events = np.column_stack([100 * np.arange(n_trials), 0 * codes, codes])
    return mne.EpochsArray(data, info.copy(), events, event_id={"a": 1, "b": 2})


def test_one_person_on_the_template_head(head):
    stc, forward = sources(stb.fit_study(person(head, 0), **SETTINGS))
    # The difference wave's moment has a standard error of 1.1 nA·m.
    assert stc.subject == "fsaverage" and forward["nsource"] == head[1]["nsource"]
    assert stc.get_peak(vert_as_index=True) == (head[2], pytest.approx(0.3))
    assert_allclose(stc.data[head[2]], 4e-8 * COURSE[10:21], atol=4e-9)


@pytest.fixture(scope="module")
def group(head):
    sizes = [(3e-8, 120), (5e-8, 30), (7e-8, 30)]
    people = {f"s{k}": person(head, k, *size) for k, size in enumerate(sizes)}
    people["s1"].info["bads"] = ["P3"]
    people["s2"].reorder_channels(people["s2"].ch_names[::-1])
    return stb.fit_study(people, **SETTINGS)


def test_people_count_equally_and_each_has_their_own(head, group):
    _, forward, source, _ = head
    for subject, moment in [(None, 5e-8), ("s0", 3e-8), ("s1", 5e-8)]:
        stc, _ = sources(group, forward, subject, pick_ori="vector")
        assert stc.magnitude().data.max(axis=1).argmax() == source
        assert_allclose(stc.data[source, :, 5], [0, 0, moment], atol=0.12 * moment)


def test_minimum_norm_is_that_of_mne_for_the_difference_wave(head):
    epochs, forward = person(head, 0, 4e-7).set_eeg_reference(projection=True), head[1]
    noise = mne.make_ad_hoc_cov(epochs.info)
    study = stb.fit_study(epochs, **SETTINGS)
    stc, _ = sources(study, forward, method="pinv", noise_cov=noise)
    wave = mne.combine_evoked([epochs[name].average() for name in "ab"], [1, -1])
    inverse = mne.minimum_norm.make_inverse_operator(
        epochs.info, forward, noise, loose=1.0, depth=None
    )
    expected = mne.minimum_norm.apply_inverse(wave, inverse, method="MNE").data[:, 15]
    assert_allclose(stc.data[:, 5], expected, atol=0.03 * expected.max())


def test_given_template_needs_no_contrast(head):
    info, forward, source, field = head
    template = mne.EvokedArray(1e-8 * np.outer(field, COURSE), info)
    study = stb.fit_study(person(head, 0), template, tmin=0.2, tmax=0.4)
    stc, _ = sources(study, forward)
    assert_allclose(stc.data[source], 1e-8 * COURSE[10:21], rtol=0.02)


def test_template_grid_fills_the_brain_of_fsaverage(head):
    (grid,) = head[1]["src"]
    mni = 1e3 * mne.transforms.apply_trans(
        mne.transforms.invert_transform(head[1]["mri_head_t"]), head[1]["source_rr"]
    )
    assert_allclose(mni, np.round(mni, -1), atol=1e-3)
    assert_allclose(np.abs(mni[:, 0]).max(), 65, atol=10)
    assert 1000 < grid["nuse"] < 2000 and mni[:, 1].min() < -85 and mni[:, 2].max() > 55


def test_template_head_can_be_saved_and_made_an_image(head, tmp_path):
    _, forward, source, _ = head
    forward.save(tmp_path / "head-fwd.fif")
    read = mne.read_forward_solution(tmp_path / "head-fwd.fif")
    assert_allclose(read["source_rr"], forward["source_rr"], atol=1e-6)
    values = 1.0 * (np.arange(forward["nsource"]) == source)[:, None]
    stc = mne.VolSourceEstimate(values, [read["src"][0]["vertno"]], 0, 1, "fsaverage")
    image = stc.as_volume(read["src"], mri_resolution=False)
    voxel = np.argwhere(image.get_fdata()[..., 0])[0]
    to_mri = mne.transforms.invert_transform(read["mri_head_t"])
    expected = 1e3 * mne.transforms.apply_trans(to_mri, forward["source_rr"][source])
    assert_allclose(
        mne.transforms.apply_trans(image.affine, voxel), expected, atol=0.01
    )


def test_what_cannot_be_localised_is_named(head, group):
    with pytest.raises(ValueError, match="subject must be one of 's0'"):
        sources(group, subject="s9")
    with pytest.raises(ValueError, match="method must be"):
        sources(group, method="dSPM")
    unplaced = stb.fit_study(person(head, 0).set_montage(None), **SETTINGS)
    with pytest.raises(ValueError, match="has no position.*set_montage"):
        sources(unplaced)
    people = [person(head, seed) for seed in range(3)]
    people[2].add_proj(mne.compute_proj_epochs(people[2]["b"], n_eeg=1))
    with pytest.warns(RuntimeWarning, match="projectors of their own"):
        sources(stb.fit_study(people, **SETTINGS), head[1])
