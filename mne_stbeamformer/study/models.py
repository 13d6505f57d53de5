"""The mixed models of a study, with what a reader must know about them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.stats import t as student

from .._runtime.messages import collect_warnings, listing, warn
from ..mixed.columns import formula_columns
from ..mixed.model import MixedModel, fit_mixed_model
from .measurement import Measurement
from .scale import CONFIDENCE, Scale


@dataclass(frozen=True)
class StudyModel:
    """A model of the trials, without outliers.

    ``caveat`` says which of its tests are not valid, and ``notes`` are its warnings.
    """

    component: str
    model: MixedModel
    n_outliers: int
    caveat: str
    notes: list[str]

    @classmethod
    def of(
        cls,
        table: pd.DataFrame,
        is_outlier: pd.Series,
        formula: str,
        component: str,
        measurements: list[Measurement],
        reml: bool = True,
    ) -> "StudyModel":
        """Fit a formula to a table of trials that these measurements gave."""
        with collect_warnings() as notes:
            model = fit_mixed_model(table[~is_outlier], formula, reml=reml)
            if scale := _scale_of(str(model.response.name), measurements):
                model = replace(model, coefficients=_widened(model.coefficients, scale))
            if "condition" in formula_columns(formula):
                _warn_of_other_conditions(table)
        for note in notes:
            warn(f"In the model of {component or repr(formula)}: {note}")
        uses_template = any("amplitude" in name for name in formula_columns(formula))
        caveats = (template_caveat(own) for own in measurements if uses_template)
        caveat = next(filter(None, caveats), "")
        return cls(component, model, int(is_outlier.sum()), caveat, notes)

    @property
    def rows_used(self) -> str:
        """A sentence on the trials that were fitted, and those that were not."""
        return (
            f"Trials fitted: {len(self.model.response)}. Left out as outliers: "
            f"{self.n_outliers}. Left out for a missing value: "
            f"{len(self.model.dropped_rows)}."
        )

    def coefficients(self) -> pd.DataFrame:
        """Return the fixed effects, with p and the degrees of freedom as text."""
        terms = self.model.coefficients
        return terms.assign(
            df=terms["df"].map("{:.1f}".format),
            pvalue=["< 0.0001" if p < 1e-4 else f"{p:.3g}" for p in terms["pvalue"]],
        )

    def table(self) -> pd.DataFrame:
        """Return the fixed effects, and then the random ones, a row each."""
        model = self.model
        random = model.random_effects.rename(columns={"std": "estimate"})
        parts = model.coefficients.assign(kind="fixed"), random.assign(kind="random")
        table = pd.concat(parts, ignore_index=True).assign(
            component=self.component,
            formula=model.formula,
            n_trials=len(model.response),
            n_outliers=self.n_outliers,
            aic=model.aic,
            singular=model.singular,
            converged=model.converged,
            caveat=self.caveat,
        )
        first = ["component", "formula", "kind", "group"]
        return table[[*first, *table.columns.drop(first)]]


def _scale_of(response: str, measurements: list[Measurement]) -> Scale | None:
    """Return the scale of a response in the window mean's volts, if measured."""
    if "window_amplitude" not in response or not measurements:
        return None
    scales = [scale for scale in measurements[0].scales.values() if scale.is_measured]
    return scales[0] if scales and scales[0].factor else None


def _widened(terms: pd.DataFrame, scale: Scale) -> pd.DataFrame:
    """Add the scale's error to each interval, with Welch's degrees of freedom."""
    own, added = (
        terms["std_error"] ** 2,
        (terms["estimate"] * scale.error / scale.factor) ** 2,
    )
    freedom = (own + added) ** 2 / (own**2 / terms["df"] + added**2 / scale.freedom)
    reach = student.ppf((1 + CONFIDENCE) / 2, freedom) * np.sqrt(own + added)
    return terms.assign(
        ci_low=terms["estimate"] - reach, ci_high=terms["estimate"] + reach
    )


def _warn_of_other_conditions(table: pd.DataFrame) -> None:
    if "side" not in table or not table["side"].isin([-1, 0, 1]).all():
        return
    outside = set(table["condition"]) - set(table["condition"][table["side"] != 0])
    if outside:
        warn(
            f"condition also has {listing(sorted(outside))}, outside the contrast, so "
            "its coefficients may compare other conditions than you mean. Write "
            "contrast_weight in its place to model the contrast alone."
        )


def template_caveat(measurement: Measurement) -> str:
    """Say which ordinary tests of the amplitudes are not valid, if any."""
    if measurement.n_seen:
        return (
            "The template has seen the labels of these trials, so their conditions "
            "differ even without an effect. No test of those conditions is valid."
        )
    if not measurement.analysis.shapes_by_labels:
        return ""
    return (
        f"The template was fitted to the contrast {measurement.analysis.name}, so a "
        "model, ANOVA or t-test is not a valid test of that main effect: its p is too "
        "small. Report the permutation test over people, or use a drawn template."
    )
