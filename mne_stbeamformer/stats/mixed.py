"""Linear mixed models of single-trial amplitudes."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from .._runtime.extras import import_extra
from .._runtime.messages import listing, warn
from .._runtime.summaries import Summary

__all__ = ["MixedModel", "compare_models", "fit_mixed_model"]


@dataclass(frozen=True, eq=False, repr=False)
class MixedModel(Summary):
    """The result of :func:`fit_mixed_model`, in the units of the table.

    Attributes
    ----------
    formula : str
        The model.
    coefficients : pandas.DataFrame
        One row per fixed effect: ``term``, ``estimate``, ``std_error``, Satterthwaite's
        ``df``, ``t``, ``pvalue``, and the 95% interval ``ci_low`` to ``ci_high``.
    random_effects : pandas.DataFrame
        The standard deviation ``std`` of each ``group`` and ``term``, residual last.
    aic : float
        Akaike's criterion, always from a maximum-likelihood fit. Lower is better.
    singular : bool
        Whether a random effect has no variance, or a correlation of ±1.
    converged : bool
        Whether the optimiser converged.
    response : pandas.Series
        The values that were fitted, under the table's index.
    dropped_rows : pandas.Index
        The rows that were left out for a missing or infinite value.
    """

    formula: str
    coefficients: pd.DataFrame
    random_effects: pd.DataFrame
    aic: float
    singular: bool
    converged: bool
    response: pd.Series
    dropped_rows: pd.Index

    def _summary(self) -> dict[str, str]:
        state = "singular" if self.singular else "converged"
        return {
            "Formula": self.formula,
            "Rows": f"{len(self.response)} ({len(self.dropped_rows)} dropped)",
            "AIC": f"{self.aic:.1f}",
            "Fit": state if self.converged else "did not converge",
        }

    def _repr_html_(self) -> str:
        table = self.coefficients.to_html(index=False, float_format="{:.3g}".format)
        return super()._repr_html_() + table


def fit_mixed_model(
    table: pd.DataFrame, formula: str, *, reml: bool = True
) -> MixedModel:
    """Fit a linear mixed model, as R's lmerTest would. It needs the extra ``mixed``.

    Parameters
    ----------
    table : pandas.DataFrame
        One row per trial, such as :func:`mne_stbeamformer.compute_amplitudes` returns.
    formula : str
        In lme4's syntax, for instance
        ``"amplitude ~ frequency + (1 + frequency | subject) + (1 | word)"``. Put a name
        such as ``reaction-time`` between backticks. A predictor that is text is
        compared with its first level in alphabetical order, or its first category.
    reml : bool
        Whether the coefficients come from restricted maximum likelihood.

    Returns
    -------
    model : MixedModel
        The tidy table ``coefficients``, and the state of the fit.

    Warns
    -----
    RuntimeWarning
        If rows are dropped, or the fit is singular or does not converge.
    """
    mixedlm = import_extra("mixedlm", "mixed", "A mixed model")
    if not isinstance(table, pd.DataFrame) or not isinstance(formula, str):
        raise TypeError("Give a pandas DataFrame first, and then the formula as text.")
    parsed = _parse(mixedlm, formula, table)
    data, dropped = _complete_rows(table[sorted(parsed.all_variables)].infer_objects())
    response = data[parsed.response].copy()
    if not _is_number(response) or not response.std() > 0:
        raise ValueError(f"The response {parsed.response!r} must be numbers that vary.")
    # In volts, the numerical derivatives behind the degrees of freedom break down.
    scales = {}
    for name in data.columns:
        if name in parsed.grouping_factors or not _is_number(data[name]):
            data[name] = _as_factor(data[name])
        else:
            scales[name] = float(data[name].std()) or 1.0
            data[name] = data[name] / scales[name]
    _check_margins(parsed, data)
    scale = scales[parsed.response]
    terms = _Terms(data, scales, scale)

    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        control = mixedlm.lmerControl(
            check_conv=False, check_singular=False, check_rankX="warning+drop.cols"
        )
        fit = mixedlm.lmer(formula, data, REML=reml, control=control)
        likelihood = (
            mixedlm.lmer(formula, data, REML=False, control=control) if reml else fit
        )
        freedom = mixedlm.satterthwaite_df(fit)
    for message in dict.fromkeys(str(w.message) for w in caught):
        warn(message)
    model = MixedModel(
        formula,
        _coefficients(fit, freedom, terms),
        _random_effects(fit, terms),
        float(likelihood.AIC() + 2 * len(data) * np.log(scale)),
        bool(fit.isSingular()),
        bool(fit.converged and likelihood.converged),
        response,
        dropped,
    )
    if not model.converged:
        warn(
            "The mixed model did not converge. Rescale its predictors, or simplify it."
        )
    if model.singular:
        warn(
            "The fit is singular: a random effect has no variance, or a correlation of "
            "±1. Consider a model without it. Amplitudes are centred within each "
            "person, so (0 + x | subject) suits them better than a random intercept."
        )
    return model


def compare_models(models: Mapping[str, MixedModel] | list[MixedModel]) -> pd.DataFrame:
    """Rank models of the same response by AIC.

    Parameters
    ----------
    models : dict | list of MixedModel
        The models, by name or as a list.

    Returns
    -------
    ranking : pandas.DataFrame
        Best first: ``model``, ``aic``, ``delta_aic``, the Akaike ``weight``,
        ``singular`` and ``converged``.
    """
    named = (
        dict(models) if isinstance(models, Mapping) else {m.formula: m for m in models}
    )
    fits = list(named.values())
    if not fits or not all(fit.response.equals(fits[0].response) for fit in fits):
        raise ValueError(
            "AIC compares models of the same response on the same rows. Drop the rows "
            "with missing values first, and fit all models to that table."
        )
    aic = np.array([fit.aic for fit in fits])
    support = np.exp((aic.min() - aic) / 2)
    ranking = pd.DataFrame(
        {
            "model": list(named),
            "aic": aic,
            "delta_aic": aic - aic.min(),
            "weight": support / support.sum(),
            "singular": [fit.singular for fit in fits],
            "converged": [fit.converged for fit in fits],
        }
    )
    return ranking.sort_values("aic", ignore_index=True)


def _parse(mixedlm: Any, formula: str, table: pd.DataFrame) -> Any:
    example = "'amplitude ~ x + (1 | item)'"
    try:
        parsed = mixedlm.parse_formula(formula)
    except (ValueError, SyntaxError) as error:
        raise ValueError(
            f"Cannot read the formula {formula!r} ({error}). Write it like {example}, "
            "and compute any transformation as a column first."
        ) from error
    if missing := sorted(set(parsed.all_variables) - set(table.columns)):
        raise ValueError(
            f"The formula names {listing(missing)}, but the table has "
            f"{listing(table.columns, 20)}. Put a name with a hyphen between backticks."
        )
    if not parsed.random:
        raise ValueError(f"The formula has no random effect. Write it like {example}.")
    return parsed


def _complete_rows(data: pd.DataFrame) -> tuple[pd.DataFrame, pd.Index]:
    gaps = data.isna() | data.isin([np.inf, -np.inf])
    incomplete = gaps.any(axis=1).to_numpy()
    if incomplete.any():
        warn(
            f"Dropping {incomplete.sum()} of {len(data)} rows, in which "
            f"{listing(data.columns[gaps.any()])} is missing or infinite."
        )
    return data[~incomplete].copy(), data.index[incomplete]


def _is_number(column: pd.Series) -> bool:
    types = pd.api.types
    return types.is_numeric_dtype(column) and not types.is_bool_dtype(column)


def _as_factor(column: pd.Series) -> pd.Categorical:
    factor = pd.Categorical(column).remove_unused_categories()
    if len(factor.categories) < 2:
        raise ValueError(
            f"{column.name!r} has one level only. Leave it out of the formula."
        )
    return factor.rename_categories([f"[{level}]" for level in factor.categories])


def _check_margins(parsed: Any, data: pd.DataFrame) -> None:
    """Refuse what mixedlm would code differently from lme4."""
    terms = {
        frozenset(getattr(term, "variables", None) or [getattr(term, "name", "")])
        for term in parsed.fixed.terms
    }
    for term in terms:
        for name in term if len(term) > 1 else ():
            if (
                name in data
                and not _is_number(data[name])
                and term - {name} not in terms
            ):
                raise ValueError(
                    f"The interaction of {listing(sorted(map(str, term)))} lacks its "
                    "lower-order terms. Write it with *, as in 'x * condition'."
                )


@dataclass(frozen=True)
class _Terms:
    """Turns mixedlm's terms of standardised columns back into the user's."""

    data: pd.DataFrame
    scales: dict[str, float]
    response_scale: float

    def name(self, term: str) -> str:
        """Spell out numbered levels: "condition.1" is "condition[b]"."""
        return ":".join(map(self._level, term.split(":")))

    def unit(self, term: str) -> float:
        """Return the factor from a standardised coefficient to the user's units."""
        unit = self.response_scale
        for part in term.split(":"):
            power = re.fullmatch(r"I\((.+)\*\*(\d+)\)", part)
            column, exponent = power.groups() if power else (part, 1)
            unit /= self.scales.get(column.strip("`"), 1.0) ** int(exponent)
        return unit

    def _level(self, part: str) -> str:
        for column in self.data.select_dtypes("category"):
            if part not in self.data and part.startswith(f"{column}."):
                level, levels = (
                    part[len(column) + 1 :],
                    self.data[column].cat.categories,
                )
                # Without an intercept, levels come by name.
                is_named = not level.isdigit()
                return column + (level if is_named else levels[int(level)])
        return part


def _coefficients(fit: Any, freedom: Any, terms: _Terms) -> pd.DataFrame:
    units = np.array([terms.unit(name) for name in freedom.param_names])
    estimate, error = units * fit.beta, units * np.sqrt(np.diag(fit.vcov()))
    margin = stats.t.ppf(0.975, freedom.df) * error
    return pd.DataFrame(
        {
            "term": [terms.name(name) for name in freedom.param_names],
            "estimate": estimate,
            "std_error": error,
            "df": freedom.df,
            "t": estimate / error,
            "pvalue": 2 * stats.t.sf(np.abs(estimate / error), freedom.df),
            "ci_low": estimate - margin,
            "ci_high": estimate + margin,
        }
    )


def _random_effects(fit: Any, terms: _Terms) -> pd.DataFrame:
    rows = [
        (group.grouping_factor, terms.name(term), terms.unit(term) * deviation)
        for group in fit.VarCorr().groups.values()
        for term, deviation in group.stddev.items()
    ]
    rows.append(("Residual", "", terms.response_scale * fit.sigma))
    return pd.DataFrame(rows, columns=["group", "term", "std"])
