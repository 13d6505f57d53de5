"""F tests and marginal means of generated designs, against R's lmerTest and emmeans."""

import re
import subprocess
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from mne_stbeamformer.mixed.design import Design
from mne_stbeamformer.mixed.formula import parse
from mne_stbeamformer.mixed.math.fit import fit_model
from mne_stbeamformer.stats import fit_mixed_model

from ..measure import show, start
from .lmertest import VOLT, make_case

SCRIPT = """
suppressMessages({library(lmerTest); library(emmeans)})
emm_options(lmer.df = "satterthwaite")
cases <- read.csv("cases.csv", colClasses = "character")
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-9))
for (i in seq_len(nrow(cases))) {
  case <- cases[i, ]
  keep <- function(found, name) write.csv(found, paste0(i - 1, "-", name, ".csv"))
  trials <- read.csv(paste0(i - 1, ".csv"))
  fit <- lmer(as.formula(case$formula), trials, control = control)
  tests <- as.data.frame(anova(fit))
  if (nzchar(case$outer)) {
    crossed <- lmer(update(formula(fit), ~ . + c * d), trials, control = control)
    tests[case$outer, ] <- as.data.frame(anova(crossed))[case$outer, ]
  }
  keep(cbind(tests, deviance = REMLcrit(fit)), "anova")
  within <- if (nzchar(case$within)) case$within
  by <- strsplit(case$by, " ")[[1]]
  means <- emmeans(fit, by, within, data = trials, nesting = NULL)
  keep(summary(means), "means")
  keep(summary(pairs(means), infer = TRUE, adjust = case$correction), "pairs")
}
"""
FIXED = """
c; c + d; c * d; c * group; c * x; c * d * group; c * d * x; 0 + c * d; c / d; d + c:d
(c + d + group)^2; c * factor(block); c * log(rt) + d; c * scale(rt); c + x + I(x^2)
c * half + x; c + c:x; group * x + c * d; c * d - c; 0 + c; x * rt * c
"""
RANDOM = """
(1 | s); (1 + x | s); (c | s); (d | s) + (1 | item); (1 | s) + (1 | s:c)
(1 + x + d | s); (1 | s) + (1 | item); (1 + x || s)
"""
# lmerTest tests the outer factor of a nesting at the inner one's first level only. Its
# test over all levels is that of the same model, written as c * d.
OUTER = {"c / d": "c", "d + c:d": "d", "c * d - c": "d"}
_R_NAMES = {"emmean": "estimate", "SE": "std_error", "p.value": "pvalue"}
_R_NAMES |= {"lower.CL": "ci_low", "upper.CL": "ci_high"}


def make_design(seed):
    """Return a table, a formula, and the arguments of ``marginal_means``."""
    random, table = np.random.default_rng([seed, 1]), make_case(seed)[0]
    table = table.drop(columns=table.columns[2]).dropna()
    table = table.rename(columns={table.columns[1]: "x"})
    table = table.assign(half=table["flag"] - 0.5, block=table["block"] % 3)
    # Two designs in three lose most trials of one cell, and a third of one group's.
    if seed % 3:
        lost = np.where((table["c"] == "b") & (table["d"] == "v"), 0.6, 0)
        is_kept = random.random(len(table)) > lost + 0.3 * (table["group"] == "old")
        # An empty cell has no type III test, and is refused.
        table = table[is_kept | ~table.duplicated(["c", "d", "group"])]
    fixed, effects = (
        random.choice(re.split("; |\n", t.strip())) for t in (FIXED, RANDOM)
    )
    others = [name for name in ("d", "group") if re.search(rf"\b{name}\b", fixed)]
    by, within = ["c"], []
    if others and (way := random.integers(3)):
        by, within = (["c"], others[:1]) if way == 1 else ([others[0], "c"], [])
    correction = str(random.choice(["tukey", "tukey", "holm", "bonferroni", "none"]))
    columns = ["y", "x", "c", "d", "group", "block", "rt", "half", "s", "item"]
    settings = {"by": by, "within": within, "correction": correction}
    return table[columns], f"y ~ {fixed} + {effects}", settings


