"""Source models on disk, and those that version 0.1 pickled."""

import gzip
import pickle
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import mne_stbeamformer as stb

FORMATS = Path(__file__).parents[1] / "formats"
# Models that 0.1 fitted to the first 400 samples, each with what it gave for the rest.
with gzip.open(FORMATS / "source-pickles-0.1.pkl.gz") as file:
    SAVED = pickle.load(file)
MAPS = [
    "ar_coefficient",
    "innovation_variance",
    "noise_variance",
    "source_variance",
    "snr",
]
INFO = mne.create_info(SAVED["names"], 100.0, "eeg")


def outputs(model):
    old, new = (
        (mne.io.RawArray(SAVED["data"][:, part], INFO), SAVED["design"][:, part])
        for part in (slice(400), slice(400, None))
    )
    if isinstance(model, stb.DynamicBeamformer):
        estimates = model.apply(new[0]), model.apply(new[0], causal=True)
        return [stc.data for stc in (*estimates, *map(model.get_map, MAPS))]
    estimates = model.apply(new[0]), model.apply(*new), model.get_effect(1)
    held_out, seen = (model.score(*p, n_permutations=19, rng=0) for p in (new, old))
    assert seen.refitted and not held_out.refitted
    return [stc.data for stc in estimates] + [held_out.null_scores]


def reread(model, fname):
    model.save(fname)
    if isinstance(model, stb.DynamicBeamformer):
        return stb.read_dynamic_beamformer(fname)
    return stb.read_task_specific_inverse(fname)


@pytest.mark.parametrize("name", SAVED["models"])
def test_pickle_of_version_0_1_gives_its_numbers(name, same, tmp_path):
    pickled, expected = SAVED["models"][name]
    model = pickle.loads(pickled)
    for copy in (model, reread(model, tmp_path / "model.h5")):
        for found, wanted in zip(outputs(copy), expected, strict=True):
            same(found, wanted, 1e-9)


@pytest.mark.parametrize("noise_model", ["fitted", "white", "proportional"])
@pytest.mark.parametrize("pick_ori", ["max-power", "vector"])
def test_dynamic_beamformer_comes_back_whole(scene, tmp_path, noise_model, pick_ori):
    stcs, model = stb.dynamic_beamformer(
        scene.epochs(baseline=(0, 0.1)),
        scene.forward,
        noise_model=noise_model,
        pick_ori=pick_ori,
        causal=True,
        return_model=True,
    )
    read = reread(model, tmp_path / "é model.h5")
    found = read.apply(scene.epochs(baseline=(0, 0.1)))[2]
    assert_array_equal(found.data, stcs[2].data)
    assert type(found) is type(stcs[2]) and repr(read) == repr(model)
    for name in ("standard_error", "frequency"):
        assert_array_equal(read.get_map(name).data, model.get_map(name).data)
    with pytest.raises(FileExistsError):
        model.save(tmp_path / "é model.h5")


@pytest.mark.parametrize("pick_ori", [None, "normal", "vector"])
def test_task_specific_inverse_comes_back_whole(scene, tmp_path, pick_ori):
    epochs, index = scene.epochs(), np.arange(20)
    epochs.metadata = pd.DataFrame(
        {
            "a/b": np.array(["1", "<é>"])[index % 2],
            "dose": pd.Categorical(index % 3),
            "age": pd.cut(index * 7 % 20, 2),
            "day": pd.Categorical(pd.to_datetime(index % 5 // 3, unit="D")),
        }
    )
    columns = list(epochs.metadata)
    stcs, model = stb.task_specific_inverse(
        epochs,
        scene.forward,
        columns,
        pick_ori=pick_ori,
        tmin=np.float32(0.25),
        return_model=True,
    )
    read = reread(model, tmp_path / "model.h5")
    assert_array_equal(read.apply(epochs[3], columns[::-1])[0].data, stcs[3].data)
    assert_array_equal(read.get_effect("dose=2").data, model.get_effect(2).data)
    assert repr(read) == repr(model)
    with pytest.raises(ValueError, match="holds a TaskSpecificInverse"):
        stb.read_dynamic_beamformer(tmp_path / "model.h5")


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("kind", ["dynamic_beamformer", "task_specific_inverse"])
def test_file_of_each_format_version_gives_its_numbers(kind, version, same):
    model = getattr(stb, f"read_{kind}")(FORMATS / f"{kind}-v{version}.h5")
    expected = np.load(FORMATS / f"source-estimates-v{version}.npz")[kind]
    assert type(model).__name__ in repr(model)
    same(model.apply(mne.io.RawArray(SAVED["data"][:, 400:], INFO)), expected, 1e-9)
