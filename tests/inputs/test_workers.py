import logging
import os
import uuid
import warnings
from pathlib import Path

import joblib
import mne
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from threadpoolctl import threadpool_info

import mne_stbeamformer as stb
from mne_stbeamformer._io import resume
from mne_stbeamformer._io import runner as _runner
from mne_stbeamformer._runtime import code


@pytest.fixture
def people():
    return [p.epochs for p in stb.simulation.simulate_erp_study(3, 80, rng=2)]


@pytest.fixture
def files(people, tmp_path):
    paths = [tmp_path / f"sub-{index}-epo.fif" for index in range(3)]
    for epochs, path in zip(people, paths, strict=True):
        epochs.save(path, fmt="double")
    return paths


def test_workers_and_dask_give_the_same_table(files, people, vertex):
    from distributed import Client, LocalCluster

    expected = stb.compute_amplitudes(files, **vertex, n_jobs=1)
    assert_frame_equal(
        stb.compute_amplitudes(files, **vertex, n_jobs=2), expected, atol=1e-9
    )
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
    )
    with cluster, Client(cluster), joblib.parallel_config(backend="dask"):
        table = stb.compute_amplitudes(files, **vertex, n_jobs=-1)
        in_memory = stb.compute_amplitudes(people, **vertex, n_jobs=-1)
    assert_frame_equal(table, expected, atol=1e-9)
    assert_allclose(in_memory["amplitude"], expected["amplitude"], atol=1e-9)


def test_a_workers_warning_comes_home(people, vertex):
    template = stb.make_template(people[1], **vertex)
    with pytest.warns(RuntimeWarning, match="Subject 1: The template has seen"):
        stb.compute_amplitudes(people, template, n_jobs=2)


def test_an_interrupted_call_resumes(files, people, vertex, tmp_path, monkeypatch):
    expected = stb.compute_amplitudes(files, **vertex)
    load, loaded = _runner.load_person, []

    def load_or_stop(person):
        loaded.append(person.name)
        if len(loaded) == 3:
            raise KeyboardInterrupt
        return load(person)

    monkeypatch.setattr(_runner, "load_person", load_or_stop)
    with pytest.raises(KeyboardInterrupt):
        stb.compute_amplitudes(files, **vertex, cache=tmp_path / "cache")
    assert_frame_equal(
        stb.compute_amplitudes(files, **vertex, cache=tmp_path / "cache"), expected
    )
    assert loaded[3:] == ["sub-2-epo.fif"]

    # Other data or settings must not be answered from the cache.
    people[0].apply_function(lambda x: -x).save(files[0], overwrite=True)
    for settings in ({}, {"cov": "oas"}):
        assert_frame_equal(
            stb.compute_amplitudes(
                files, **vertex, **settings, cache=tmp_path / "cache"
            ),
            stb.compute_amplitudes(files, **vertex, **settings),
        )


def logged_task(log, doomed=None):
    """Return a task that notes whom it works on, and dies of a person of some size."""
    parent = os.getpid()

    def task(epochs, factor):
        (Path(log) / f"{len(epochs)}-{uuid.uuid4()}").touch()
        if len(epochs) == doomed and (Path(log) / "armed").exists():
            assert os.getpid() != parent
            os._exit(9)
        return factor * epochs.get_data().sum()

    return task


def computed(log):
    """Return the sizes of the people who were worked on since the last call."""
    notes = list(log.glob("[0-9]*-*"))
    for note in notes:
        note.unlink()
    return sorted(int(note.name.partition("-")[0]) for note in notes)


def test_a_death_costs_one_person_and_only_they_are_computed_again(noise, tmp_path):
    people = {n: noise(n, n) for n in range(20, 28)}
    task, cache = logged_task(str(tmp_path), 22), tmp_path / "cache"
    expected = {n: 2 * epochs.get_data().sum() for n, epochs in people.items()}
    (tmp_path / "armed").touch()
    runner = _runner.Runner(2, cache)
    results = runner.run(task, people, ((2,) for _ in people), "Work")
    assert results == {n: value for n, value in expected.items() if n != 22}
    assert list(runner.failures) == [22] and "killed" in runner.failures[22]
    (tmp_path / "armed").unlink()
    computed(tmp_path)
    results = _runner.Runner(1, cache).run(task, people, [(2,)] * 8, "Work")
    assert list(results.items()) == list(expected.items())
    assert computed(tmp_path) == [22]


def test_what_the_cache_answers(noise, tmp_path, monkeypatch):
    task, cache = logged_task(str(tmp_path)), tmp_path / "cache"
    path = noise(0, 20).save(tmp_path / "a-epo.fif")[0]

    def run(factor=1, **options):
        _runner.Runner(1, cache).run(task, {"a": path}, [(factor,)], "Work", **options)
        return computed(tmp_path)

    assert run(cached=False) and not cache.exists()
    assert run() and not run() and run(cached=False)
    (stored,) = cache.iterdir()
    stored.write_bytes(stored.read_bytes()[:-200])
    assert run() and not run()
    assert run(factor=2)

    status = path.stat()
    noise(1, 20).save(path, overwrite=True)
    os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))
    assert run() and not run()

    monkeypatch.setattr(resume, "CODE_IN_USE", "later")
    assert run()
    monkeypatch.setattr(code, "code_on_disk", lambda: "edited")
    with pytest.warns(RuntimeWarning, match="changed since it was imported"):
        assert run()


def test_a_result_that_cannot_be_stored_is_not_lost(noise, tmp_path):
    runner = _runner.Runner(1, tmp_path)
    assert runner.run(lambda _: object, {"a": noise(0)}, [()], "Work") == {"a": object}
    with pytest.warns(RuntimeWarning, match="not kept in the cache"):
        runner.announce()


def test_workers_act_as_this_process_would(noise, tmp_path, monkeypatch):
    def task(epochs):
        warnings.warn("From a library.", stacklevel=1)
        threads = max(pool["num_threads"] for pool in threadpool_info())
        return len(epochs), logging.getLogger("mne").level, threads

    share = max(joblib.cpu_count() // 2, 1)
    for n, level in ((20, logging.ERROR), (24, logging.WARNING)):
        (tmp_path / str(n)).mkdir()
        monkeypatch.chdir(tmp_path / str(n))
        for seed in range(2):
            noise(seed, n).save(f"{seed}-epo.fif")
        lazy = mne.read_epochs("1-epo.fif", preload=False)
        runner = _runner.Runner(2)
        with (
            mne.use_log_level(level),
            joblib.parallel_config("loky", inner_max_num_threads=2 * share),
        ):
            results = runner.run(task, {0: "0-epo.fif", 1: lazy}, [(), ()], "Work")
        assert list(results.values()) == [(n, level, share)] * 2
        assert runner.warnings[1] == ["From a library."]
        assert not lazy.preload


def test_arguments_are_drawn_only_a_few_ahead(noise, tmp_path):
    people, ahead = {n: noise(n, n) for n in range(10, 34)}, []

    def arguments():
        for drawn in range(len(people)):
            ahead.append(drawn - len(list(tmp_path.iterdir())))
            yield (1,)

    _runner.Runner(2).run(logged_task(str(tmp_path)), people, arguments(), "Work")
    assert max(ahead) <= 8
