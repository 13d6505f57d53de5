import io
import shutil
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from mne_stbeamformer.stats import compare_models, fit_mixed_model

FORMULA = "amplitude ~ frequency + kind + (1 + frequency | subject) + (1 | word)"
LMERTEST = f"""
suppressMessages(library(lmerTest))
trials <- read.csv("stdin")
fit <- lmer({FORMULA}, trials, control = lmerControl(optimizer = "bobyqa"))
write.csv(cbind(coef(summary(fit)), aic = AIC(refitML(fit))), stdout())
"""


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(0)
    subject, word = (grid.ravel() for grid in np.mgrid[:14, :60])
    frequency, kind = random.normal(size=60)[word], np.array(["z", "a", "m"])[word % 3]
    amplitude = (0.3 + random.normal(0, 0.2, 14)[subject]) * frequency + 0.5 * (
        kind == "z"
    )
    amplitude += random.normal(0, 0.5, 14)[subject] + random.normal(0, 0.4, 60)[word]
    amplitude += random.normal(size=len(word))
    columns = dict(subject=subject, word=word, frequency=frequency, kind=kind)
    return pd.DataFrame({"amplitude": amplitude, **columns})


@pytest.fixture(scope="module")
def lmertest(table, unavailable):
    if not shutil.which("Rscript"):
        unavailable("R with lmerTest is not installed (Debian: r-cran-lmertest).")
    result = subprocess.run(
        ["Rscript", "-e", LMERTEST],
        input=table.to_csv(),
        capture_output=True,
        text=True,
    )
    if "no package called" in result.stderr:
        unavailable("R lacks lmerTest (Debian: r-cran-lmertest).")
    return pd.read_csv(io.StringIO(result.stdout))


@pytest.mark.parametrize("unit", [1, 5e-6], ids=["templates", "volts"])
def test_it_matches_lmertest(table, lmertest, unit):
    model = fit_mixed_model(table.assign(amplitude=unit * table["amplitude"]), FORMULA)
    ours = model.coefficients
    assert list(ours["term"]) == ["(Intercept)", "frequency", "kind[m]", "kind[z]"]
    assert_allclose(ours["estimate"] / unit, lmertest["Estimate"], rtol=5e-4)
    assert_allclose(ours["std_error"] / unit, lmertest["Std. Error"], rtol=5e-4)
    assert_allclose(ours["df"], lmertest["df"], rtol=5e-4)
    assert_allclose(ours["pvalue"], lmertest["Pr(>|t|)"], rtol=5e-3)
    assert model.aic - 2 * len(table) * np.log(unit) == pytest.approx(
        lmertest["aic"][0], abs=0.01
    )
    assert model.converged and not model.singular


def test_categories_set_the_reference_and_names_may_hold_hyphens(table):
    kind = pd.Categorical(table["kind"], ["z", "m", "a"])
    renamed = table.assign(kind=kind).rename(columns={"frequency": "log-f"})
    model = fit_mixed_model(renamed, "amplitude ~ kind * `log-f` + (1 | subject)")
    estimates = model.coefficients.set_index("term")["estimate"]
    assert estimates["kind[a]"] < -0.2
    assert any(term.startswith("kind[a]:") for term in estimates.index)
    with pytest.raises(ValueError, match="backticks"):
        fit_mixed_model(renamed, "amplitude ~ log-f + (1 | subject)")


def test_aic_prefers_the_true_model(table):
    formulas = {"null": "amplitude ~ 1 + (1 | subject)", "true": FORMULA}
    ranking = compare_models(
        {k: fit_mixed_model(table, f) for k, f in formulas.items()}
    )
    assert list(ranking["model"]) == ["true", "null"]
    assert ranking["weight"][0] > 0.99


def test_dropped_rows_are_reported_and_block_a_comparison(table):
    gaps = table.copy()
    gaps.loc[[3, 8], "frequency"] = np.nan, np.inf
    with pytest.warns(RuntimeWarning, match="Dropping 2 of 840 rows.*'frequency'"):
        model = fit_mixed_model(gaps, FORMULA)
    assert list(model.dropped_rows) == [3, 8]
    with pytest.raises(ValueError, match="same rows"):
        compare_models([model, fit_mixed_model(gaps, "amplitude ~ 1 + (1 | word)")])


def test_a_singular_fit_is_reported(table):
    centred = table["amplitude"] - table.groupby("subject")["amplitude"].transform(
        "mean"
    )
    with pytest.warns(RuntimeWarning, match="singular"):
        model = fit_mixed_model(
            table.assign(amplitude=centred), "amplitude ~ 1 + (1 | subject)"
        )
    assert model.singular


def test_failed_convergence_is_reported(table, monkeypatch):
    import mixedlm

    control = mixedlm.lmerControl
    monkeypatch.setattr(
        mixedlm,
        "lmerControl",
        lambda **kw: control(**kw, maxiter=1, optimizer="Nelder-Mead"),
    )
    with pytest.warns(RuntimeWarning) as caught:
        assert not fit_mixed_model(table, FORMULA).converged
    assert any("did not converge" in str(warning.message) for warning in caught)


def test_a_missing_extra_is_named(table, monkeypatch):
    monkeypatch.setitem(sys.modules, "mixedlm", None)
    with pytest.raises(ImportError, match=r"mne-stbeamformer\[mixed\]"):
        fit_mixed_model(table, FORMULA)
