"""Sets as ERPLAB and a STUDY leave them: merged, thinned, and at several stages."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from scipy.io import savemat

import mne_stbeamformer as stb
from mne_stbeamformer._io.joins import with_behavior
from mne_stbeamformer._io.people import Visit, load_person, named_people
from mne_stbeamformer._mne.conditions import selected
from mne_stbeamformer._mne.tables import contrast_sides, trial_table

N = 24
NUMBERS = np.arange(1.0, N + 1)
FLAGS = np.isin(np.arange(N), [2, 5]) * 1.0


def struct(**columns):
    return pd.DataFrame(columns).astype(object).to_records(index=False)


def bins(*descriptions, **more):
    return {"bdf": struct(description=descriptions), **more}


@pytest.fixture
def write(tmp_path):
    def save(name, types=("B1(1)", "B2(2)"), seed=0, event=(), epoch=(), **fields):
        types = np.resize(types, N).tolist()
        data = np.random.default_rng(seed).normal(size=(6, 30, N))
        eeg = dict(data=data, nbchan=6.0, pnts=30.0, trials=float(N), srate=100.0)
        eeg |= dict(xmin=-0.1, xmax=0.19, chanlocs=struct(labels=list("UVWXYZ")))
        place = dict(type=types, latency=30 * NUMBERS - 19, epoch=NUMBERS)
        eeg["event"] = struct(**place, **dict(event))
        eeg["epoch"] = struct(eventtype=types, eventlatency=0.0, **dict(epoch))
        savemat(tmp_path / name, eeg | fields, appendmat=False)
        return tmp_path / name

    return save


@pytest.mark.parametrize(
    "where",
    [
        dict(epoch={"eventflag": FLAGS}, EVENTLIST=bins("a", "b")),
        dict(epoch={"eventenable": 1 - FLAGS}, event={"bini": 1.0}),
        dict(
            event={"item": NUMBERS + 1, "flag": 0.0},
            EVENTLIST={
                "eventinfo": struct(item=np.r_[1, NUMBERS + 1], flag=[1, *FLAGS])
            },
        ),
        dict(EVENTLIST={"eventinfo": struct(bepoch=NUMBERS, flag=FLAGS + 256)}),
    ],
)
def test_flags_count_wherever_erplab_wrote_them(write, where):
    with pytest.warns(RuntimeWarning, match="Leaving out 2 of the 24"):
        epochs = load_person(write("s.set", **where))
    assert_array_equal(epochs.selection, np.flatnonzero(FLAGS == 0))


def test_the_first_sets_flags_do_not_go_to_the_second(write):
    first = {"eventinfo": struct(item=NUMBERS[:12], flag=FLAGS[:12])}
    path = write("s.set", event={"item": np.tile(NUMBERS[:12], 2)}, EVENTLIST=first)
    with pytest.warns(RuntimeWarning) as caught:
        assert_array_equal(load_person(path).selection, np.flatnonzero(FLAGS == 0))
    assert "after merging" in str(caught[0].message)


def test_merged_recordings_follow_each_other(write):
    latencies = np.r_[200 * NUMBERS[:8], 200 * NUMBERS[:8] + 7, 200 * NUMBERS[:8]]
    urevent = struct(type="x", latency=latencies)
    epochs = load_person(write("s.set", event={"urevent": NUMBERS}, urevent=urevent))
    steps = np.diff(epochs.events[:, 0])
    assert np.all(np.delete(steps, [7, 15]) == 200) and np.all(steps[[7, 15]] > 1000)


def test_merged_conditions_of_one_recording_keep_their_onsets(write):
    urevent = struct(type="x", latency=np.tile(200 * NUMBERS, 2))
    numbers = np.r_[NUMBERS[::2], N + NUMBERS[1::2]]
    epochs = load_person(write("s.set", event={"urevent": numbers}, urevent=urevent))
    assert_array_equal(np.sort(epochs.events[:, 0]) + 1, 200 * NUMBERS)


def test_a_log_still_has_the_epochs_that_were_deleted(write):
    trials = np.delete(np.arange(28), [0, 9, 10, 27])
    urevent = struct(type=["stim", "press"] * 28, latency=100.0 * np.arange(1, 57))
    fields = dict(event={"urevent": 2.0 * trials + 1}, urevent=urevent)
    with pytest.warns(RuntimeWarning, match="marked as artefacts"):
        epochs = load_person(write("s.set", reject={"rejmanual": FLAGS}, **fields))

    def rows(n):
        log = pd.DataFrame({"epoch": range(n), "row": range(n)})
        return with_behavior(epochs, log, "epoch").metadata["row"]

    assert_array_equal(rows(28), trials[FLAGS == 0])
    assert_array_equal(rows(24), epochs.selection)
    with pytest.warns(RuntimeWarning, match="rows are shifted"):
        rows(30)


@pytest.mark.parametrize(
    "names",
    [
        ("Target", "Target/missed", "Standard"),
        ("left/right", "right/left", "none"),
        ("go/left", "go/right", "stop"),
    ],
)
def test_a_description_selects_its_own_bin(write, names):
    types = "B1(1)", "B2(2)", "B3(3)", "B1(4)"
    epochs = load_person(write("s.set", types, EVENTLIST=bins(*names)))
    expected = [np.resize([1, 2, 3, 1], N) == number for number in (1, 2, 3)]
    assert_array_equal(selected(epochs, list(names), 1), expected)
    sides = contrast_sides(trial_table(epochs, {}), names[:2])
    assert_array_equal(sides, 1 * expected[0] - expected[1])
    if names[0] == "go/left":
        assert_array_equal(selected(epochs, ["go"], 1)[0], ~expected[2])


def test_bins_that_differ_between_files(write):
    usual = [write(f"{name}.set", EVENTLIST=bins("Rare", "Often")) for name in "ab"]
    named_people(usual)
    odd = write("c.set", EVENTLIST=bins("Often", "Rare"))
    for group in [*usual, odd], {"a": usual[0], "c": [odd, usual[1]]}:
        with pytest.warns(RuntimeWarning, match="B1 is 'Rare' in 'a.set', but 'Often'"):
            named_people(group)


def test_a_file_per_condition_is_one_person(write, tmp_path):
    urevent = struct(type="stim", latency=100.0 * np.arange(1, 2 * N + 1))
    for seed, (subject, side) in enumerate(np.ndindex(2, 2)):
        own = dict(subject=f"S{subject}", condition=["rare", "often"][side])
        event = {"urevent": 2 * NUMBERS - side}
        write(f"f{seed}.set", ["stim"], seed, event, urevent=urevent, **own)
    people = named_people(tmp_path)
    assert list(people) == ["S0", "S1"]
    epochs = load_person(people["S1"])
    assert_array_equal(epochs["rare"].events[:, 0] + 1, 200 * NUMBERS)
    assert_array_equal(epochs["often"].events[:, 0] + 1, 200 * NUMBERS - 100)
    table = stb.compute_amplitudes(tmp_path, contrast=("rare", "often"))
    assert table.groupby(["subject", "side"]).size().tolist() == 4 * [N]


def test_sessions_and_groups_as_the_sets_state_them(write, tmp_path):
    for name, group, session in ("a", "old", 1.0), ("b", "old", 2.0), ("c", "new", 1.0):
        write(f"{name}.set", subject="S1", group=group, session=session)
    visits = ("old/S1", "1"), ("old/S1", "2"), ("new/S1", "1")
    assert list(named_people(tmp_path)) == [Visit(*visit) for visit in visits]


def test_a_subject_that_a_script_gave_everyone(write):
    files = [write(f"{name}.set", subject="S01") for name in "ab"]
    with pytest.warns(RuntimeWarning, match="same EEG.subject"):
        assert list(named_people(files)) == ["a", "b"]


def test_the_last_stage_is_read(write, tmp_path):
    write("S1.set"), write("S1_be.set"), write("S10.set", seed=1)
    write("S1_be_ar.set", reject={"rejmanual": FLAGS})
    write("S1_brother.set", seed=2)
    with pytest.warns(RuntimeWarning, match="Leaving out 'S1.set', 'S1_be.set'"):
        assert set(named_people(tmp_path)) == {"S1_be_ar", "S10", "S1_brother"}


def test_stages_whose_order_is_unknown_are_refused(write):
    files = write("S1_raw.set"), write("S1_clean.set", reject={"rejmanual": FLAGS})
    with pytest.raises(ValueError, match="'S1_raw', 'S1_clean' .* different stages"):
        stb.compute_amplitudes(files, contrast=("B1", "B2"))
