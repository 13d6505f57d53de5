"""The mixed models of a study, with what a reader must know about them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._mne.units import display_unit
from .._runtime.messages import collect_warnings, listing, warn
from ..core.typing import Array
from ..mixed.columns import formula_columns
from ..mixed.design import Design
from ..mixed.estimates import Estimates
from ..mixed.model import MixedModel, fit_linear_model
from ..mixed.own_contrast import BOTH, PERMUTATION, OwnContrast
from ..overlap.corrected import NOT_EXCHANGEABLE
from .measurement import Measurement
from .significance import PermutationTest

# Gives the permutation test of the contrast, if there is one, once it is needed.
Test: TypeAlias = Callable[[], PermutationTest | None]
_AMPLITUDES = ("window_amplitude", "absolute_amplitude", "peak_amplitude", "amplitude")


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
        test: Test | None = None,
    ) -> "StudyModel":
        """Fit a formula to a table of trials that these measurements gave.

        ``test`` is that of the first, whose trials the table's index then numbers.
        """
        is_alone = bool(measurements) and not measurements[0].subjects.any()
        if is_alone and measurements[0].is_corrected:
            raise ValueError(NOT_EXCHANGEABLE)
        columns = formula_columns(formula)
        if is_alone and "subject" in columns and "subject" not in table:
            raise ValueError(
                "This study has one person. Leave the terms with subject out of the "
                "formula, as in 'window_amplitude ~ cloze', for a regression."
            )
        amend = partial(_amended, columns[0], measurements, test)
        with collect_warnings() as notes:
            model = fit_linear_model(
                table[~is_outlier.to_numpy()], formula, reml, not is_alone, amend
            )
            if "condition" in columns:
                _warn_of_other_conditions(table)
        # That the trials outside the contrast have no weight is no news.
        notes = [
            note for note in notes if "which 'contrast_weight' is miss" not in note
        ]
        for note in notes:
            warn(f"In the model of {component or repr(formula)}: {note}")
        uses_template = any("amplitude" in name for name in columns)
        caveats = (template_caveat(own) for own in measurements if uses_template)
        caveat = next(filter(None, caveats), "")
        if "test" in model.coefficients:
            caveat = " ".join(model._fitted()[1].notes)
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
        return rounded(self.model.coefficients)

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


def rounded(table: pd.DataFrame) -> pd.DataFrame:
    """Return a table with any p and degrees of freedom as text."""
    formats: dict[str, Callable[[float], str]]
    formats = dict.fromkeys(["df", "df_den"], "{:.1f}".format)
    formats["pvalue"] = lambda p: "< 0.0001" if p < 1e-4 else f"{p:.3g}"
    return table.assign(
        **{k: table[k].map(f) for k, f in formats.items() if k in table}
    )


def _amended(
    column: str,
    measurements: list[Measurement],
    test: Test | None,
    estimates: Estimates,
    design: Design,
) -> Estimates:
    """Add the response's unit, the error of its scale, and the contrast's test."""
    kinds = (*_AMPLITUDES, "window_mean")
    name = column.removeprefix("stb_")
    measure = next((kind for kind in kinds if name.startswith(kind)), None)
    if not measurements or measure is None or name.startswith(f"{measure}_se"):
        return estimates
    measurement = measurements[0]
    keys = measurement.analysis.components
    key = next((key for key in keys if name == f"{measure}_{key}"), keys[0])
    first, scale = measurement.first(key), measurement.scales[key]
    is_plain = design.response.name == column
    if is_plain and measure in ("window_amplitude", "window_mean", "peak_amplitude"):
        kind = first.kind if measure == "peak_amplitude" else first.window_kind
        estimates = replace(estimates, unit=display_unit(kind))
    if measure == "window_amplitude" and scale.error > 0 and scale.factor:
        error = abs(scale.error / scale.factor)
        estimates = replace(estimates, scale_error=error, scale_freedom=scale.freedom)
    if test is None or measure == "window_mean" or not template_caveat(measurement):
        return estimates
    if measurement.analysis.contrast is None:
        return replace(estimates, notes=(template_caveat(measurement),))
    regressor = _regressor(measurement)[design.response.index]
    own = OwnContrast.of(design.fixed.values, regressor)
    if not own.is_in_model:
        return estimates
    if measurement.n_seen:
        warn(note := f"{template_caveat(measurement)} So those get no p.")
        return replace(estimates, own_contrast=own, notes=(note,))
    if (result := test()) is None:
        return estimates
    reaches = dict.fromkeys(
        ["amplitude", "absolute_amplitude"], np.ptp(result.interval)
    )
    reaches["window_amplitude"] = (
        np.ptp(result.window_interval)
        if scale.is_measured
        else abs(scale.factor) * np.ptp(result.interval)
    )
    groupings = {matrix.group for matrix in design.random}
    own = own.tested(
        result.pvalue,
        reaches.get(measure, np.nan) / 2 if is_plain else np.nan,
        groupings <= ({"subject"} if result.level == "people" else set()),
    )
    return replace(estimates, own_contrast=own, notes=(_note(measurement, result),))


def _regressor(measurement: Measurement) -> Array:
    """Return each trial's value on which the contrast is a slope."""
    return np.concatenate(
        [
            own.trials.labels.true.regressor(~own.trials.is_outlier * 1.0)[0][0]
            for own in measurement.results.values()
        ]
    )


def _note(measurement: Measurement, test: PermutationTest) -> str:
    return (
        f"The template was fitted to {measurement.analysis.name}, which a model cannot "
        f"test. Where test is {PERMUTATION!r}, p is that of the permutation test over "
        f"{test.level} ({test.pvalue:.3g}). Where it is {BOTH!r}, the term holds some "
        "of that contrast, and p is the larger of this and the model's."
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
