"""Conditions by name, the published λ and α, and the warning about places."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_stbeamformer as stb
from mne_stbeamformer.sources.template_head import template_forward


def fit(inst, forward, design, **kwargs):
    return stb.task_specific_inverse(inst, forward, design, return_model=True, **kwargs)


@pytest.fixture
def epochs(fixed, eeg_info):
    """Unequal conditions, in which source 3 has 3, 1 and 0 units; 7 follows rt."""
    rng = np.random.default_rng(0)
    codes = rng.permutation(np.repeat([1, 2, 3], [20, 40, 30]))
    table = pd.DataFrame({"rt": rng.uniform(0, 1, 90), "code": codes})
    sources = 0.3 * rng.standard_normal((90, 40, 10))
    sources[:, 3] += np.array([0, 3, 1, 0])[codes, None]
    sources[:, 7] += 2 * table[["rt"]].to_numpy()
    data = 1e-8 * fixed["sol"]["data"] @ sources
    data += 0.1 * data.std() * rng.standard_normal(data.shape)
    events = np.column_stack([100 * np.arange(90), 0 * codes, codes])
    names = {"tone/rare": 1, "tone/usual": 2, "silence": 3}
    return mne.EpochsArray(data, eeg_info, events, event_id=names, metadata=table)


@pytest.mark.parametrize(
    ("design", "weights"),
    [
        (("rare", "usual"), [1, -1, 0]),
        (["silence", "tone/rare"], [-1, 0, 1]),
        (("tone", "silence"), [1 / 3, 2 / 3, -1]),
        ((["rare", "usual"], ["silence"]), [1 / 3, 2 / 3, -1]),
        (("code == 1", "code > 2"), [1, 0, -1]),
        ({"rare": 2, "usual": -1, "silence": -1}, [2, -1, -1]),
    ],
)
def test_effect_is_the_contrast_of_the_means(epochs, fixed, same, design, weights):
    _, model = fit(epochs, fixed, design, method="pinv")
    means = [epochs[name].average() for name in epochs.event_id]
    expected = model.apply(mne.combine_evoked(means, weights))
    same(model.get_effect().data[:, 0], expected.data.mean(axis=1))


def test_other_epochs_are_estimated_but_not_fitted_on(epochs, fixed, same, tmp_path):
    pair = "rare", "usual"
    epochs.metadata.loc[epochs.events[:, 2] == 3, "rt"] = np.nan
    stcs, model = fit(epochs, fixed, [pair, "rt"])
    assert model.output_names == ["rare - usual", "rt"] and len(stcs) == 90
    assert_allclose(model.get_effect(0).data[3], 2e-8, rtol=0.1)
    assert_allclose(model.get_effect("rt").data[7], 2e-8, rtol=0.1)
    tones = epochs["tone"]
    array = np.column_stack([tones.events[:, 2] == 1, tones.metadata["rt"]])
    same(stcs[tones.selection[5]], fit(tones, fixed, array)[0][5])
    same(stcs[epochs["silence"].selection[0]], model.apply(epochs["silence"])[0])
    model.save(tmp_path / "model.h5")
    read = stb.read_task_specific_inverse(tmp_path / "model.h5")
    for found, expected in zip(
        read.apply(epochs[:20], [pair, "rt"]), stcs, strict=False
    ):
        same(found, expected)


def test_score_takes_conditions(epochs, fixed):
    pair = "rare", "usual"
    _, model = fit(epochs[:45], fixed, pair)
    blocks = np.arange(90) % 2
    for part in (slice(45, None), slice(None)):
        is_tone = epochs[part].events[:, 2] < 3
        found, expected = (
            model.score(own, pair, blocks=runs, n_permutations=99, rng=0)
            for own, runs in [
                (epochs[part], blocks[part]),
                (epochs[part][is_tone], blocks[part][is_tone]),
            ]
        )
        assert found.score == pytest.approx(expected.score) and found.score > 0.9
        assert found.pvalue == 0.01


def test_columns_keep_their_meaning_where_conditions_share_their_names(epochs, fixed):
    epochs.metadata = epochs.metadata.rename(columns={"rt": "rare"})
    assert fit(epochs, fixed, ("rare", "usual"))[1].output_names == ["rare - usual"]
    epochs.metadata = epochs.metadata.rename(columns={"code": "usual"})
    assert fit(epochs, fixed, ("rare", "usual"))[1].output_names == ["rare", "usual"]


def test_faulty_conditions_are_named(epochs, fixed):
    for inst, design, message in [
        (epochs, ("rare", "Usual"), "'Usual' is neither.*'tone/usual' \\(40\\)"),
        (epochs, ("rare", "tone"), "overlap in 20"),
        (epochs, "rare", "with a pair.*'tone/rare'"),
        (epochs, {"rare": 1, "usual": 1}, "sum to zero"),
        (epochs, [("rare", "usual"), ("rare", "silence")], "one contrast at a time"),
        (epochs.average(), ("rare", "usual"), "only Epochs have conditions"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(inst, fixed, design)


@pytest.mark.parametrize("solver", ["pattern", "alternating"])
def test_alpha_leads_from_the_minimum_norm_to_the_design(scene, same, solver):
    arguments = scene.raw, scene.forward, scene.course
    plain, model = fit(*arguments, method="pinv")
    same(fit(*arguments, solver=solver, alpha=0)[0], plain)
    weak, strong = (
        fit(*arguments, solver=solver, alpha=alpha)[1].get_effect().data.max()
        for alpha in (0.01, 1)
    )
    assert model.get_effect().data.max() < weak < strong


def test_beamformer_without_alpha_ignores_the_design(scene, same):
    settings = {"method": "beamformer", "alpha": 0}
    found, other = (
        fit(scene.raw, scene.forward, design, **settings)[0]
        for design in (scene.course, scene.course[::-1])
    )
    same(found, other)


@pytest.mark.parametrize(
    "choice", [{"solver": "alternating"}, {"method": "beamformer"}]
)
def test_sparsity_can_be_read_and_set(scene, same, choice, tmp_path):
    arguments = scene.raw, scene.forward, scene.course
    stc, model = fit(*arguments, **choice)
    same(fit(*arguments, sparsity=model.sparsity, **choice)[0], stc)
    other, model = fit(*arguments, sparsity=0.9, alpha=2, **choice)
    assert np.abs(other.data - stc.data).max() > 1e-4 * np.abs(stc.data).max()
    model.save(tmp_path / "model.h5")
    read = stb.read_task_specific_inverse(tmp_path / "model.h5")
    assert read.sparsity == 0.9 and "sparsity=0.9, alpha=2" in repr(read)


def test_settings_without_a_use_are_named(scene):
    for settings, message in [
        ({"sparsity": 0.5}, "Add solver='alternating'"),
        ({"sparsity": 50, "solver": "alternating"}, "between 0 and 1"),
        ({"alpha": -1}, "alpha must be"),
        ({"alpha": 2, "method": "pinv"}, "no use for"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit(scene.raw, scene.forward, scene.course, **settings)


def test_real_averages_warn_where_the_place_is_wrong(recording):
    folder = recording("meg_sample")
    evokeds = mne.read_evokeds(folder / "sample-ave.fif.gz", baseline=(None, 0))
    evokeds = {evoked.comment: evoked.pick("meg") for evoked in evokeds}
    noise_cov = mne.read_cov(folder / "sample-cov.fif")
    forward = template_forward(evokeds["Left Auditory"].info, 15.0)

    def peak(name):
        times = evokeds[name].times
        design = (times >= 0.07) & (times <= 0.12)
        _, model = fit(evokeds[name], forward, design, noise_cov=noise_cov, tmax=0.12)
        return 1e3 * forward["source_rr"][model.get_effect().data.argmax()]

    for name in ("Left Auditory", "Right Auditory"):
        x, y, z = peak(name)
        # This person's auditory cortices, in the head's coordinates.
        assert np.linalg.norm([abs(x) - 55, y - 8, z - 57]) < 25
    with pytest.warns(RuntimeWarning, match="moves by about .* mm"):
        assert peak("Left visual")[1] > -45


def test_strong_source_in_a_wrong_head_gives_no_warning(fixed, eeg_info):
    rng, gain = np.random.default_rng(0), fixed["sol"]["data"].astype(float)
    design = rng.standard_normal(1000)
    noise = gain @ rng.standard_normal((40, 1000))
    # Where the sensors have little noise, whitening magnifies the error of the field.
    noise += 0.1 * noise.std() * rng.standard_normal(noise.shape)
    field = gain[:, 3] + 0.15 * gain[:, 3].std() * rng.standard_normal(64)
    raw = mne.io.RawArray(1e-8 * (noise + 0.3 * np.outer(field, 10 * design)), eeg_info)
    _, model = fit(raw, fixed, design)
    assert model.get_effect().data.argmax() == 3
