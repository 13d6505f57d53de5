"""The command study against fit_study, and what keeps it apart from amplitudes."""

import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_stbeamformer as stb
from mne_stbeamformer.cli import main
from mne_stbeamformer.cli.config import config_text, read_arguments
from mne_stbeamformer.study.fitting import Fit
from mne_stbeamformer.study.report import page

pytestmark = pytest.mark.filterwarnings("ignore:.*The fit is singular")

WORDS = "sub-*-epo.fif --contrast present absent --tmin 0.3 --tmax 0.5 --roi Cz"
SAME = dict(contrast=("present", "absent"), tmin=0.3, tmax=0.5, roi="Cz")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    for number, person in enumerate(stb.simulation.simulate_erp_study(6, 50, rng=0)):
        epochs = person.epochs.pick(["Fp1", "F7", "F8", "Fz", "C3", "Cz", "C4", "Pz"])
        epochs.metadata["rt"] = np.random.default_rng(number).normal(size=50)
        epochs.save(folder / f"sub-{number}-epo.fif")
    return folder


@pytest.fixture
def run(lab, tmp_path, monkeypatch):
    monkeypatch.chdir(lab)
    monkeypatch.setattr(page, "figures", lambda *_: ())

    def call(words, out="out", code=0):
        assert main([*words.split(), "--out", str(tmp_path / out)]) == code
        return tmp_path / out

    return call


def test_study_gives_and_saves_what_fit_study_does(run, capsys, monkeypatch, tmp_path):
    formula = "window_amplitude~condition+(1|subject)"
    out = run(f"study {WORDS} --formula {formula} rt~window_mean+(1|subject)")
    study = stb.fit_study("sub-*-epo.fif", **SAME)
    table, test = pd.read_csv(out / "amplitudes.csv"), study.test()
    pd.testing.assert_frame_equal(
        table[study.table.columns], study.table, check_dtype=False, atol=1e-15
    )
    assert list(pd.read_csv(out / "tests.csv")["level"]) == ["people"]

    printed, report = capsys.readouterr().out, (out / "report.html").read_text("utf-8")
    effect, low, high = 1e6 * np.array([test.window_effect, *test.window_interval])
    in_volts = study.fit_model(formula).coefficients["estimate"].iloc[1]
    per_volt = study.fit_model("rt~window_mean+(1|subject)").coefficients["estimate"]
    for text in (printed, report):
        assert f"{effect:.3g} µV (95% interval {low:.3g} to {high:.3g}" in text
        assert "Here window_amplitude is in µV." in text
        rows = re.sub("<.*?>", " ", text)
        assert re.search(rf"condition\[present\]\s+{1e6 * in_volts:.3g}\s", rows)
        assert re.search(rf"window_mean\s+{1e-6 * per_volt.iloc[1]:.3g}\s", rows)
    assert pd.read_csv(out / "models.csv")["estimate"][1] == pytest.approx(in_volts)

    monkeypatch.chdir(tmp_path)
    saved = stb.read_study(out / "component-study.h5")
    pd.testing.assert_frame_equal(saved.table, study.table)
    assert saved.test().pvalue == test.pvalue
    again = run(f"study --config {out / 'settings.toml'}", "again")
    assert pd.read_csv(again / "amplitudes.csv").equals(table)


def test_the_further_options_reach_the_fit_and_no_test_runs_unasked(run, monkeypatch):
    monkeypatch.delattr(Fit, "tests")
    options = "--span epoch --covariates rt --nulls eyes --n-permutations 0"
    out = run(f"study {WORDS} {options}")
    expected = stb.fit_study(
        "sub-*-epo.fif", **SAME, span="epoch", covariates="rt", nulls="eyes"
    )
    found = pd.read_csv(out / "amplitudes.csv")["window_amplitude"]
    assert_allclose(found, expected.table["window_amplitude"])

    run(f"amplitudes {WORDS} --span window --n-permutations 0 --overwrite")
    table = pd.read_csv(out / "amplitudes.csv")
    assert "window_amplitude" not in table and not list(out.glob("*.h5"))
    expected = stb.compute_amplitudes("sub-*-epo.fif", **SAME, span="window")
    assert_allclose(table["amplitude"], expected["amplitude"])


def test_study_needs_a_window(run, capsys):
    out = run("study sub-*-epo.fif --contrast present absent", code=1)
    assert "--tmin and --tmax" in capsys.readouterr().err and not out.exists()


@pytest.mark.parametrize(
    ("command", "other", "span"),
    [("study", "amplitudes", "window"), ("amplitudes", "study", "epoch")],
)
def test_settings_serve_only_their_own_command(command, other, span, tmp_path):
    text = config_text(read_arguments([command, "a-epo.fif"]), {})
    written = tomllib.loads(text)
    assert (written["command"], written["span"]) == (command, span)
    (tmp_path / "s.toml").write_text(text)
    assert read_arguments([command, "--config", str(tmp_path / "s.toml")]).span == span
    with pytest.raises(ValueError, match=f"for the command {command}. Run"):
        read_arguments([other, "--config", str(tmp_path / "s.toml")])


@pytest.mark.parametrize(
    ("command", "lines", "message"),
    [
        ("study", "", "for the command amplitudes, as is any file that names no"),
        ("study", "command = 'study'\ncov = 'oas'", "study has no cov"),
        ("amplitudes", "covariates = 'rt'", "amplitudes has no covariates"),
        ("study", "command = ['study']", "command must be one of"),
        ("amplitudes", "[versions]\ncommand = 'study'", "Move command up"),
    ],
)
def test_settings_of_the_other_command_are_refused(command, lines, message, tmp_path):
    Path(tmp_path, "s.toml").write_text(f"files = 'data'\n{lines}\n")
    with pytest.raises(ValueError, match=message):
        read_arguments([command, "--config", str(tmp_path / "s.toml")])
