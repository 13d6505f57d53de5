import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from mne_stbeamformer._io.people import load_person
from mne_stbeamformer._mne.sensors import unwrap

DATA = np.random.default_rng(0).normal(size=(3, 50, 4))


def struct(rows):
    array = np.empty(len(rows), [(name, "O") for name in rows[0]])
    for index, row in enumerate(rows):
        array[index] = tuple(row.values())
    return array


@pytest.fixture(params=["flat", "nested"])
def write(request, tmp_path):
    """Save four epochs from -0.1 s at 100 Hz, given each one's (type, ms, fields)."""

    def save(epochs, labels=("Fz", "Cz", "Pz"), **fields):
        events = [
            dict(type=kind, latency=50 * i + 11 + ms / 10, epoch=i + 1.0, **own)
            for i, epoch in enumerate(epochs)
            for kind, ms, own in epoch
        ]
        listed = [
            dict(
                eventtype=np.array([e[0] for e in epoch], object),
                eventlatency=np.array([e[1] for e in epoch], object),
            )
            for epoch in epochs
        ]
        eeg = dict(data=DATA, nbchan=3.0, pnts=50.0, trials=4.0, srate=100.0, xmin=-0.1)
        eeg |= dict(xmax=0.39, event=struct(events), epoch=struct(listed))
        eeg |= dict(chanlocs=struct([{"labels": name} for name in labels]), **fields)
        content = eeg if request.param == "flat" else {"EEG": eeg}
        savemat(tmp_path / "s.set", content, appendmat=False)
        return tmp_path / "s.set"

    return save


def conditions(epochs):
    names = {code: name for name, code in epochs.event_id.items()}
    return [names[code] for code in epochs.events[:, 2]]


def test_the_event_at_time_zero_gives_condition_onset_and_metadata(write):
    def fields(word, rt, urevent):
        return dict(word=word, rt=rt, urevent=urevent)

    path = write(
        [
            [("prime", 0.0, fields("cat", 0.5, 1)), ("b", 300.0, fields("dog", 9, 2))],
            [("prime", -80.0, fields("x", 9, 1)), ("b", 0.0, fields("=1", [], 2))],
            [(11.0, 4.0, fields("", 0.7, 3)), ("b", 10.0, fields("y", 9, 4))],
            [("b", 200.0, fields("z", 9, 4))],
        ],
        urevent=struct([{"latency": 1000.0 * i + 1} for i in range(1, 5)]),
    )
    with pytest.warns(RuntimeWarning, match="1 epochs .* no event at time 0"):
        epochs = load_person(path)
    assert conditions(epochs) == ["prime", "b", "11", "unknown"]
    assert list(epochs.metadata["word"].fillna("-")) == ["cat", "=1", "-", "-"]
    assert_allclose(epochs.metadata["rt"], [0.5, np.nan, 0.7, np.nan])
    assert_allclose(epochs.get_data(), 1e-6 * DATA.transpose(2, 0, 1))
    with pytest.warns(RuntimeWarning, match="'prime/b', 'b' name all events"):
        load_person(mne.read_epochs_eeglab(path, verbose="error"))


def test_onsets_are_those_of_the_recording(write):
    path = write(
        [[("a", 0.0, {"urevent": i})] for i in (1, 2, 4, 5)],
        urevent=struct([{"latency": 1000.0 * i + 1} for i in range(1, 6)]),
    )
    assert list(load_person(path).events[:, 0]) == [1000, 2000, 4000, 5000]


def test_erplabs_bins_and_flags(write):
    rows = [
        ("B1(11)", 1, 0),
        ("B1,3(12)", [1, 3], 256),
        ("B2(21)", 2, 0),
        ("B2(21)", 2, 5),
    ]
    bins = struct([{"description": text} for text in ("Related", "Unrelated", "Nouns")])
    path = write(
        [[(kind, 0.0, dict(bini=bini, flag=flag))] for kind, bini, flag in rows],
        EVENTLIST={"bdf": bins},
    )
    with pytest.warns(RuntimeWarning, match="Leaving out 1 of the 4 epochs"):
        epochs = load_person(path)
    expected = {
        "Related": [0, 1],
        "B1": [0, 1],
        "B3": [1],
        "Unrelated": [2],
        "B1(11)": [0],
    }
    assert {name: list(epochs[name].selection) for name in expected} == expected


@pytest.mark.parametrize(
    "method", ["rejmanual", "rejthresh", "icarejkurt", "rejglobal"]
)
def test_marked_epochs_are_left_out(write, method):
    marks = {"rejjp": [], "rejmanualcol": [1, 1, 0.8], "rejmanualE": np.ones((3, 4))}
    path = write([[("a", 0.0, {})]] * 4, reject=marks | {method: [0, 1.0, 0, 1]})
    with pytest.warns(RuntimeWarning, match="2 of the 4 epochs"):
        assert list(load_person(path).selection) == [0, 2]
    with pytest.warns(RuntimeWarning, match="2 of these epochs are marked"):
        load_person(mne.read_epochs_eeglab(path))


def test_untyped_eye_channels_are_left_out(write):
    path = write([[("a", 0.0, {})]] * 4, labels=("Cz", "VEOG", "heog_left"))
    with pytest.warns(RuntimeWarning, match="2 channels.*'VEOG', 'heog_left'"):
        assert unwrap(load_person(path)).names == ["Cz"]
    untyped = mne.read_epochs_eeglab(path)
    with pytest.warns(RuntimeWarning, match="2 channels.*'VEOG', 'heog_left'"):
        assert unwrap(untyped).names == ["Cz"]
    assert unwrap(untyped, ["Cz", "VEOG"]).names == ["Cz", "VEOG"]


@pytest.mark.parametrize("version", ["v5", "v7.3"])
def test_what_mne_exports(noise, tmp_path, version):
    from eeglabio.epochs import export_set

    epochs = noise(0, event_id={"a/left": 1, "b": 2})
    path = tmp_path / "s.set"
    layout = epochs.events, epochs.tmin, epochs.tmax, epochs.ch_names, epochs.event_id
    places = 80 * np.c_[np.sin(np.arange(8)), np.cos(np.arange(8)), np.arange(8) / 20]
    export_set(str(path), epochs.get_data(), 100.0, *layout, places, fmt=version)
    read = load_person(path)
    assert conditions(read) == conditions(epochs)
    assert_allclose(read.get_data(), epochs.get_data(), rtol=1e-6)
