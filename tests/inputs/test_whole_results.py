"""A folder holds the results of one run, whatever becomes of another."""

import itertools
import os
import signal
import subprocess
import sys

import pytest

from mne_stbeamformer._runtime.folders import reserved, write_together
from mne_stbeamformer.cli import main, run

OLD = {"a.csv": "old", "gone.csv": "old", "sub/b.fif": "old"}
NEW = {"a.csv": "new", "report.html": "new", "sub/b.fif": "new"}
needs_fork = pytest.mark.skipif(sys.platform != "linux", reason="needs fork")
pytestmark = pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")


def replace(folder, files):
    with reserved(folder), write_together(folder, [folder / "gone.csv"]) as draft:
        (draft / "sub").mkdir()
        for name, text in files.items():
            (draft / name).write_text(text)


def content(folder, hidden=True):
    files = {p.relative_to(folder).as_posix(): p for p in folder.rglob("*")}
    shown = {k: p for k, p in files.items() if hidden or not k.startswith(".")}
    return {name: path.read_text() for name, path in shown.items() if path.is_file()}


def is_killed(work, step, how):
    """Do the work in a child, which gets a signal before that change to the disk."""
    if child := os.fork():
        code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        assert code in (0, -signal.SIGKILL, -signal.SIGTERM, 128 + signal.SIGTERM)
        return code != 0
    steps, code = itertools.count(), 1

    def hook(event, _):
        is_change = event in ("os.rename", "os.remove", "os.mkdir", "os.rmdir")
        if is_change and next(steps) == step:
            os.kill(os.getpid(), how)

    try:
        sys.addaudithook(hook)
        work()
        code = 0
    except SystemExit as error:
        code = error.code
    finally:
        os._exit(code)


@needs_fork
@pytest.mark.filterwarnings("ignore:A run was killed")
@pytest.mark.parametrize("how", ["SIGTERM", "SIGKILL"])
@pytest.mark.parametrize("old", [OLD, {}])
def test_a_kill_at_each_step_of_writing(tmp_path, how, old):
    outcomes = []
    for step in itertools.count():
        (folder := tmp_path / str(step)).mkdir()
        replace(folder, old)
        if not is_killed(lambda f=folder: replace(f, NEW), step, signal.Signals[how]):
            break
        left = content(folder, hidden=False)
        assert left in (old, NEW) if how == "SIGTERM" else len({*left.values()}) < 2
        with reserved(folder):
            pass
        outcomes.append(content(folder))
        assert not list(folder.glob(".*"))
    n_old = outcomes.count(old)
    assert 5 < n_old < len(outcomes) and outcomes[n_old:] == [NEW] * (step - n_old)


@needs_fork
@pytest.mark.filterwarnings("ignore:A run was killed")
def test_a_kill_while_restoring(tmp_path):
    def restore(folder):
        with reserved(folder):
            pass

    for step in range(9):
        replace(folder := tmp_path / str(step), OLD)
        assert is_killed(lambda f=folder: replace(f, NEW), 12, signal.SIGKILL)
        assert set(content(folder, hidden=False).values()) == {"new"}
        assert is_killed(lambda f=folder: restore(f), step, signal.SIGKILL)
        restore(folder)
        assert content(folder) == OLD


def test_a_second_run_is_refused_before_its_work(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(run, "_Job", lambda *_: pytest.fail("The work has begun."))
    holder = (
        "import sys, pathlib; from mne_stbeamformer._runtime.folders import reserved\n"
        "with reserved(pathlib.Path(sys.argv[1])): print(flush=True); input()"
    )
    command = [sys.executable, "-c", holder, str(tmp_path / "out")]
    pipes = dict(stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    with subprocess.Popen(command, **pipes) as first:
        first.stdout.readline()
        assert main(["demo", "--out", str(tmp_path / "out"), "--overwrite"]) == 1
        first.kill()
    assert "Another run is writing" in capsys.readouterr().err
    replace(tmp_path / "out", NEW)
    assert content(tmp_path / "out") == NEW


@pytest.mark.parametrize("obstacle", ["file/out", "locked", "locked/out", "folder"])
def test_a_folder_that_cannot_be_written(tmp_path, monkeypatch, capsys, obstacle):
    monkeypatch.setattr(run, "_Job", lambda *_: pytest.fail("The work has begun."))
    (tmp_path / "file").touch()
    (tmp_path / "folder" / "report.html").mkdir(parents=True)
    (tmp_path / "locked").mkdir(0o500)
    if "locked" in obstacle and os.access(tmp_path / "locked", os.W_OK):
        pytest.skip("This user may write anywhere.")
    assert main(["demo", "--out", str(tmp_path / obstacle), "--overwrite"]) == 1
    assert str(tmp_path / obstacle) in capsys.readouterr().err
