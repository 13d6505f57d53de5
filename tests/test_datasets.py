import shutil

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


def test_without_a_copy_or_a_network_it_says_what_to_do(monkeypatch):
    def offline(url, known_hash, *_):
        assert url.endswith("subject04-epo.fif") and len(known_hash) == 64
        raise ConnectionError

    monkeypatch.delenv(datasets.DATA_VARIABLE)
    monkeypatch.setattr(pooch, "retrieve", offline)
    with pytest.raises(OSError, match=datasets.DATA_VARIABLE):
        datasets.n400()
    with pytest.raises(FileNotFoundError, match="'cueing' is not on this machine"):
        datasets.find_recording("cueing")
