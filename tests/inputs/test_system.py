import os
import stat
import sys

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from mne_stbeamformer._mne.results import as_epochs, component_info
from mne_stbeamformer._runtime import memory
from mne_stbeamformer._runtime.files import atomic_write
from mne_stbeamformer.core.seen import is_own_contrast


@pytest.mark.skipif(sys.platform != "linux", reason="needs POSIX modes")
def test_modes_of_new_and_overwritten_files(tmp_path):
    (tmp_path / "plain").touch()
    path = tmp_path / "ours"
    with atomic_write(path, False) as draft:
        draft.write_text("new")
    assert path.stat().st_mode == (tmp_path / "plain").stat().st_mode
    for mode in (0o600, 0o664):
        path.chmod(mode)
        with atomic_write(path, True) as draft:
            draft.write_text("newer")
        assert stat.S_IMODE(path.stat().st_mode) == mode
    assert sorted(os.listdir(tmp_path)) == ["ours", "plain"]


@pytest.mark.parametrize(
    ("files", "variables", "free"),
    [
        ({}, {}, 8_192_000_000),
        ({"memory.max": "3000", "memory.stat": "anon 1000\nfile 900"}, {}, 2000),
        (
            {
                "self/cgroup": "0::/slurm/job_1/step_0",
                "slurm/job_1/step_0/memory.max": "max",
                "slurm/job_1/memory.max": "5000",
            },
            {},
            5000,
        ),
        (
            {
                "self/cgroup": "5:cpu:/x\n4:memory:/slurm/job_1",
                "memory/memory.limit_in_bytes": "9223372036854771712",
                "memory/slurm/job_1/memory.limit_in_bytes": "7000",
                "memory/slurm/job_1/memory.stat": "rss 1\ntotal_rss 500",
            },
            {},
            6500,
        ),
        ({"self/status": "VmRSS: 1024 kB"}, {"SLURM_MEM_PER_NODE": "3"}, 2 * 2**20),
        ({}, {"SLURM_MEM_PER_CPU": "3", "SLURM_CPUS_ON_NODE": "4"}, 12 * 2**20),
        ({}, {"SLURM_MEM_PER_NODE": "0"}, 8_192_000_000),
    ],
)
def test_memory_limits(tmp_path, monkeypatch, files, variables, free):
    for name, text in (files | {"meminfo": "MemAvailable: 8000000 kB"}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    for root in ("_PROC", "_CGROUPS"):
        monkeypatch.setattr(memory, root, str(tmp_path))
    monkeypatch.setattr(os, "environ", variables)
    assert memory.available_memory() == free


def test_results_keep_resampled_trials_and_annotations(noise):
    epochs = noise(0).drop([1])
    epochs.metadata = pd.DataFrame({"x": range(29)})
    notes = mne.Annotations([1.1, 5.2], [0, 0], ["a", "b"], ch_names=[[], ["E1"]])
    epochs.set_annotations(notes).decimate(2, verbose="error")
    sample = epochs[[1, 0, 0, 5]]
    data = sample.get_data()[:, :1]
    result = as_epochs(data, component_info(["c"], 50.0), sample.tmin, sample)
    assert_array_equal(result.get_data(), data)
    assert_array_equal(result.events, sample.events)
    assert_array_equal(result.selection, [2, 0, 0, 6])
    assert list(result.metadata["x"]) == [1, 0, 0, 5]
    assert result.get_annotations_per_epoch() == sample.get_annotations_per_epoch()
    assert [len(n) for n in result.get_annotations_per_epoch()] == [1, 1, 1, 0]


@pytest.mark.parametrize("unit", [1, 1e-6, 1e-13])
@pytest.mark.parametrize("width", [0.005, 0.02, 0.05])
def test_a_gaussians_tail_is_no_contrast_of_the_trials(unit, width):
    random = np.random.default_rng(0)
    trials, classes = unit * random.normal(size=(60, 12, 100)), np.arange(60) % 2
    wave = np.exp(-0.5 * ((np.arange(100) / 100 - 0.17) / width) ** 2)
    drawn = unit * np.outer(random.normal(size=12), wave)
    own = wave * (trials[::2].mean(axis=0) - trials[1::2].mean(axis=0))
    assert not is_own_contrast(drawn[None], trials, classes, np.zeros(12))
    assert is_own_contrast(own[None], trials, classes, np.zeros(12))
