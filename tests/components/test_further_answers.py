"""The command study offers a study's F tests, other choices, plan and reliability."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import mne_stbeamformer as stb
from mne_stbeamformer.cli import main
from mne_stbeamformer.study.report import page
from tests.components.test_study_questions import SETTINGS, person

pytestmark = pytest.mark.filterwarnings("ignore:.*The fit is singular")
WORDS = "--contrast a b --tmin 0.3 --tmax 0.5 --roi Cz --n-permutations 99 --out out"


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(page, "figures", lambda *_: ())


def read(name):
    table = pd.read_csv(f"out/{name}.csv")
    with open(f"out/{name}.json", encoding="utf-8") as file:
        assert list(json.load(file)) == list(table)
    return table


def test_a_group_with_visits_gets_what_the_study_gives(tmp_path):
    random = np.random.default_rng(0)
    for subject, session in np.ndindex(6, 2):
        person(random, 4 + subject, 24).save(f"sub-{subject}_ses-{session}_epo.fif")
    formula = "window_amplitude~condition+(1+condition|subject)"
    assert main(f"study sub-*_epo.fif {WORDS} --plan --formula {formula}".split()) == 0
    study = stb.read_study("out/component-study.h5")
    model, sizes = study.fit_model(formula), ["estimate", "ci_low", "ci_high"]
    assert read("anova")[["pvalue", "test"]].to_numpy().tolist() == [
        [read("tests")["pvalue"][0], "permutation"]
    ]
    means = model.marginal_means("condition")
    assert_allclose(read("marginal_means")[sizes], means[sizes])
    assert_allclose(
        read("retest")["icc"], stb.stats.retest_reliability(study.table)["icc"]
    )
    assert set(read("plan")["n_trials"]) == {5, 6, 9, 12, 18, 24}
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert f"<td>{1e6 * means['estimate'][0]:.3g}</td>" in report
    for text in "The next study", "type III F tests", "ICC(2,1)", "error of its scale":
        assert text in report
    assert "whole analysis and its test were repeated" not in report


@pytest.mark.filterwarnings("default:There is no plan table")
def test_one_person_keeps_their_regression_if_no_plan_can_be_made(tmp_path, capsys):
    person(np.random.default_rng(0), 40, 12).save("one-epo.fif")
    words = f"study one-epo.fif {WORDS} --plan --sensitivity --formula amplitude~side"
    assert main(words.split()) == 0
    assert "no plan table. The pilot has too few trials" in capsys.readouterr().err
    assert read("sensitivity")["pvalue"][0] == read("anova")["pvalue"][0]
    report = (tmp_path / "out/report.html").read_text("utf-8")
    assert "linear regression" in report and "Linear mixed models" not in report
    assert (
        "There is no plan table" in report and not (tmp_path / "out/plan.csv").exists()
    )
    assert main(f"study one-epo.fif {WORDS} --overwrite".split()) == 0
    assert not (tmp_path / "out/sensitivity.csv").exists()


def test_the_report_of_a_study_offers_the_same():
    study = stb.fit_study(person(np.random.default_rng(0), 8), **SETTINGS)
    report = study.report(19, rng=0, formula="amplitude ~ condition", plan=True)
    html = "".join(report.html)
    assert "<td>permutation</td>" in html and "The next study" in html
