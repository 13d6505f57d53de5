import re
import warnings
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest
from mne_bids import BIDSPath
from numpy.testing import assert_allclose, assert_array_equal

import mne_stbeamformer as stb
from mne_stbeamformer._io.keys import shared_keys
from mne_stbeamformer._io.people import Visit, load_person, named_people
from mne_stbeamformer._io.runs import Runs
from mne_stbeamformer._mne.copies import Sketch, find_copies


def touch(root, *names):
    for name in names:
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).touch()
    return [root / name for name in names]


def test_a_derivatives_folder(tmp_path):
    clean = touch(
        tmp_path,
        *(
            f"sub-{s}/ses-{v}/eeg/sub-{s}_ses-{v}_task-{task}_proc-clean_epo.fif"
            for task in ("words", "faces")
            for s, v in (("01", 1), ("01", 2), ("02", 1))
        ),
    )
    touch(
        tmp_path,
        "sub-01/ses-1/eeg/sub-01_ses-1_task-words_epo.fif",
        "sub-01/ses-1/eeg/sub-01_ses-1_task-words_proc-ica_epo.fif",
        "sub-01/ses-1/eeg/sub-01_ses-1_task-words_ave.fif",
        "sub-01/ses-1/eeg/._sub-01_ses-1_task-words_proc-clean_epo.fif",
        "sub-average/ses-1/eeg/sub-average_ses-1_task-words_proc-clean_epo.fif",
    )
    names = [("sub-01", "ses-1"), ("sub-01", "ses-2"), ("sub-02", "ses-1")]
    expected = dict(zip(names, clean, strict=False))
    for given in (tmp_path, f"{tmp_path}/sub-*", f"{tmp_path}/**/sub-*_epo.fif"):
        assert named_people(given, "words") == expected
    assert all(isinstance(name, Visit) for name in named_people(tmp_path, "faces"))
    with pytest.raises(ValueError, match="several tasks: 'faces', 'words'"):
        named_people(tmp_path)
    with pytest.raises(ValueError, match="task-word .*'faces', 'words'"):
        named_people(tmp_path, "word")
    touch(tmp_path, "sub-03/ses-1/eeg/sub-03_ses-1_task-words_epo.fif")
    with pytest.warns(RuntimeWarning, match="'sub-03'.*proc-clean"):
        assert named_people(tmp_path, "words") == expected


@pytest.mark.parametrize("label", ["pre", "visit2", "run1", "a+b", "average+1"])
def test_a_bids_label_is_only_a_label(tmp_path, label):
    def written(subject, session, run):
        path = BIDSPath(
            *(subject, session, label, label, run, "clean"),
            root=tmp_path,
            datatype="eeg",
            suffix="epo",
            extension=".fif",
            check=False,
        ).fpath
        return touch(tmp_path, path.relative_to(tmp_path))[0]

    expected = {
        (f"sub-{subject}", f"ses-{session}"): Runs(
            tuple(written(subject, session, run) for run in ("01", "02")), (1, 2)
        )
        for subject in (label, "post")
        for session in (label, "block3")
    }
    assert named_people(tmp_path) == named_people(tmp_path, label) == expected


def test_a_label_with_a_plus_finds_its_row():
    ours, theirs = shared_keys(["sub-a+1_task-x"], ["sub-a+2", "sub-a+1"], is_name=True)
    assert ours[0] == theirs[1] != theirs[0]


def test_the_pipelines_epochs_without_a_task_are_an_earlier_stage(tmp_path):
    clean, _ = touch(
        tmp_path,
        "sub-1/eeg/sub-1_task-x_proc-clean_epo.fif",
        "sub-1/eeg/sub-1_proc-icafit_epo.fif",
    )
    assert named_people(tmp_path) == named_people(tmp_path, "x") == {"sub-1": clean}


def test_a_pattern_of_peoples_folders_is_the_same_on_every_shell(tmp_path):
    files = touch(tmp_path, *(f"sub-{s}/eeg/sub-{s}_task-x_epo.fif" for s in "12"))
    expected = dict(zip(["sub-1", "sub-2"], files, strict=True))
    assert named_people(f"{tmp_path}/sub-*") == expected
    assert named_people(sorted(tmp_path.glob("sub-*"))) == expected


