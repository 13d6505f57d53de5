"""What projectors, references, decimation and saving leave behind in Epochs."""

import csv

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_stbeamformer as stb
from mne_stbeamformer._io.people import load_person, named_people
from mne_stbeamformer._io.runs import Runs
from mne_stbeamformer._mne import provenance
from mne_stbeamformer._mne.baselines import baseline_of
from mne_stbeamformer._mne.sensors import unwrap
from mne_stbeamformer._mne.tables import write_csv
from mne_stbeamformer._mne.times import time_window


@pytest.fixture(scope="module")
def raw():
    data = 1e-6 * np.random.default_rng(0).normal(size=(5, 13000)) + 1e-4
    raw = mne.io.RawArray(data, mne.create_info(5, 500.0, "eeg"), verbose=False)
    return raw.filter(None, 20, verbose=False)


def cut(raw, baseline, decim=5):
    events = np.c_[300 + 500 * np.arange(24), [[0, 1], [0, 2]] * 12]
    return mne.Epochs(raw, events, None, -0.2, 0.5, baseline, decim=decim, preload=True)


def joined(*runs):
    return load_person(Runs(runs, tuple(range(1, len(runs) + 1))))


@pytest.mark.parametrize("is_applied", [False, True])
def test_a_file_gives_the_epochs_that_were_saved(noise, tmp_path, is_applied):
    epochs = noise(0).set_eeg_reference("average", projection=True)
    if is_applied:
        epochs.apply_proj().drop_channels(["E0", "E5"])
    epochs.save(path := tmp_path / "s-epo.fif", fmt="double")
    assert_allclose(unwrap(load_person(path)).data, unwrap(epochs).data, atol=1e-13)


@pytest.mark.parametrize("sfreq", [100.0, 250.0, 256.0])
@pytest.mark.parametrize("shift", [0, 0.0013])
def test_a_window_has_the_samples_of_crop(sfreq, shift):
    info = mne.create_info(1, sfreq, "eeg")
    evoked = mne.EvokedArray(np.zeros((1, 100)), info, -0.1).shift_time(shift)
    for tmin in np.arange(0, 150, 5) / 1000:
        window = time_window(evoked.times, sfreq, tmin, tmin + 0.04)
        expected = evoked.copy().crop(tmin, tmin + 0.04).times
        assert_array_equal(evoked.times[window], expected)


@pytest.mark.parametrize("shift", [0, -0.03, 0.012, 0.1])
@pytest.mark.parametrize("decim", [2, 5])
def test_a_baseline_moves_with_shift_time(raw, shift, decim):
    epochs = cut(raw, (None, 0), decim).shift_time(shift)
    assert_allclose(baseline_of(epochs), (shift - 0.2, shift), atol=1e-9)


@pytest.mark.parametrize("tmin", [-0.19, -0.1, 0.0, 0.1])
def test_a_baseline_that_was_cropped_away_stays(raw, tmin):
    assert_allclose(baseline_of(cut(raw, (None, 0)).crop(tmin)), (-0.2, 0))


def test_runs_from_files_get_one_baseline(raw, tmp_path):
    paths = tmp_path / "a-epo.fif", tmp_path / "b-epo.fif"
    for path, baseline in zip(paths, [(None, 0), None], strict=True):
        cut(raw, baseline).save(path)
    assert abs(joined(*paths).get_data()[24:, :, :21].mean(axis=2)).max() < 1e-15
    with pytest.raises(ValueError, match="baseline .* no longer covers"):
        joined(cut(raw, (None, 0)).crop(0), cut(raw, None).crop(0))


@pytest.mark.parametrize("is_after", [False, True])
def test_raw_serves_a_baseline_from_before_or_after_decimation(raw, is_after):
    epochs = cut(raw, None).apply_baseline() if is_after else cut(raw, (None, 0))
    how = dict(contrast=("1", "2"), n_permutations=19, rng=0)
    with pytest.warns(RuntimeWarning, match="No window passes"):
        assert len(stb.find_field_power_windows(epochs, raw=raw, **how).null) == 19