def run_in_r(designs):
    """Return R's F tests, means and pairs of each design."""
    with tempfile.TemporaryDirectory() as name:
        folder, rows = Path(name), []
        for index, (table, formula, settings) in enumerate(designs):
            table.to_csv(folder / f"{index}.csv", index=False)
            names = {key: " ".join(settings[key]) for key in ("by", "within")}
            outer = OUTER.get(formula.removeprefix("y ~ ").split(" + (")[0], "")
            rows.append({"formula": formula, "outer": outer, **settings, **names})
        pd.DataFrame(rows).to_csv(folder / "cases.csv")
        (folder / "run.R").write_text(SCRIPT)
        subprocess.run(
            ["Rscript", "run.R"], cwd=folder, capture_output=True, check=True
        )
        return [
            [
                pd.read_csv(folder / f"{index}-{part}.csv", index_col=0)
                for part in ("anova", "means", "pairs")
            ]
            for index in range(len(designs))
        ]


def compare(design, theirs):
    """Return the largest differences from R, in units that have no scale."""
    (table, formula, settings), (tests, *tables) = design, theirs
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        model = fit_mixed_model(table.assign(y=VOLT * table["y"]), formula)
        plain = Design.of(table, parse(formula))
    fit = fit_model(table["y"].to_numpy(), plain.fixed.values, plain.blocks, True)
    ours = model.anova().set_index("term").rename(index=_key)
    tests = tests.rename(index=_key).loc[ours.index]
    found = {
        "formula": formula,
        "deviance": fit.deviance - tests["deviance"].iloc[0],
        "same terms": len(ours) == len(theirs[0])
        and ours["df_num"].eq(tests["NumDF"]).all(),
        "F": _relative(ours["F"], tests["F value"]),
        "F df": _relative(ours["df_den"], tests["DenDF"]),
        "F p": np.max(abs(ours["pvalue"] - tests["Pr(>F)"])),
    }
    for kind, other in zip(("mean", "pair"), tables, strict=True):
        own = model.marginal_means(**settings, pairwise=kind == "pair")
        other, sizes = other.rename(columns=_R_NAMES), ["estimate", "ci_low", "ci_high"]
        labels = own.columns[: own.columns.get_loc("estimate")]
        found["same terms"] &= np.array_equal(own[labels], other[labels])
        gaps = (own[sizes] - VOLT * other[sizes].to_numpy()).abs()
        gaps = gaps.div(own["std_error"], axis=0)
        found[kind] = gaps["estimate"].max()
        found[f"{kind} limits"] = gaps[sizes[1:]].max(axis=None)
        found[f"{kind} df"] = _relative(own["df"], other["df"])
    return found | {"pair p": np.max(abs(own["pvalue"] - other["pvalue"].to_numpy()))}


def _relative(ours, theirs):
    return np.max(abs(ours.to_numpy() / theirs.to_numpy() - 1))


def _key(term):
    return ":".join(sorted(term.split(":")))


DIFFERENCES = {
    "F": "F, relative",
    "F df": "F's denominator degrees of freedom, relative",
    "F p": "F's p-value",
    "mean": "Marginal mean, in standard errors",
    "mean df": "Its degrees of freedom, relative",
    "mean limits": "Its interval, in standard errors",
    "pair": "Pairwise difference, in standard errors",
    "pair df": "Its degrees of freedom, relative",
    "pair limits": "Its corrected interval, in standard errors",
    "pair p": "Its corrected p-value",
}


def main():
    designs = [make_design(seed) for seed in range(10 if start(__doc__) else 120)]
    found = pd.DataFrame(map(compare, designs, run_in_r(designs)))
    holds = {
        "The same terms, numerator degrees of freedom, levels and pairs": found[
            "same terms"
        ],
        "The same likelihood": found["deviance"].abs() < 1e-5,
        "Ours has the higher likelihood": found["deviance"] <= -1e-5,
        "Ours has the lower likelihood": found["deviance"] >= 1e-5,
    }
    show(
        "emmeans_outcomes",
        [
            {"Comparison": k, "Designs": f"{v.sum()} of {len(v)}"}
            for k, v in holds.items()
        ],
    )
    same = found[holds["The same likelihood"]]
    show(
        "emmeans_differences",
        [
            {
                "Difference in": name,
                "Median": f"{same[column].median():.0e}",
                "Largest": f"{same[column].max():.0e}",
            }
            for column, name in DIFFERENCES.items()
        ],
    )


if __name__ == "__main__":
    main()
