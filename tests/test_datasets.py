import shutil

import mne
import pooch
import pytest

from mne_stbeamformer import datasets


def test_a_copy_is_checked_by_its_hash(recording, tmp_path, monkeypatch):
    copy = shutil.copyfile(
        recording("n400") / "subject04-epo.fif", tmp_path / "subject04-epo.fif"
    )
    monkeypatch.setenv(datasets.DATA_VARIABLE, str(tmp_path))
    assert len(datasets.n400()) == 200
    copy.write_bytes(copy.read_bytes()[:-1])
    with pytest.raises(ValueError, match="hash differs"):
        datasets.n400()


def test_without_a_copy_or_a_network_it_says_what_to_do(bare_machine, monkeypatch):
    def offline(url, known_hash, *_):
        assert url.endswith("subject04-epo.fif") and len(known_hash) == 64
        raise ConnectionError

    monkeypatch.setattr(pooch, "retrieve", offline)
    with pytest.raises(OSError, match=datasets.DATA_VARIABLE):
        datasets.n400()
    with pytest.raises(FileNotFoundError, match="'cueing' is not on this machine"):
        datasets.find_recording("cueing")


@pytest.fixture
def bare_machine(tmp_path, monkeypatch):
    """Leave no copy of any recording, and return MNE's data folder."""
    monkeypatch.delenv(datasets.DATA_VARIABLE)
    monkeypatch.delenv(datasets.SIMULATE_VARIABLE, raising=False)
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    monkeypatch.setenv("MNE_DATA", str(tmp_path))
    return tmp_path


def offline(*arguments, **options):
    raise ConnectionError


def test_the_real_recording_comes_first_unless_a_stand_in_is_asked_for(
    recording, monkeypatch, capsys
):
    real = recording("target_detection")
    assert datasets.find_recording("target_detection", stand_in=True) == real
    assert not capsys.readouterr().out
    monkeypatch.setenv(datasets.SIMULATE_VARIABLE, "n400,target_detection")
    assert datasets.find_recording("target_detection", stand_in=True) != real
    assert "SIMULATED DATA" in capsys.readouterr().out
    assert datasets.find_recording("target_detection") == real
    with pytest.raises(ValueError, match="no stand-in for 'cueing'"):
        datasets.find_recording("cueing", stand_in=True)


def test_a_download_goes_to_mne_data_once(bare_machine, monkeypatch):
    def load_data(subject, runs, **options):
        paths = [bare_machine / f"S{subject:03}R{run:02}.edf" for run in runs]
        return [path.write_text("edf") and path for path in paths]

    monkeypatch.setattr(mne.datasets.eegbci, "load_data", load_data)
    folder = datasets.find_recording("motor_imagery", stand_in=True)
    assert folder.is_relative_to(bare_machine) and (folder / "S001R12.edf").is_file()
    monkeypatch.setattr(mne.datasets.eegbci, "load_data", offline)
    assert datasets.find_recording("motor_imagery", stand_in=True) == folder
    monkeypatch.setattr(pooch, "retrieve", lambda *given: given[3] / given[2])
    assert datasets.n400_path().is_relative_to(bare_machine)


def test_a_failed_download_leaves_nothing_that_passes_for_the_recording(
    bare_machine, monkeypatch, capsys
):
    monkeypatch.setattr(mne.datasets.sample, "data_path", offline)
    folder = datasets.find_recording("meg_sample", stand_in=True)
    assert "cannot be downloaded" in capsys.readouterr().out
    assert not folder.is_relative_to(bare_machine)
    assert not list(bare_machine.glob("*/*"))
    assert len(mne.read_evokeds(folder / "sample-ave.fif.gz")) == 4


def test_the_stand_in_has_an_n400(bare_machine, monkeypatch):
    monkeypatch.setattr(pooch, "retrieve", offline)
    epochs = datasets.n400(stand_in=True)
    averages = [epochs[name].average() for name in ("unrelated", "related")]
    means = mne.combine_evoked(averages, [1, -1]).crop(0.3, 0.5).data.mean(axis=1)
    assert epochs.ch_names[means.argmin()] in ("Cz", "CP1", "CP2", "Pz")
    assert -8e-6 < means.min() < -3e-6