@pytest.mark.parametrize("other", [[], ["E1"], ["E1", "E2"]])
@pytest.mark.parametrize("projection", [False, True])
def test_one_runs_average_reference_goes_to_all(noise, other, projection):
    first = noise(0).set_eeg_reference(other)
    second = noise(1).set_eeg_reference("average", projection=projection)
    data = np.concatenate([noise(seed).get_data() for seed in (0, 1)])
    with pytest.warns(RuntimeWarning, match="all get the average reference"):
        found = unwrap(joined(first, second)).data
    assert_allclose(found, data - data.mean(axis=1, keepdims=True), atol=1e-18)


def test_other_references_of_runs_must_agree(noise):
    linked = [noise(seed).set_eeg_reference(["E1", "E2"]) for seed in (0, 1)]
    assert len(joined(*linked)) == 60
    for other in noise(1), noise(1).set_eeg_reference(["E3"]):
        with pytest.raises(ValueError, match="differ in their EEG reference"):
            joined(linked[0], other)


def test_each_runs_projector_goes_to_all(noise):
    runs = [noise(seed) for seed in (0, 1)]
    projs = [mne.compute_proj_epochs(run, n_eeg=1)[0] for run in runs]
    expected = [run.copy().add_proj(projs).apply_proj().get_data() for run in runs]
    assert len(joined(*(run.copy().add_proj(projs) for run in runs))) == 60
    runs[0].add_proj(projs[:1]).apply_proj(), runs[1].add_proj(projs[1:])
    with pytest.warns(RuntimeWarning, match="not the same in all runs"):
        assert_allclose(joined(*runs).get_data(), np.concatenate(expected), atol=1e-15)


@pytest.mark.parametrize("extra", ["ecg-epo", "eog-epo", "proc-icafit_epo"])
def test_the_pipelines_files_without_a_task(tmp_path, extra):
    (folder := tmp_path / "sub-1" / "eeg").mkdir(parents=True)
    (clean := folder / "sub-1_task-x_proc-clean_epo.fif").touch()
    (folder / f"sub-1_{extra}.fif").touch()
    assert named_people(tmp_path) == {"sub-1": clean}


@pytest.mark.parametrize("date", [946684800, 1.5e9 + 77])
def test_people_who_share_a_date_are_not_one(noise, date):
    def person(seed, schedule):
        epochs = noise(seed, 600, n_times=10)
        epochs.info.set_meas_date(date)
        steps = np.random.default_rng(schedule).integers(20, 40, 600)
        epochs.events[:, 0] = np.cumsum(steps)
        return unwrap(epochs)

    seen = [provenance.fingerprint(person(0, 0))]
    assert provenance.count_seen(person(1, 1), seen) == 0
    assert provenance.count_seen(person(0, 0), seen) == 600
    # A true date and the same onsets are one recording, however it was cleaned.
    assert provenance.count_seen(person(1, 0), seen) == 600 * (date > 1e9)


@pytest.mark.parametrize("name", ["目标", "go;left"])
def test_a_name_that_mne_cannot_read_back(noise, tmp_path, name):
    noise(0, event_id={name: 1, "b": 2}).save(path := tmp_path / "s-epo.fif")
    with pytest.raises(ValueError, match="Rename the conditions"):
        load_person(path)


def test_an_earlier_result_in_the_metadata_makes_room(noise):
    epochs, first, second = noise(0), noise(1).average(), noise(2).average()
    earlier, expected = (stb.compute_amplitudes(epochs, t) for t in (first, second))
    epochs.metadata = earlier
    table = stb.compute_amplitudes(epochs, second)
    for name in "amplitude", "absolute_amplitude":
        assert_allclose(table[name], expected[name])
        assert_allclose(table[f"{name}_metadata"], earlier[name])
    epochs.metadata = earlier[["absolute_amplitude"]]
    with pytest.warns(RuntimeWarning, match="result is in 'stb_absolute_amplitude'"):
        stb.compute_amplitudes(epochs, second)


@pytest.mark.parametrize("control", ["\r", "\n", "\x0b", "\x1a", "\x85", "\u2028"])
def test_a_control_character_stays_in_its_cell(tmp_path, control):
    text = f"word{control}=1+1"
    write_csv(pd.DataFrame({text: [text, "b"], "x": [1, 2]}), tmp_path / "t.csv", False)
    with open(tmp_path / "t.csv", newline="", encoding="utf-8") as file:
        assert list(csv.reader(file)) == [[text, "x"], [text, "1"], ["b", "2"]]
