"""Fitting and comparing linear mixed models."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from .._runtime.summaries import Summary
from .advice import advise
from .columns import read_formula, unreadable
from .design import Design
from .estimates import Estimates
from .marginal import differences, means
from .math.fit import Fit, fit_model
from .reference import Reference
from .syntax import FormulaError
from .type3 import anova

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
        If a template was learned from the trials, ``test`` says where each p comes
        from; see :meth:`mne_stbeamformer.Study.fit_model`.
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

    See Also
    --------
    fit_mixed_model, compare_models
    """

    formula: str
    coefficients: pd.DataFrame
    random_effects: pd.DataFrame
    aic: float
    singular: bool
    converged: bool
    response: pd.Series
    dropped_rows: pd.Index
    # Models that version 0.2 pickled have neither.
    _reference: Reference | None = None
    _estimates: Estimates | None = None

    def anova(self) -> pd.DataFrame:
        """Test each term as a whole, as ``anova`` does in R's lmerTest (type III).

        A term is averaged over the factors that it interacts with. A number that it
        interacts with is held at zero, so centre such numbers.

        Returns
        -------
        anova : pandas.DataFrame
            One row per ``term``, with ``F``, its degrees of freedom ``df_num`` and
            ``df_den``, and ``pvalue``.
        """
        return anova(*self._fitted())

    def marginal_means(
        self,
        by: str | Sequence[str],
        *,
        pairwise: bool = False,
        within: str | Sequence[str] = (),
        at: Mapping[str, Any] | None = None,
        correction: str = "tukey",
    ) -> pd.DataFrame:
        """Return the model's mean for each level of a factor, as R's emmeans does.

        The levels of the other factors count equally, however many trials they have.
        Numbers are held at their mean, but one with only two values is like a factor.

        Parameters
        ----------
        by : str | list of str
            The column of a fixed effect. Several give each combination.
        pairwise : bool
            Whether to return the differences between all pairs of means instead.
        within : str | list of str
            Repeat this in each level of other columns. Each level's pairs are corrected
            on their own.
        at : dict | None
            The value, or values, at which to hold a column: ``{"cloze": [0.2, 0.8]}``.
        correction : "tukey" | "holm" | "bonferroni" | "none"
            How the pairs' p-values and intervals allow for their number. With
            ``"holm"``, the intervals are Bonferroni's.

        Returns
        -------
        means : pandas.DataFrame
            The columns of ``by`` and ``within``, then ``estimate``, ``std_error``,
            ``df``, and the 95% interval ``ci_low`` to ``ci_high``. Differences have
            ``contrast`` in place of ``by``, and also ``t`` and ``pvalue``.
        """
        if pairwise:
            return differences(*self._fitted(), by, within, at, correction)
        return means(*self._fitted(), by, within, at)

    def plot_means(
        self,
        by: str | Sequence[str],
        *,
        at: Mapping[str, Any] | None = None,
        ax: Any = None,
        show: bool = True,
    ) -> Any:
        """Draw the marginal means with their 95% intervals.

        Parameters
        ----------
        by : str | list of str
            The first column goes along the axis, and the others' levels get a line
            each.
        at : dict | None
            As in :meth:`marginal_means`.
        ax : matplotlib.axes.Axes | None
            The axes to draw in.
        show : bool
            Whether to show the figure.

        Returns
        -------
        figure : matplotlib.figure.Figure
            The figure.
        """
        from .figures import plot_means

        table, unit = self.marginal_means(by, at=at), self._fitted()[1].unit
        return plot_means(table, str(self.response.name), unit, ax, show)

    def _fitted(self) -> tuple[Reference, Estimates]:
        if self._reference is None or self._estimates is None:
            raise ValueError(
                "This model was fitted by an earlier version, which did not keep its "
                "design. Fit it again: fit_mixed_model(table, model.formula)."
            )
        return self._reference, self._estimates

    def _readable(self) -> tuple[pd.DataFrame, list[str]]:
        """Return the coefficients as people read them, and notes on their meaning."""
        if self._reference is None or self._estimates is None:
            return self.coefficients, []
        table, notes = self._estimates.readable(self.coefficients)
        if levels := self._reference.reference_levels:
            named = "; ".join(f"{name} = {level}" for name, level in levels.items())
            notes.insert(0, f"Reference levels: {named}.")
        return table, notes

    def _summary(self) -> dict[str, str]:
        state = "singular" if self.singular else "converged"
        return {
            "Formula": self.formula,
            "Rows": f"{len(self.response)} ({len(self.dropped_rows)} dropped)",
            "AIC": f"{self.aic:.1f}",
            "Fit": state if self.converged else "did not converge",
        }

    def _repr_html_(self) -> str:
        table, notes = self._readable()
        html = table.to_html(index=False, float_format="{:.3g}".format)
        return (
            super()._repr_html_() + html + "".join(f"<p>{escape(n)}</p>" for n in notes)
        )

    def __repr__(self) -> str:
        table, notes = self._readable()
        text = table.to_string(index=False, float_format="{:.3g}".format)
        return "\n".join([super().__repr__(), text, *notes])


