import datetime

import mne
import pytest

from mne_stbeamformer._mne import info_text


@pytest.mark.parametrize("mne_writes", [False, True])
@pytest.mark.parametrize("mne_reads", [False, True])
def test_info_passes_between_versions_of_mne(
    recording, monkeypatch, tmp_path, mne_writes, mne_reads
):
    info = mne.io.read_info(recording("meg_sample") / "sample-ave.fif.gz")
    info["subject_info"] = {"birthday": datetime.date(1990, 1, 2)}
    is_able = info_text._MNE_CONVERTS
    monkeypatch.setattr(info_text, "_MNE_CONVERTS", mne_writes and is_able)
    text = info_text.info_to_text(info)
    monkeypatch.setattr(info_text, "_MNE_CONVERTS", mne_reads and is_able)
    infos = {"before": info, "after": info_text.info_from_text(text)}
    for name, own in infos.items():
        mne.io.write_info(tmp_path / f"{name}-info.fif", own.copy())
    before, after = (mne.io.read_info(tmp_path / f"{n}-info.fif") for n in infos)
    assert after["projs"] and after["dig"] and after["meas_date"]
    assert mne.utils.object_diff(before, after) == ""
