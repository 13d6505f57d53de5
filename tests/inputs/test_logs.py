"""Each trial gets its own row of a log, or a warning says that it may not."""

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mne_stbeamformer._io.joins import join_participants, load_table, with_behavior
from mne_stbeamformer._io.people import load_person
from mne_stbeamformer._io.runs import Runs

SHIFTED = "rows are shifted"
ONSETS = 1 + np.cumsum(np.random.default_rng(0).uniform(1, 2, 20)).round(3)


def counted(n, key="epoch", first=0):
    return pd.DataFrame({key: first + np.arange(n), "rt": np.arange(n)})


def recorded(onsets=ONSETS, responses=False, first_samp=0):
    """Return epochs of 100 Hz at these seconds, each perhaps followed by a response."""
    samples = np.round(100 * onsets).astype(int) + first_samp
    events = np.c_[samples, np.zeros_like(samples), np.ones_like(samples)]
    if responses:
        events = np.stack([events, events + [40, 0, 8]], axis=1).reshape(-1, 3)
    data = np.random.default_rng(1).normal(size=(2, 4500))
    raw = mne.io.RawArray(data, mne.create_info(2, 100.0, "eeg"), first_samp)
    return mne.Epochs(raw, events, {"a": 1}, 0, 0.2, None, preload=True)


def rts(*arguments):
    return with_behavior(*arguments).metadata["rt"]


@pytest.mark.parametrize("kept", [slice(None), slice(10), slice(3, None, 2)])
def test_a_log_of_every_event_is_silent_whatever_was_dropped(kept):
    epochs = recorded()
    epochs.metadata = pd.DataFrame({"trial": 1 + np.arange(20)})
    epochs = epochs.drop([0, 5, 19])[kept]
    assert_array_equal(rts(epochs, counted(20), "epoch"), epochs.selection)
    assert_array_equal(rts(epochs, counted(20, "trial", 1), "trial"), epochs.selection)
    only_kept = counted(20).iloc[epochs.selection]
    assert_array_equal(rts(epochs, only_kept, "epoch"), epochs.selection)


@pytest.mark.parametrize("n_rows", [21, 26])
@pytest.mark.parametrize(("key", "first"), [("epoch", 0), ("trial", 1)])
def test_lost_triggers_and_practice_trials(n_rows, key, first):
    epochs = recorded()
    epochs.metadata = pd.DataFrame({"trial": 1 + np.arange(20)})
    logs = {"other": counted(20, key, first), "own": counted(n_rows, key, first)}
    rts(epochs, logs, key, "other")
    with pytest.warns(RuntimeWarning, match=SHIFTED):
        rts(epochs, logs, key, "own")


def test_responses_among_the_events():
    epochs = recorded(responses=True)
    with pytest.warns(RuntimeWarning) as caught:
        rts(epochs, counted(20), "epoch")
    assert "20 of those are other events" in str(caught[0].message)
    by_position = counted(20).assign(epoch=2 * np.arange(20))
    assert_array_equal(rts(epochs, by_position, "epoch"), range(20))
    epochs.metadata = pd.DataFrame({"trial": range(20)})
    assert_array_equal(rts(epochs, counted(20, "trial"), "trial"), range(20))
    with pytest.warns(RuntimeWarning, match=SHIFTED):
        rts(epochs, counted(21, "trial"), "trial")


def test_a_count_per_run():
    runs = recorded(), recorded()
    for run in runs:
        run.metadata = pd.DataFrame({"trial": range(20)})
    epochs = load_person(Runs(runs, (1, 2)))

    def log(key, n_first=20):
        parts = counted(n_first, key).assign(run=1), counted(20, key).assign(run=2)
        return pd.concat(parts)

    assert_array_equal(rts(epochs, log("trial"), ["run", "trial"]), 2 * [*range(20)])
    with pytest.warns(RuntimeWarning, match=SHIFTED):
        rts(epochs, log("trial", 21), ["run", "trial"])
    with pytest.warns(RuntimeWarning) as caught:
        rts(epochs, log("epoch"), ["run", "epoch"])
    assert "through all runs" in str(caught[0].message)


def test_an_events_table_is_matched_by_onset(tmp_path):
    stimuli = pd.DataFrame({"onset": ONSETS, "trial_type": "a", "rt": range(20)})
    presses = pd.DataFrame({"onset": ONSETS + 0.4, "trial_type": "press"})
    table = pd.concat([stimuli, presses]).sort_values("onset")
    table.to_csv(path := tmp_path / "events.tsv", sep="\t", index=False, na_rep="n/a")
    kept = np.delete(np.arange(20), 7)
    assert_array_equal(rts(recorded(ONSETS[kept]), path, "onset"), kept)
    with pytest.warns(RuntimeWarning, match=r"differ from the trials' by -12\.3"):
        found = rts(recorded(ONSETS[kept], first_samp=1234), stimuli, "onset")
    assert_array_equal(found, kept)
    close = pd.concat([stimuli, stimuli.assign(onset=ONSETS + 0.003)])
    with pytest.raises(ValueError, match="several rows within a sample"):
        rts(recorded(), close, "onset")


def test_regular_onsets_on_another_clock_are_not_guessed():
    log = pd.DataFrame({"onset": 1.0 + np.arange(20), "rt": range(20)})
    with pytest.raises(ValueError, match="matches no trial"):
        rts(recorded(log["onset"].to_numpy()[1:], first_samp=50), log, "onset")


def test_each_run_has_its_own_onsets():
    epochs = load_person(Runs((recorded(), recorded(ONSETS[2:] + 0.5)), (1, 3)))
    log = pd.DataFrame({"onset": np.r_[ONSETS, ONSETS + 0.5], "rt": range(40)})
    log["run"] = np.repeat(["run-01", "run-03"], 20)
    assert_array_equal(rts(epochs, log, "onset"), np.r_[:20, 22:40])


@pytest.mark.parametrize(
    "above",
    [
        "STRING\tINTEGER\tINTEGER\nEXPNAME\tSUBJECT\tVARIABLE\n1\t1\t2\n-1\t-1\t-1\n",
        "C:\\data\\oddball-7-1.edat3\n",
    ],
)
def test_eprimes_exports(tmp_path, above):
    text = above + "ExperimentName\tSubject\tStim.RT\nodd\t7\t350\nodd\t7\tNULL\n"
    (path := tmp_path / "log.txt").write_text(text, "utf-16")
    assert_array_equal(load_table(path)["Stim.RT"], [350, np.nan])
    path.write_text("*** Header Start ***\nSubject: 7\n", "utf-16")
    with pytest.raises(ValueError, match="E-DataAid"):
        load_table(path)


@pytest.mark.parametrize(
    ("form", "names"),
    [
        ("S{}_elist_be_ar", ["S1", "S10"]),
        ("S{}_N400_ar", [1, 10]),
        ("{}_N400_ds250", ["sub-001", "sub-010"]),
        ("anna {} clean", ["Anna_1", "Anna_10"]),
    ],
)
def test_files_whose_names_go_on(form, names):
    trials = pd.DataFrame({"subject": [form.format(10), form.format(1)]})
    people = pd.DataFrame({"subject": names, "age": [20, 30]})
    assert list(join_participants(trials, people)["age"]) == [30, 20]
    with pytest.raises(ValueError, match="matches no trial"):
        join_participants(pd.DataFrame({"subject": [form.format(11)]}), people)