def test_a_raw_folder_points_to_its_derivatives(tmp_path):
    name = "sub-01/meg/sub-01_task-x"
    touch(tmp_path, f"{name}_meg.fif", f"derivatives/mine/{name}_epo.fif")
    with pytest.raises(FileNotFoundError, match="Did you mean.*mine"):
        named_people(tmp_path)
    assert list(named_people(tmp_path / "derivatives" / "mine")) == ["sub-01"]


@pytest.mark.parametrize(
    ("files", "names"),
    [
        ("sub-1_task-x_epo.fif sub-2_task-y_epo.fif", ["sub-1_task-x", "sub-2_task-y"]),
        ("s1-epo.fif s1-epo-1.fif", ["s1", "s1-epo-1"]),
        ("p1_run2.set p1_run1.set p2_run1.set", ["p1", "p2"]),
        ("a/run-1-epo.fif a/run-2-epo.fif b/run-1-epo.fif", ["a", "b"]),
        ("p1_pre.set p1_post.set p2.set", [("p1", "pre"), ("p1", "post"), "p2"]),
        ("visit1/p.set visit2/p.set", [("p", "visit1"), ("p", "visit2")]),
        ("x/sub-1_run-1.set x/sub-1_run-2.set y/sub-1.set", ["x/sub-1", "y/sub-1"]),
        ("sub-old-1.set sub-old-2.set", ["sub-old-1", "sub-old-2"]),
        ("Sub-1-pre.set sub-1-post.set", [("Sub-1", "pre"), ("Sub-1", "post")]),
        ("sub-1_block-1.set sub-1_block_2.set", ["sub-1"]),
        ("prentice.set postma.set", ["prentice", "postma"]),
    ],
)
def test_visits_and_runs_in_a_list(tmp_path, files, names):
    assert list(named_people(touch(tmp_path, *files.split()))) == names


def test_doubtful_names_are_not_taken_for_two_people(tmp_path):
    with pytest.warns(RuntimeWarning, match="visits of one person"):
        people = named_people(touch(tmp_path, "sub-1_drug.set", "sub-1_placebo.set"))
    assert list(people) == [("sub-1", "drug"), ("sub-1", "placebo")]
    with pytest.raises(ValueError, match="same trials"):
        named_people(touch(tmp_path, "sub-2_epo.fif", "sub-2_proc-ica_epo.fif"))


def test_paths_are_absolute_and_runs_in_order(tmp_path, monkeypatch):
    tenth, second = touch(tmp_path, "p_run10.set", "p_run2.set")
    monkeypatch.chdir(tmp_path)
    assert named_people("p_*.set") == {"p": Runs((second, tenth), (2, 10))}
    assert named_people({"x": {1: "p_run2.set"}}) == {Visit("x", 1): second}
    with pytest.raises(FileNotFoundError, match=re.escape("matches 'q*.set'")):
        named_people("q*.set")
    with pytest.warns(RuntimeWarning, match="given twice"):
        assert list(named_people({"x": second, "y": Path("p_run2.set")})) == ["x"]


@pytest.mark.parametrize(
    ("name", "naming"),
    [
        ("sub-1_epo.fif", "bids"),
        ("sub-1-epo.fif", "neuromag"),
        ("sub-1-epo.fif.gz", "neuromag"),
    ],
)
def test_the_parts_of_a_split_file_are_one_person(noise, tmp_path, name, naming):
    epochs = noise(0, 150, n_channels=20, n_times=100)
    parts = epochs.save(tmp_path / name, split_size="1.4MB", split_naming=naming)
    assert len(parts) > 2
    assert named_people(sorted(tmp_path.iterdir())) == {"sub-1": parts[0]}
    assert len(load_person(parts[1])) == 150
    parts[-1].unlink()
    with pytest.raises(ValueError, match="split file.*is missing"):
        load_person(parts[0])
    if naming == "bids":
        parts[0].unlink()
        with pytest.raises(ValueError, match="an earlier one is missing"):
            load_person(parts[1])


