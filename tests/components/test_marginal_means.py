import copy
import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from statsmodels.formula.api import ols
from statsmodels.stats.anova import AnovaRM, anova_lm
from statsmodels.stats.multicomp import pairwise_tukeyhsd

from benchmarks.components import emmeans
from mne_stbeamformer.mixed.model import fit_linear_model
from mne_stbeamformer.stats import fit_mixed_model


@pytest.fixture(scope="module")
def table():
    random = np.random.default_rng(0)
    subject, c, d, _ = (axis.ravel() for axis in np.mgrid[:10, :3, :2, :4])
    y = 0.4 * c + 0.5 * c * d + random.normal(size=10)[subject]
    y += random.normal(size=(10, 3))[subject, c] + random.normal(size=len(c))
    columns = {"c": np.array(["low", "mid", "$top$"])[c], "d": np.array(["u", "v"])[d]}
    return pd.DataFrame(
        dict(y=y, subject=subject, x=random.normal(size=len(c)), **columns)
    )


def regression(table, formula):
    return fit_linear_model(table.drop(columns="subject"), formula, True, False)


def test_generated_designs_match_lmertest_and_emmeans(unavailable):
    probe = ["Rscript", "-e", "find.package(c('lmerTest', 'emmeans'))"]
    if not shutil.which("Rscript") or subprocess.run(probe).returncode:
        unavailable("R with emmeans is not installed (Debian: r-cran-emmeans).")
    designs = [emmeans.make_design(seed) for seed in range(6)]
    found = pd.DataFrame(map(emmeans.compare, designs, emmeans.run_in_r(designs)))
    assert found["same terms"].all()
    assert found[list(emmeans.DIFFERENCES)].max(axis=None) < 1e-3


def test_a_balanced_design_gives_the_repeated_measures_anova(table):
    model = fit_mixed_model(table, "y ~ c + (1 | subject) + (1 | subject:c)")
    expected = AnovaRM(table, "y", "subject", ["c"], aggregate_func="mean").fit()
    found = model.anova()[["F", "df_num", "df_den", "pvalue"]]
    assert_allclose(found, expected.anova_table, rtol=1e-4)


def test_a_regression_matches_statsmodels_without_balance(table):
    rows = table.sample(frac=0.6, random_state=0)
    model, theirs = regression(rows, "y ~ c * d + x"), ols("y ~ c * d + x", rows).fit()
    slope = model.coefficients.set_index("term").loc["x"]
    assert_allclose(
        slope[["ci_low", "ci_high"]].astype(float), theirs.conf_int().loc["x"]
    )
    assert model.aic == pytest.approx(theirs.aic + 2)
    summed = ols("y ~ C(c, Sum) * C(d, Sum) + x", rows).fit()
    assert_allclose(model.anova()["F"], anova_lm(summed, typ=3)["F"].iloc[1:-1])

    pairs = regression(rows, "y ~ c").marginal_means("c", pairwise=True)
    tukey = pairwise_tukeyhsd(rows["y"], rows["c"])
    assert_allclose(pairs["pvalue"], tukey.pvalues, atol=1e-6)
    assert_allclose(-pairs[["ci_high", "ci_low"]], tukey.confint, atol=1e-4)


def test_the_outer_factor_of_a_nesting_is_averaged_over_the_inner_one(table):
    rows = table.sample(frac=0.6, random_state=0)
    crossed = anova_lm(ols("y ~ C(c, Sum) * C(d, Sum)", rows).fit(), typ=3)
    found = regression(rows, "y ~ c / d").anova()["F"][0]
    assert found == pytest.approx(crossed["F"].iloc[1])


def test_means_at_chosen_values_are_predictions(table):
    model, theirs = regression(table, "y ~ scale(x) * d"), ols("y ~ x * d", table).fit()
    means = model.marginal_means("x", within="d", at={"x": [2.0, -1.0]})
    assert means[["x", "d"]].to_numpy().tolist() == [
        [2, "u"],
        [-1, "u"],
        [2, "v"],
        [-1, "v"],
    ]
    assert_allclose(means["estimate"], theirs.predict(means))


def test_what_cannot_be_estimated_says_what_is_needed(table):
    with pytest.warns(RuntimeWarning, match="rank deficient"):
        model = regression(table.query("c != 'mid' or d != 'v'"), "y ~ c * d")
    with pytest.raises(ValueError, match=r"no trials for 'c\[mid\]:d\[v\]'"):
        model.anova()
    with pytest.raises(ValueError, match="'mid' cannot be estimated.*with at"):
        model.marginal_means("c")
    cells = table.query("d == 'u'").groupby("c")["y"].mean()
    assert_allclose(model.marginal_means("c", at={"d": "u"})["estimate"], cells)

    with pytest.warns(RuntimeWarning, match="rank deficient"):
        model = regression(table.assign(twice=2e-6 * table["x"]), "y ~ x + twice + c")
    with pytest.raises(ValueError, match="'twice' cannot be estimated"):
        model.anova()
    # Here it is only the coding that repeats itself.
    with pytest.warns(RuntimeWarning, match="rank deficient"):
        assert regression(table, "y ~ c:d").anova()["df_num"].item() == 5


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"by": "d"}, "the fixed effects read 'c', 'x'"),
        ({"by": "x"}, "held at one value"),
        ({"by": "c", "within": "c"}, "each one once"),
        ({"by": "c", "at": {"c": ["low", "high"]}}, "no value at 'high'"),
        ({"by": "c", "pairwise": True, "correction": "fdr"}, "correction must be"),
    ],
)
def test_wrong_arguments_are_refused(table, settings, message):
    with pytest.raises(ValueError, match=message):
        regression(table, "y ~ c + x").marginal_means(**settings)


def test_a_model_prints_its_terms_and_draws_its_means(table):
    model = regression(table, "y ~ c * d")
    for text in repr(model), model._repr_html_():
        assert "c[mid]:d[v]" in text and "Reference levels: c = $top$; d = u." in text
    [ax] = model.plot_means(["c", "d"]).axes
    drawn = np.concatenate([bars.lines[0].get_ydata() for bars in ax.containers])
    assert_allclose(drawn.astype(float), table.groupby(["d", "c"])["y"].mean())
    assert ax.get_xticklabels()[0].get_text() == r"\$top\$"


def test_a_model_of_an_earlier_version_asks_to_be_fitted_again(table):
    old = copy.copy(regression(table, "y ~ c"))
    del vars(old)["_reference"], vars(old)["_estimates"]
    assert "c[mid]" in repr(old)
    for call in old.anova, lambda: old.marginal_means("c"), lambda: old.plot_means("c"):
        with pytest.raises(ValueError, match="earlier version.*Fit it again"):
            call()
