import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

from benchmarks.components import lmertest
from mne_stbeamformer.mixed.math import fit as solver
from mne_stbeamformer.mixed.math.design import Block
from mne_stbeamformer.mixed.math.likelihood import Likelihood
from mne_stbeamformer.stats import compare_models, fit_mixed_model

FORMULA = "amplitude ~ frequency + kind + (1 + frequency | subject) + (1 | word)"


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


def fit(table, formula):
    """Return the model, and the text of its warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        model = fit_mixed_model(table, formula)
    return model, " ".join(str(warning.message) for warning in caught)


def study(slope_spread, offset=0.0, seed=0):
    """Twelve people in two groups, whose amplitudes are centred."""
    random, subject = np.random.default_rng(seed), np.repeat(np.arange(12), 60)
    x = np.tile([-0.5, 0.5], 360) + offset
    y = random.normal(0.3, slope_spread, 12)[subject] * x + random.normal(size=720)
    y += random.normal(size=12)[subject]
    table = pd.DataFrame({"subject": subject, "x": x, "absolute_amplitude": y})
    centred = y - y.reshape(12, 60).mean(axis=1)[subject]
    return table.assign(amplitude=centred, group=np.where(subject % 2, "b", "a"))


def test_generated_models_match_lmertest(unavailable):
    probe = ["Rscript", "-e", "find.package('lmerTest')"]
    if not shutil.which("Rscript") or subprocess.run(probe).returncode:
        unavailable("R with lmerTest is not installed (Debian: r-cran-lmertest).")
    cases = [lmertest.make_case(seed) for seed in range(20)]
    found = pd.DataFrame(map(lmertest.compare, cases, lmertest.fit_in_r(cases)))
    assert found[["same terms", "converged"]].all(axis=None)
    # lme4 can stop at a boundary, short of the maximum. We must not do worse.
    assert found[["deviance", "aic"]].max(axis=None) < 1e-5
    same = found[found["deviance"] > -1e-5]
    assert len(same) >= 16 and same["singular"].nunique() == 2
    assert same["aic"].abs().median() < 1e-5
    assert same[["estimate", "std_error", "sigma", "pvalue"]].max(axis=None) < 5e-4
    assert same["df"].max() < 5e-3


@pytest.mark.parametrize("reml", [True, False])
def test_the_deviance_and_its_gradient_match_the_dense_formula(reml):
    random = np.random.default_rng(0)
    y, x, rows = random.normal(size=60), random.normal(size=(60, 2)), np.arange(60)
    shapes = (2, 5), (2, 7), (1, 7), (1, 4)
    blocks = [Block(random.normal(size=(60, k)), rows % n) for k, n in shapes]
    likelihood, parameters = Likelihood(y, x, blocks), random.normal(size=8)

    def dense(parameters):
        v = np.eye(60)
        for block, root in zip(blocks, likelihood.roots(parameters), strict=True):
            z = block.columns @ root
            v += z @ z.T * (block.levels == block.levels[:, None])
        weighted, n = np.linalg.solve(v, x), 60 - 2 * reml
        rest = y - x @ np.linalg.solve(weighted.T @ x, weighted.T @ y)
        sizes = np.linalg.slogdet(v)[1] + reml * np.linalg.slogdet(weighted.T @ x)[1]
        return sizes + n * (1 + np.log(2 * np.pi * rest @ np.linalg.solve(v, rest) / n))

    at = likelihood(parameters, reml)
    assert at.deviance == pytest.approx(dense(parameters), rel=1e-10)
    assert_allclose(at.gradient, optimize.approx_fprime(parameters, dense), atol=1e-4)


def test_a_balanced_design_gives_the_t_test_of_peoples_slopes():
    table = study(0.8)
    slopes = [
        np.polyfit(t["x"], t["amplitude"], 1)[0] for _, t in table.groupby("subject")
    ]
    model = fit_mixed_model(table, "absolute_amplitude ~ x + (1 + x | subject)")
    ours, test = model.coefficients.iloc[1], stats.ttest_1samp(slopes, 0)
    assert_allclose(
        list(ours[["t", "df", "pvalue", "ci_low", "ci_high"]]),
        [test.statistic, 11, test.pvalue, *test.confidence_interval()],
        rtol=1e-4,
    )


def test_categories_set_the_reference_and_names_may_hold_hyphens(table):
    kind = pd.Categorical(table["kind"], ["z", "m", "a"])
    renamed = table.assign(kind=kind).rename(columns={"frequency": "log-f"})
    model, _ = fit(renamed, "amplitude ~ kind * `log-f` + (1 | subject)")
    estimates = model.coefficients.set_index("term")["estimate"]
    assert estimates["kind[a]"] < -0.2
    assert any(term.startswith("kind[a]:") for term in estimates.index)
    with pytest.raises(ValueError, match="backticks"):
        fit_mixed_model(renamed, "amplitude ~ log-f + (1 | subject)")


def test_aic_prefers_the_true_model(table):
    formulas = {"null": "amplitude ~ 1 + (1 | subject)", "true": FORMULA}
    ranking = compare_models({k: fit(table, f)[0] for k, f in formulas.items()})
    assert list(ranking["model"]) == ["true", "null"]
    assert ranking["weight"][0] > 0.99


def test_dropped_rows_are_reported_and_block_a_comparison(table):
    gaps = table.copy()
    gaps.loc[[3, 8], "frequency"] = np.nan, np.inf
    with pytest.warns(RuntimeWarning, match="Dropping 2 of 840 rows.*'frequency'"):
        model = fit_mixed_model(gaps, FORMULA)
    assert list(model.dropped_rows) == [3, 8]
    with pytest.raises(ValueError, match="same rows"):
        compare_models([model, fit(gaps, "amplitude ~ 1 + (1 | word)")[0]])


@pytest.mark.parametrize("name", ["frequency", "log-f"])
def test_a_predictor_in_volts_only_changes_the_units(table, name):
    formula = "amplitude ~ {x} * kind + I({x}**2) + (1 + {x} | subject) + (1 | word)"
    plain = fit_mixed_model(table, formula.format(x="frequency"))
    tiny = table.assign(**{name: (1e-6 * table["frequency"]).astype(object)})
    scaled = fit_mixed_model(tiny, formula.format(x=f"`{name}`"))
    terms = plain.coefficients["term"]
    powers = terms.str.count("frequency") + terms.str.contains("**2", regex=False)
    expected = plain.coefficients["estimate"] * 1e6**powers
    assert_allclose(scaled.coefficients["estimate"], expected, rtol=1e-4)
    assert_allclose(scaled.coefficients["df"], plain.coefficients["df"], rtol=1e-3)
    assert_allclose(
        scaled.random_effects["std"],
        plain.random_effects["std"] * [1, 1e6, 1, 1],
        rtol=1e-3,
    )


@pytest.mark.parametrize("name", ["probe:rt", "kind.1", "kind[m]", "a b", "1st"])
def test_a_name_does_not_change_the_numbers(table, name):
    renamed = table.rename(columns={"frequency": name})
    model = fit_mixed_model(renamed, FORMULA.replace("frequency", f"`{name}`"))
    assert list(model.coefficients["term"])[1:] == [name, "kind[m]", "kind[z]"]
    expected = fit_mixed_model(table, FORMULA).coefficients
    assert_allclose(model.coefficients.iloc[:, 1:], expected.iloc[:, 1:])


def test_a_predictor_far_from_zero_has_the_same_slope(table):
    near = fit_mixed_model(table, FORMULA)
    far = fit_mixed_model(table.assign(frequency=table["frequency"] + 1e6), FORMULA)
    assert_allclose(far.coefficients.iloc[1:, 1:], near.coefficients.iloc[1:, 1:], 1e-4)


def test_a_number_that_also_groups_stays_a_number(table):
    both, _ = fit(table, "amplitude ~ word + (1 | word)")
    apart, _ = fit(table.assign(label=table["word"]), "amplitude ~ word + (1 | label)")
    pd.testing.assert_frame_equal(both.coefficients, apart.coefficients)
    assert len(both.coefficients) == 2


def test_terms_keep_the_order_and_spelling_of_the_formula(table):
    formula = "amplitude ~ kind:frequency + frequency + (0 + frequency:kind | subject)"
    model, _ = fit(table, formula)
    terms = ["kind[m]:frequency", "kind[z]:frequency", "frequency"]
    assert list(model.coefficients["term"])[1:] == terms
    assert list(model.random_effects["term"])[:-1] == [
        f"frequency:kind[{k}]" for k in "amz"
    ]


def test_a_repeated_predictor_is_dropped_by_name(table):
    twice = table.assign(again=2 * table["frequency"])
    with pytest.warns(RuntimeWarning, match="rank deficient.*'again'"):
        model = fit_mixed_model(twice, FORMULA + " + again")
    assert model.aic == pytest.approx(fit_mixed_model(table, FORMULA).aic)


@pytest.mark.parametrize(
    "values",
    [
        pd.date_range("2020", periods=3),
        ["0.5", "1.5", "n/a"],
        [1, 2.5, "?"],
        ["1,5", "2", "3"],
    ],
)
def test_dates_and_numerals_that_become_factors_are_announced(table, values):
    table = table.assign(day=pd.Series(values).take(table["word"] % 3).to_numpy())
    model, said = fit(table, "amplitude ~ day + (1 | subject)")
    assert "factor with 3 levels" in said and len(model.coefficients) == 3
    assert "factor" not in fit(table, "amplitude ~ factor(day) + (1 | subject)")[1]


@pytest.mark.parametrize(
    "formula, message",
    [
        ("amplitude ~ factor(subject) + (1 | subject)", "would be arbitrary"),
        ("amplitude ~ kind + (1 | kind)", "would be arbitrary"),
        (
            "amplitude ~ frequency * factor(subject) + (0 + frequency | subject)",
            "arbitr",
        ),
        ("amplitude ~ kind + (1 | subject:word)", "told from the residual"),
        ("frequency ~ 1 + (1 | word)", "no residual"),
        ("frequency ~ I(2 * frequency) + (1 | word)", "no residual"),
        ("amplitude ~ amplitude + (1 | word)", "among the predictors"),
        ("amplitude ~ frequency^2 + (1 | word)", r"I\(frequency\^2\)"),
        ("amplitude ~ offset(frequency) + (1 | word)", "without 'offset'"),
        ("amplitude ~ log(kind) + (1 | word)", "not numbers"),
        ("amplitude ~ kind * (1 | word)", "out of place"),
        ("amplitude ~ kind + (1 | word + subject)", "no grouping"),
        ("amplitude ~ kind + (1 | word", "not closed"),
        ("amplitude ~ kind + (0 | word)", "no effect"),
        ("amplitude ~ kind", "no random effect"),
        ("amplitude / word ~ kind + (1 | word)", "one response"),
        ("kind ~ 1 + (1 | word)", "numbers that vary"),
    ],
)
def test_what_cannot_be_fitted_is_refused(table, formula, message):
    with pytest.raises(ValueError, match=message):
        fit_mixed_model(table, formula)


def test_variances_that_cannot_be_told_apart_are_announced():
    formula = "absolute_amplitude ~ group + (1 + group | subject)"
    assert "cannot be told apart" in fit(study(0), formula)[1]


def test_failed_convergence_is_reported(table, monkeypatch):
    minimize = solver.optimize.minimize

    def stay(*args, **settings):
        return minimize(*args, **settings | {"options": {"maxiter": 0}})

    monkeypatch.setattr(solver.optimize, "minimize", stay)
    model, said = fit(table, FORMULA)
    assert not model.converged and "did not converge" in said


@pytest.mark.parametrize("offset", [0, 0.5, 4])
def test_the_advised_model_has_the_error_of_peoples_slopes(offset):
    table = study(0.8, offset)
    slopes = [
        np.polyfit(t["x"], t["amplitude"], 1)[0] for _, t in table.groupby("subject")
    ]
    with pytest.warns(RuntimeWarning, match="singular.*expected.*keep the model"):
        model = fit_mixed_model(table, "amplitude ~ x + (1 + x | subject)")
    assert model.singular and model.converged
    assert model.coefficients["std_error"][1] == pytest.approx(stats.sem(slopes), 1e-4)
    for effects in "0 + x |", "1 + x ||":
        said = fit(table, f"amplitude ~ x + ({effects} subject)")[1]
        assert ("not centred" in said) == (offset > 0)


@pytest.mark.parametrize("spread", [0, 0.8])
def test_a_missing_slope_is_announced_if_slopes_differ(spread):
    table = study(spread).assign(item=np.arange(720) % 60)
    said = fit(table, "absolute_amplitude ~ x * group + (1 | subject)")[1]
    assert ("Include (1 + x | subject)" in said) == (spread > 0)
    said = fit(table, "absolute_amplitude ~ group + (1 | item)")[1]
    assert "Include (1 | subject)" in said


def test_effects_that_centring_removes_are_announced():
    table, cure = study(0), "model 'absolute_amplitude'"
    assert not fit(table, "absolute_amplitude ~ group + (1 | subject)")[1]
    unmarked = table.drop(columns="absolute_amplitude")
    for rows in table, unmarked, table[table["x"] > 0]:
        assert cure in fit(rows, "amplitude ~ group + (1 | subject)")[1]
    visits = table.assign(session=np.where(np.arange(720) % 60 < 30, "pre", "post"))
    assert cure in fit(visits, "amplitude ~ session + (1 | subject)")[1]
    # Half of this predictor's variance lies between people.
    table["x"] += np.where(table["group"] == "a", 0.5, -0.5)
    assert "shrink to 0.50" in fit(table, "amplitude ~ x + (1 | subject)")[1]
