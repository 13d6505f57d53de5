"""Generated formulas and tables, fitted here and by R's lmerTest in one process."""

import re
import subprocess
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

from mne_stbeamformer.mixed.design import Design
from mne_stbeamformer.mixed.formula import parse
from mne_stbeamformer.mixed.math.fit import fit_model
from mne_stbeamformer.stats import fit_mixed_model

VOLT = 1e-6
SCRIPT = """
suppressMessages(library(lmerTest))
cases <- read.csv("cases.csv")
control <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-9))
for (i in seq_len(nrow(cases))) try({
  trials <- read.csv(paste0(i - 1, ".csv"), check.names = FALSE)
  formula <- as.formula(cases$formula[i])
  began <- proc.time()[[1]]
  fit <- lmer(formula, trials, REML = cases$reml[i], control = control)
  found <- coef(summary(fit))
  aic <- AIC(update(fit, REML = FALSE))
  seconds <- proc.time()[[1]] - began
  complained <- any(!grepl("singular", fit@optinfo$conv$lme4$messages))
  found <- cbind(found, aic, seconds, complained, deviance = -2 * c(logLik(fit)))
  found <- cbind(found, sigma = sigma(fit))
  write.csv(found, paste0(i - 1, "-fit.csv"))
})
"""
FIXED = """
{x}; {x} + {z} + c; {x} * c; c * d; {x} * group; c * d * {x}; 0 + c; 0 + c * d; c:d
{x}:c; c + {x}:c; {x} + {x}:c; 0 + {x} + c:d; 0 + {x}:c + d; c / {x}; c / d; d + c:d
({x} + c + d)^2; c * d - c; {x} * {z} - 1; d:c + c + d; (c + d):{x}; flag * {x}
{x} + I({x}^2); log(rt) + c; scale(rt) * d; factor(block) + {x}; block + c; rt + twice
c * sparse; group / d + {z}; {x}:{z} + {x}:c; I({x} * {z} / 2 - 1) + sqrt(rt); 1
0 + {x}:c + {x}:d; 0 + c:d + d:flag; {x} + 0 + {x}:d + c:flag
"""
RANDOM = """
(1 | s); (1 + {x} | s); ({x} | s) + (1 | item); (1 + {x} || s); (0 + {x} | s); (d | s)
(0 + d | s); (0 + {x}:d | s); (1 | s / d); (1 | s) + (1 | s:c); (1 | block) + (1 | s)
(1 + {x} + d | s); (1 | s) + (0 + {z} | s) + (1 | item); (c | s); (1 + d || s)
(1 + {x} | s) + (1 + d | item); (1 + {x} * d | s); (1 | item) + (flag | s)
"""
NAMES = ["x", "probe:rt", "c.1", "log-f", "c.b", "word length", "rt[ms]", "größe"]


def make_case(seed):
    """Return a table, a formula and whether to use REML."""
    random = np.random.default_rng(seed)
    n_people, n_items = random.integers(8, 17), random.integers(20, 41)
    s, item = (grid.ravel() for grid in np.mgrid[:n_people, :n_items])
    n = len(s)
    x, z, rt = random.normal(size=n), random.normal(size=n), random.gamma(9, 0.07, n)
    c, d = random.choice(["a", "b", "k"], n), random.choice(["u", "v"], n)
    flag, block = random.random(n) < 0.4, item % 7
    y = 0.3 * x + 0.4 * (c == "b") + random.normal(size=n)
    for levels, columns in (
        (s, [1, x, z, d == "v", c == "b"]),
        (item, [1]),
        (block, [1]),
    ):
        for column in columns:
            spread = random.choice([0, 0.3, 0.8])
            y += column * random.normal(0, spread, levels.max() + 1)[levels]
    first, second = random.choice(NAMES, 2, replace=False)
    table = pd.DataFrame(
        {
            "y": y,
            first: (x + random.choice([0, 0, 3])) * random.choice([1, 1, 20]),
            second: z * random.choice([1, 1e-3, 1e3]),
            **dict(c=c, d=d, flag=flag, block=block, item=item, rt=rt, twice=2 * rt),
            "s": [f"p{person}" for person in s],
            "group": np.where(s % 2, "old", "young"),
            "sparse": np.where((c != "k") & flag, "yes", "no"),
            "row": np.arange(n),
        }
    )
    table.loc[random.choice(n, random.choice([0, 5])), "rt"] = np.nan
    parts = [random.choice(re.split("; |\n", text.strip())) for text in (FIXED, RANDOM)]
    formula = "y ~ " + " + ".join(parts).format(x=f"`{first}`", z=f"`{second}`")
    return table[random.random(n) < 0.9], formula, bool(random.random() < 0.8)


def fit_in_r(cases):
    """Return lmerTest's table for each case, or None where it refuses."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for index, (table, _, _) in enumerate(cases):
            logical = {
                c: table[c].map(str).str.upper() for c in table.select_dtypes(bool)
            }
            table.assign(**logical).to_csv(folder / f"{index}.csv", index=False)
        rows = [(formula, str(reml).upper()) for _, formula, reml in cases]
        pd.DataFrame(rows, columns=["formula", "reml"]).to_csv(folder / "cases.csv")
        (folder / "fit.R").write_text(SCRIPT)
        subprocess.run(
            ["Rscript", "fit.R"], cwd=folder, capture_output=True, check=True
        )
        files = [folder / f"{index}-fit.csv" for index in range(len(cases))]
        return [pd.read_csv(f, index_col=0) if f.exists() else None for f in files]


def compare(case, theirs):
    """Return the largest differences from lmerTest, in units that have no scale."""
    table, formula, reml = case
    # We are given volts, in which lmerTest's degrees of freedom break down.
    in_volts = table.assign(y=VOLT * table["y"])
    began = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        model = fit_mixed_model(in_volts, formula, reml=reml)
        seconds = time.process_time() - began
        design = Design.of(table, parse(formula))
    fit = fit_model(
        design.response.to_numpy(), design.fixed.values, design.blocks, reml
    )
    ours = model.coefficients.set_index("term").rename(index=_key)
    ours[["estimate", "std_error"]] /= VOLT
    theirs = theirs.rename(index=_key)
    same_terms = sorted(ours.index) == sorted(theirs.index)
    whole, theirs = theirs.iloc[0], theirs.reindex(ours.index)
    return {
        "formula": formula,
        "same terms": same_terms,
        "estimate": np.max(
            abs(ours["estimate"] - theirs["Estimate"]) / ours["std_error"]
        ),
        "std_error": np.max(abs(ours["std_error"] / theirs["Std. Error"] - 1)),
        "df": np.max(abs(ours["df"] / theirs["df"] - 1)),
        "pvalue": np.max(abs(ours["pvalue"] - theirs["Pr(>|t|)"])),
        "sigma": abs(model.random_effects["std"].iloc[-1] / VOLT / whole["sigma"] - 1),
        "aic": model.aic - 2 * len(model.response) * np.log(VOLT) - whole["aic"],
        "deviance": fit.deviance - whole["deviance"],
        "singular": model.singular,
        "converged": model.converged,
        "lme4 complained": bool(whole["complained"]),
        "seconds": seconds,
        "lmerTest seconds": whole["seconds"],
    }


def _key(term):
    """Spell a term in a way that R's name and ours share."""
    return ":".join(
        sorted(
            re.sub(r"[][` ]", "", term)
            .replace("TRUE", "True")
            .replace("FALSE", "False")
            .split(":")
        )
    )
