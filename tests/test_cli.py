import io
import subprocess
import sys

import mne
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import roc_auc_score

import mne_stbeamformer as stb
from mne_stbeamformer._io import runner as _runner
from mne_stbeamformer.cli import main

OPTIONS = "--contrast present absent --tmin 0.3 --tmax 0.5 --roi Cz --n-permutations 9"


def run(files, out, options=OPTIONS):
    return main(["amplitudes", *map(str, files), "--out", str(out), *options.split()])


@pytest.fixture
def fname(person, tmp_path):
    person.epochs.save(tmp_path / "sujet é 1-epo.fif", fmt="double")
    return tmp_path / "sujet é 1-epo.fif"


def test_the_installed_command_measures_the_real_n400(n400, priming, tmp_path):
    options = "--contrast unrelated related --tmin 0.3 --tmax 0.5 --n-permutations 99"
    command = [
        sys.executable,
        "-m",
        "mne_stbeamformer",
        "amplitudes",
        stb.datasets.n400_path(),
    ]
    command += [*options.split(), "--roi", *priming["roi"], "--out", tmp_path]
    assert (
        "p = 0.01"
        in subprocess.run(command, capture_output=True, text=True, check=True).stdout
    )
    table = pd.read_csv(tmp_path / "amplitudes.csv")
    assert roc_auc_score(table["side"], table["amplitude"]) >= 0.74


def test_demo(tmp_path):
    assert main(["demo", "--out", str(tmp_path), "--n-permutations", "0"]) == 0
    table = pd.read_csv(tmp_path / "amplitudes.csv")
    assert table["amplitude"].corr(table["true_amplitude"]) > 0.7
    names = {path.name for path in tmp_path.iterdir()}
    assert {"amplitudes.csv", "report.html", "means.csv"} <= names
    assert not any(name.startswith(".") for name in names)


@pytest.mark.filterwarnings("default:.*head radius")
def test_fif_gzip_and_eeglab_agree_with_the_function(
    person, vertex, fname, tmp_path, capsys
):
    files = [fname, tmp_path / "b-epo.fif.gz", tmp_path / "c.set"]
    people = [p.epochs for p in stb.simulation.simulate_erp_study(2, 60, rng=1)]
    people[0].save(files[1])
    people[1].export(files[2])
    assert run(files, tmp_path / "résultats finaux") == 0
    assert "c.set': Estimated head radius" in capsys.readouterr().err
    table = pd.read_csv(tmp_path / "résultats finaux" / "amplitudes.csv")
    assert list(table["subject"].unique()) == ["sujet é 1", "b", "c"]
    expected = stb.compute_amplitudes([person.epochs, *people], **vertex)
    assert_allclose(table["amplitude"], expected["amplitude"], atol=1e-4)


def test_a_template_file_and_text_that_looks_like_code(person, tmp_path):
    person.epochs.event_id = {"=1+1": 1, "<script>alert(1)": 2}
    person.epochs.metadata = pd.DataFrame(
        {"=sum()": ["@x", "-1.5", None] * 40, "n": -1}
    )
    files = [tmp_path / "=cmd-epo.fif", tmp_path / "plain-epo.fif"]
    person.epochs.save(files[0])
    person.epochs.apply_function(lambda x: np.flip(x), channel_wise=False).save(
        files[1]
    )
    person.template.save(tmp_path / "t-ave.fif")
    options = f"--template {tmp_path / 't-ave.fif'} --n-permutations 0 "
    options += "--contrast =1+1 <script>alert(1)"
    assert run(files, tmp_path, options) == 0
    table = pd.read_csv(tmp_path / "amplitudes.csv", dtype=str)
    assert set(table["condition"]) == {"'=1+1", "<script>alert(1)"}
    assert list(table["'=sum()"][:2]) == ["'@x", "-1.5"]
    assert (table["subject"][0], table["n"][0]) == ("'=cmd", "-1")
    assert "<script>alert" not in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("missing", "no file"),
        ("truncated", "is truncated"),
        ("raw", "continuous recording"),
        ("condition", "'absent' (60)"),
        ("milliseconds", "0 to 1 s"),
        ("no contrast", "--contrast"),
    ],
)
def test_bad_input_is_one_line_and_writes_nothing(
    person, fname, tmp_path, capsys, fault, message
):
    options = {
        "condition": "--contrast present nope",
        "milliseconds": "--contrast present absent --tmin 300",
        "no contrast": "",
    }.get(fault, OPTIONS)
    if fault == "missing":
        fname.unlink()
    elif fault == "truncated":
        fname.write_bytes(fname.read_bytes()[:-100_000])
    elif fault == "raw":
        raw = mne.io.RawArray(np.zeros((32, 500)), person.epochs.info)
        raw.save(fname, overwrite=True, verbose="error")
    assert run([fname], tmp_path / "out", options) == 1
    error = capsys.readouterr().err.splitlines()[-1]
    assert error.startswith("error: ") and message in error
    assert options != OPTIONS or fname.name in error
    assert not (tmp_path / "out").exists()


def test_existing_output_is_kept(fname, tmp_path, capsys):
    (tmp_path / "amplitudes.csv").write_text("mine")
    assert run([fname], tmp_path) == 1
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "amplitudes.csv").read_text() == "mine"
    assert run([fname], tmp_path, OPTIONS + " --overwrite") == 0


@pytest.mark.filterwarnings("default:Subject")
def test_an_interruption_resumes_and_a_lost_person_shows(
    fname, tmp_path, monkeypatch, capsys
):
    files = [fname, tmp_path / "b-epo.fif", tmp_path / "gone-epo.fif"]
    stb.simulation.simulate_erp(60, rng=1).epochs.save(files[1])
    load, loaded = _runner.load_person, []

    def load_or_stop(person):
        loaded.append(person)
        if len(loaded) == 2:
            raise KeyboardInterrupt
        return load(person)

    monkeypatch.setattr(_runner, "load_person", load_or_stop)
    assert run(files, tmp_path / "out") == 130
    assert run(files, tmp_path / "out") == 3
    assert loaded[2:4] == files[1:]
    assert "warning: Subject 'gone' is left out" in capsys.readouterr().err
    assert len(pd.read_csv(tmp_path / "out" / "amplitudes.csv")) == 180


@pytest.mark.parametrize(
    ("words", "code", "text"),
    [
        ("--version", 0, stb.__version__),
        ("amplitudes --help", 0, "examples:"),
        ("", 2, ""),
    ],
)
def test_help_version_and_usage(capsys, words, code, text):
    with pytest.raises(SystemExit) as stop:
        main(words.split())
    assert stop.value.code == code
    assert text in capsys.readouterr().out


def test_a_code_page_that_lacks_a_letter_and_a_pattern_with_a_tilde(
    fname, tmp_path, monkeypatch
):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path))
    console = io.TextIOWrapper(io.BytesIO(), encoding="cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    assert run(["~/*-epo.fif"], tmp_path / "Michał") == 0
    console.flush()
    assert rb"Micha\u0142" in console.buffer.getvalue()
    assert len(pd.read_csv(tmp_path / "Michał" / "amplitudes.csv")) == 120


def test_the_command_offers_every_named_covariance():
    from mne_stbeamformer.cli.options import SETTINGS
    from mne_stbeamformer.components.math.noise.covariance import COVARIANCES

    assert set(SETTINGS["amplitudes"]["cov"].choices) == set(COVARIANCES)
