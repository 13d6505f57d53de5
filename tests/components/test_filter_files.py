import subprocess
import sys
from pathlib import Path

import h5io
import h5py
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import mne_stbeamformer as stb
from mne_stbeamformer._io.storage import write_record

VERSION_1 = Path(__file__).parents[1] / "formats" / "stlcmv-v1.h5"


@pytest.fixture
def filters(person):
    late = person.template.copy().shift_time(0.1)
    return stb.make_st_lcmv(person.epochs, {"<b>é": person.template}, nulls={"P": late})


def test_round_trip(filters, tmp_path):
    fname = tmp_path / "mes données é-stlcmv.h5"
    filters.save(fname)
    read = stb.read_st_lcmv(str(fname))
    assert repr(read) == repr(filters)
    assert_array_equal(read.weights.data, filters.weights.data)
    assert_array_equal(read.template.data, filters.template.data)
    assert not mne.utils.object_diff(read.info, filters.info)
    with pytest.raises(FileExistsError, match="overwrite"):
        filters.save(fname)
    filters.save(fname, overwrite=True)
    assert list(tmp_path.iterdir()) == [fname]


def test_reprs_keep_text_as_text(filters):
    assert "<b>é" in repr(filters)
    assert "&lt;b&gt;é" in filters._repr_html_()
    assert "<b>" not in filters._repr_html_()


def test_format_version_1_opens_whole():
    filters = stb.read_st_lcmv(VERSION_1)
    assert (filters.names, filters.null_names) == (["early", "late"], ["null 0"])
    assert filters.ch_names == ["Fz", "Cz", "Pz", "Oz"]
    assert filters.template_data.shape == (2, 4, 26)
    assert_allclose(filters.times[[0, -1]], [0.2, 0.7])
    assert_allclose(stb.stats.leakage(filters), np.eye(2), atol=1e-9)
    assert filters.get_template("early").data.max() == pytest.approx(1e-6)
    assert filters.settings["center"] == "condition"
    assert filters.get_weights("late").get_montage() is not None
    with pytest.warns(RuntimeWarning, match="has seen the labels of 40 "):
        stb.apply_st_lcmv(stb.simulation.simulate_erp(40, rng=0).epochs, filters)


@pytest.mark.parametrize(
    "fault", ["truncated", "text", "other hdf5", "object", "fields"]
)
def test_a_damaged_or_foreign_file_is_named(filters, tmp_path, fault):
    fname = tmp_path / "broken.h5"
    filters.save(fname)
    if fault == "truncated":
        fname.write_bytes(fname.read_bytes()[:20_000])
    elif fault == "text":
        fname.write_text("hello")
    elif fault == "other hdf5":
        h5io.write_hdf5(fname, {"a": 1}, overwrite=True)
    elif fault == "fields":
        write_record(fname, "STBeamformer", 1, {"names": ["a"]}, overwrite=True)
    else:
        with h5py.File(fname, "r+") as file:
            file["mne_stbeamformer/key_fields"].attrs["TITLE"] = "collections.Counter"
    with pytest.raises(ValueError, match="broken.h5' is truncated, damaged or not"):
        stb.read_st_lcmv(fname)


def test_a_newer_file_or_another_kind_says_so(tmp_path):
    write_record(tmp_path / "new.h5", "STBeamformer", 3, {}, overwrite=False)
    with pytest.raises(ValueError, match="new.h5' has format version 3.*Upgrade"):
        stb.read_st_lcmv(tmp_path / "new.h5")
    with pytest.raises(ValueError, match="holds a Discriminator"):
        stb.read_st_lcmv(VERSION_1.with_name("discriminator-v1.h5"))


# A limit on file size stops a write part of the way, with an error or by a signal.
SAVE_UNDER_A_LIMIT = """
import resource, signal, sys
import mne_stbeamformer as stb
filters = stb.read_st_lcmv(sys.argv[1])
signal.signal(signal.SIGXFSZ, getattr(signal, sys.argv[3]))
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
resource.setrlimit(resource.RLIMIT_FSIZE, (5000, 5000))
filters.save(sys.argv[2], overwrite=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
@pytest.mark.parametrize("action", ["SIG_IGN", "SIG_DFL"], ids=["disk full", "killed"])
def test_a_failed_save_leaves_the_old_file_whole(filters, tmp_path, action):
    fname = tmp_path / "old.h5"
    filters.save(fname)
    before = fname.read_bytes()
    command = [sys.executable, "-B", "-c", SAVE_UNDER_A_LIMIT, VERSION_1, fname, action]
    result = subprocess.run(command, capture_output=True, text=True)
    assert fname.read_bytes() == before
    if action == "SIG_DFL":
        assert result.returncode < 0
    else:
        assert "Could not write" in result.stderr
        assert list(tmp_path.iterdir()) == [fname]