def fit_mixed_model(
    table: pd.DataFrame, formula: str, *, reml: bool = True
) -> MixedModel:
    """Fit a linear mixed model, as R's lme4 and lmerTest would.

    Give each predictor that varies within people a random slope beside the intercept,
    as in ``(1 + x | subject)``, and keep it even if the fit is singular. To compare
    people or sessions, model ``absolute_amplitude``, since ``amplitude`` is centred
    within each. See :doc:`/methods/mixed_models`.

    Parameters
    ----------
    table : pandas.DataFrame
        One row per trial, such as :func:`mne_stbeamformer.compute_amplitudes` returns.
        All rows count, so pass ``table[~table["outlier"]]`` to leave artefacts out.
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
        If rows or columns are dropped; if dates or numerals become a factor; if the fit
        is singular or does not converge; if a random slope is missing, or lacks the
        intercept that it needs; or if centring has removed an effect from the response.

    See Also
    --------
    compare_models
    permutation_test : The test for the contrast that a template was learned from.

    References
    ----------
    Bates, Mächler, Bolker and Walker (2015). Fitting linear mixed-effects models using
    lme4. Journal of Statistical Software, 67(1), 1-48.

    Kuznetsova, Brockhoff and Christensen (2017). lmerTest package: tests in linear
    mixed effects models. Journal of Statistical Software, 82(13), 1-26.

    Examples
    --------
    Twelve people, whose slopes scatter around 0.5:

    >>> import numpy as np
    >>> import pandas as pd
    >>> import mne_stbeamformer as stb
    >>> rng = np.random.default_rng(0)
    >>> subject, x = np.repeat(np.arange(12), 40), rng.normal(size=480)
    >>> intercept, slope = rng.normal([0, 0.5], 0.4, (12, 2))[subject].T
    >>> y = intercept + slope * x + rng.normal(size=480)
    >>> table = pd.DataFrame({"subject": subject, "x": x, "y": y})
    >>> model = stb.stats.fit_mixed_model(table, "y ~ x + (1 + x | subject)")
    >>> effect = model.coefficients.set_index("term").loc["x"]
    >>> bool(0 < effect["ci_low"] < 0.5 < effect["ci_high"])
    True
    """
    if not isinstance(table, pd.DataFrame) or not isinstance(formula, str):
        raise TypeError("Give a pandas DataFrame first, and then the formula as text.")
    return fit_linear_model(table, formula, bool(reml), needs_random=True)


def fit_linear_model(
    table: pd.DataFrame,
    formula: str,
    reml: bool,
    needs_random: bool,
    amend: Callable[[Estimates, Design], Estimates] | None = None,
) -> MixedModel:
    """Fit a mixed model or a regression. ``amend`` adds facts about the response."""
    try:
        design = Design.of(table, read_formula(formula, needs_random))
    except FormulaError as error:
        raise unreadable(formula, error) from None
    response = design.response.to_numpy(float)
    try:
        fit = fit_model(response, design.fixed.values, design.blocks, reml)
    except np.linalg.LinAlgError as error:
        raise ValueError(
            f"The model explains {design.response.name!r} exactly, and leaves no "
            "residual. Check that no predictor is a copy of it. A value that is the "
            "same in all of a person's rows needs an ordinary test, with one row each."
        ) from error
    advise(table, design, fit)
    estimates = Estimates(fit.inference)
    if amend is not None:
        estimates = amend(estimates, design)
    coefficients = estimates.table(np.eye(len(design.fixed.names)))
    coefficients.insert(0, "term", design.fixed.names)
    return MixedModel(
        formula,
        coefficients,
        _random_effects(design, fit),
        fit.ml_deviance + 2 * design.n_parameters,
        bool(fit.singular.any()),
        fit.converged,
        design.response.copy(),
        table.index[~design.complete],
        Reference.of(table, design),
        estimates,
    )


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

    See Also
    --------
    fit_mixed_model

    References
    ----------
    Akaike (1974). A new look at the statistical model identification. IEEE Transactions
    on Automatic Control, 19(6), 716-723.

    Examples
    --------
    >>> import numpy as np
    >>> import pandas as pd
    >>> import mne_stbeamformer as stb
    >>> rng = np.random.default_rng(0)
    >>> subject, x = np.repeat(np.arange(12), 40), rng.normal(size=480)
    >>> y = 0.5 * x + rng.normal(size=12)[subject] + rng.normal(size=480)
    >>> table = pd.DataFrame({"subject": subject, "x": x, "y": y})
    >>> formulas = ["y ~ 1 + (1 | subject)", "y ~ x + (1 | subject)"]
    >>> models = [stb.stats.fit_mixed_model(table, formula) for formula in formulas]
    >>> stb.stats.compare_models(models)["model"][0]
    'y ~ x + (1 | subject)'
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


def _random_effects(design: Design, fit: Fit) -> pd.DataFrame:
    rows = [
        (matrix.group, name, deviation)
        for matrix, deviations in zip(design.random, fit.deviations, strict=True)
        for name, deviation in zip(matrix.names, deviations, strict=True)
    ]
    rows.append(("Residual", "", fit.noise))
    return pd.DataFrame(rows, columns=["group", "term", "std"])
