"""The report's sections on other choices, the plan, and test-retest reliability."""

from collections.abc import Iterator

import pandas as pd

from ..._mne.units import display_unit
from ..answers import Answers
from ..figures.choices import plot_plan, plot_sensitivity
from .figures import Captioned

_AIM = 0.8
METHODS = {
    "regression": "A linear regression of the trials, without outliers, was fitted by "
    "least squares.",
    "anova": "Terms were tested by type III F tests.",
    "pairs": "Marginal means weigh the levels of other factors equally, and their "
    "pairwise differences were corrected by Tukey's method.",
    "test": "The contrast that the template was fitted to was given the p of the "
    "permutation test, and terms that hold part of it the larger of both.",
    "scale": "Intervals of the window amplitude include the error of its scale.",
    "sensitivity": "To check that the result does not hang on window and sites, "
    "the whole analysis and its test were repeated with each end of the window moved "
    "by "
    "a quarter of its length, and with nearby sets of sites.",
    "retest": "Test-retest reliability is the intraclass correlation, ICC(2,1) "
    "and ICC(3,1), with the intervals of McGraw and Wong (1996, Psychological Methods "
    "1(1), 30-46).",
}


def answer_tables(answers: Answers) -> Iterator[tuple[str, pd.DataFrame, str]]:
    """Yield each title, a table in the units that people read, and a note on it."""
    if (table := answers.tables.get("sensitivity")) is not None:
        factor, unit = display_unit(table.attrs["channel_type"])
        sizes = {name: factor * table[name] for name in ("effect", "ci_low", "ci_high")}
        shown = table.assign(**sizes).drop(columns=["statistic", "n_people", "warning"])
        doubts = (
            f" Row {n + 1}: {text}" for n, text in table["warning"].items() if text
        )
        yield (
            "Other windows and sites",
            shown,
            f"The effect is the window mean's, in {unit}. The first row is the result; "
            "the smallest p of this table is no valid test." + "".join(doubts),
        )
    if (table := answers.tables.get("plan")) is not None:
        yield (
            "The next study",
            _needed(table),
            f"What gives {_AIM:.0%} power for this study's effect, of the designs that "
            "the figure covers. An empty cell means more than those.",
        )
    if (table := answers.tables.get("retest")) is not None:
        yield (
            "Test-retest reliability",
            table,
            "The intraclass correlation (ICC) of one visit's score. Agreement counts a "
            "change that everyone shares as error, and consistency does not.",
        )


def answer_figures(answers: Answers) -> Iterator[Captioned]:
    """Yield the figures of those tables."""
    if "sensitivity" in answers.tables:
        yield (
            "The effect under other choices",
            plot_sensitivity(answers.tables["sensitivity"], show=False),
            "Each row is the whole analysis, fitted and tested anew. The shaded one is "
            "the study's own.",
        )
    if "plan" in answers.tables:
        yield (
            "Power",
            plot_plan(answers.tables["plan"], _AIM, show=False),
            "The chance of p < 0.05 in a study like this one, if its effect is as "
            "large. "
            "The shading shows how unsure this study leaves that.",
        )


def _needed(plan: pd.DataFrame) -> pd.DataFrame:
    """Return the fewest people for each number of trials, or one person's trials."""
    is_group = plan["n_people"].max() > 1
    keys, size = (
        (["measure", "n_trials"], "n_people") if is_group else (["measure"], "n_trials")
    )
    name = "people" if is_group else "trials per condition"
    columns = {name: "power", "at best": "ci_high", "at worst": "ci_low"}
    enough = {k: plan[size].where(plan[own] >= _AIM) for k, own in columns.items()}
    return plan[keys].assign(**enough).groupby(keys, as_index=False).min()