def test_runs_are_joined_by_name(noise):
    first, second = noise(0), noise(1, event_id=dict(b=1, c=2))
    first.metadata = pd.DataFrame({"run": "mine", "x": range(30)})
    expected = np.concatenate([first.drop([3]).get_data(), second.get_data()])
    second.reorder_channels(second.ch_names[::-1]).info["bads"] = ["E2"]
    second.set_annotations(mne.Annotations([1.1], [0], ["press"]))
    joined = load_person(named_people({"p": [first, second]})["p"])
    assert_array_equal(joined.get_data(), expected)
    assert joined.info["bads"] == ["E2"]
    assert [len(joined[name]) for name in "abc"] == [15, 29, 15]
    assert list(joined.metadata["run"]) == [1] * 29 + [2] * 30
    assert joined.metadata["run_metadata"].iloc[0] == "mine"
    assert np.all(np.diff(joined.events[:, 0]) >= 200)
    assert list(joined.selection) == [i for i in range(60) if i != 3]
    assert joined.get_annotations_per_epoch()[29][0][0] == pytest.approx(0.1)
    with pytest.raises(ValueError, match="Run 2 covers 0 to"):
        load_person(Runs((first, second.crop(0)), (1, 2)))


def test_runs_get_one_baseline(noise):
    runs = noise(0).apply_baseline((None, 0)), noise(1).apply_baseline((0.1, 0.2))
    joined = load_person(Runs(runs, (1, 2)))
    assert_allclose(joined.get_data()[..., :11].mean(axis=2), 0, atol=1e-20)


def shifted(epochs):
    epochs = epochs[::-2].apply_function(lambda x: 1e6 * x).apply_baseline((0, 0.1))
    epochs.events[:, 0] = np.arange(len(epochs))
    return epochs.reorder_channels(epochs.ch_names[::-1])


@pytest.mark.parametrize(
    "change",
    [
        shifted,
        lambda e: e.crop(0.2, 0.8).drop_channels(e.ch_names[::3]),
        lambda e: e.filter(None, 12, method="iir").resample(40),
        lambda e: e.set_eeg_reference(["Cz"]),
    ],
)
def test_copies_are_found_and_other_people_are_not(change):
    people = [p.epochs for p in stb.simulation.simulate_erp_study(3, 60, rng=0)]
    people.append(change(people[1].copy()))
    copies = find_copies(dict(enumerate(map(Sketch.of, people))))
    assert {name: copy.original for name, copy in copies.items()} == {3: 1}
    assert copies[3].n_shared == len(people[3])


@pytest.mark.parametrize("size", [0, 0.02, 0.3])
def test_a_shared_response_is_no_copy(noise, size):
    random = np.random.default_rng(9)
    shape = np.outer(random.normal(size=8), np.hanning(40))
    response = 1e-5 * random.normal(size=(30, 1, 1)) * shape
    sketches = {
        seed: Sketch.of(
            noise(seed).apply_function(
                lambda x: size * x + response, channel_wise=False
            )
        )
        for seed in range(3)
    }
    assert not find_copies(sketches)


def test_a_copy_lends_no_template(noise):
    people = {name: noise(seed) for seed, name in enumerate("abc")}
    expected = stb.compute_amplitudes(people, contrast=("a", "b"))
    with pytest.warns(
        RuntimeWarning, match="'d'.*30 of its 30 trials are those of 'b'"
    ):
        table = stb.compute_amplitudes(people | {"d": noise(1)}, contrast=("a", "b"))
    assert_allclose(table["amplitude"], expected["amplitude"])


def test_a_readers_warning_is_passed_on_at_any_log_level(noise, tmp_path):
    noise(0).save(path := tmp_path / "odd.fif", verbose="error")
    shown = warnings.showwarning
    with mne.use_log_level("error"), pytest.warns(RuntimeWarning, match="odd.fif.*nam"):
        load_person(path)
    assert warnings.showwarning is shown
