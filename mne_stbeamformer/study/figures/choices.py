"""Figures of a plan, and of a study under other windows and sites."""

import textwrap

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator

from ..._figures.style import COLORS, GREY, finish, literal
from ..._mne.units import display_unit
from ..._runtime.messages import listing

__all__ = ["plot_plan", "plot_sensitivity"]

_MEASURES = {"amplitude": "Amplitude", "window_mean": "Window mean"}
_LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


def plot_plan(plan: pd.DataFrame, power: float = 0.8, *, show: bool = True) -> Figure:
    """Draw power over people and trials as contours, beside the window mean's.

    Parameters
    ----------
    plan : pandas.DataFrame
        From :meth:`mne_stbeamformer.Study.plan`. With one number of people or of
        trials, power is drawn as a curve over the other.
    power : float
        The power that you aim at. Its contour is bold, and the designs that may or may
        not reach it, for all that the pilot tells, are shaded.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.

    See Also
    --------
    mne_stbeamformer.Study.plan

    References
    ----------
    Baker DH et al. (2021). Power contours: Optimising sample size and precision in
    experimental psychology and human neuroscience. Psychological Methods, 26(3),
    295-314.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> people = [p.epochs for p in stb.simulation.simulate_erp_study(4, 60, rng=0)]
    >>> pilot = stb.fit_study(
    ...     people, contrast=("present", "absent"), tmin=0.3, tmax=0.5, roi="Cz"
    ... )
    >>> figure = stb.viz.plot_plan(pilot.plan([6, 12, 24], [15, 30, 60], rng=0))
    """
    _check(
        plan, ["n_people", "n_trials", "measure", "power", "ci_low", "ci_high"], "plan"
    )
    if not 0 < power < 1:
        raise ValueError(f"power must lie between 0 and 1; got {power!r}.")
    figure, axes = plt.subplots(1, 2, figsize=(8, 4), sharey=True, layout="constrained")
    is_grid = plan[["n_people", "n_trials"]].nunique().min() > 1
    for ax, (measure, title), color in zip(
        axes, _MEASURES.items(), COLORS, strict=False
    ):
        draw = _contours if is_grid else _curve
        draw(ax, plan[plan["measure"] == measure], power, color)
        ax.xaxis.set_major_locator(MaxNLocator(integer=True))
        ax.set_title(title)
        ax.label_outer()
    handles = [Line2D([], [], color="k", linewidth=2.5), Patch(color=GREY, alpha=0.25)]
    doubt = "May or may not reach it (95% interval)" if is_grid else "95% interval"
    labels = [f"{power:.0%} power" if is_grid else "Power", doubt]
    figure.legend(handles, labels, loc="outside lower center", ncols=2, frameon=False)
    return finish(figure, show)


def _contours(ax: Axes, plan: pd.DataFrame, aim: float, color: str) -> None:
    wide = plan.pivot(
        index="n_trials", columns="n_people", values=["power", "ci_low", "ci_high"]
    )
    power = wide["power"]
    grid = power.columns.to_numpy(float), power.index.to_numpy(float)
    doubt = np.minimum(aim - wide["ci_low"], wide["ci_high"] - aim)
    ax.contourf(*grid, doubt, [0, 1], colors=[color], alpha=0.2)
    least, most = power.min(axis=None), power.max(axis=None)
    if levels := [level for level in sorted({*_LEVELS, aim}) if least < level < most]:
        widths = [2.5 if level == aim else 0.7 for level in levels]
        lines = ax.contour(*grid, power, levels, colors=color, linewidths=widths)
        ax.clabel(lines, fmt="{:.0%}".format, fontsize="small")
        corner = f"{power.iloc[-1, -1]:.0%} in this corner"
        ax.text(0.98, 0.98, corner, ha="right", va="top", transform=ax.transAxes)
    else:
        text = f"Power is {least:.0%} to {most:.0%}"
        ax.text(0.5, 0.5, text, ha="center", transform=ax.transAxes)
    ax.set(xlabel="People", ylabel="Trials per condition")


def _curve(ax: Axes, plan: pd.DataFrame, aim: float, color: str) -> None:
    name = "n_trials" if plan["n_trials"].nunique() > 1 else "n_people"
    plan = plan.sort_values(name)
    limits = 100 * plan["ci_low"], 100 * plan["ci_high"]
    ax.fill_between(plan[name], *limits, color=color, alpha=0.2, linewidth=0)
    ax.plot(plan[name], 100 * plan["power"], ".-", color=color, linewidth=2.5)
    ax.axhline(100 * aim, color=GREY, linestyle=":")
    label = "Trials per condition" if name == "n_trials" else "People"
    ax.set(xlabel=label, ylabel="Power (%)", ylim=(0, 102))


def plot_sensitivity(table: pd.DataFrame, *, show: bool = True) -> Figure:
    """Draw a study's effect and its p-value under each window and set of sites.

    Parameters
    ----------
    table : pandas.DataFrame
        From :meth:`mne_stbeamformer.Study.sensitivity`. Its first row is highlighted.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.

    See Also
    --------
    mne_stbeamformer.Study.sensitivity

    References
    ----------
    Steegen S, Tuerlinckx F, Gelman A, Vanpaemel W (2016). Increasing transparency
    through a multiverse analysis. Perspectives on Psychological Science, 11(5),
    702-712.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs = stb.simulation.simulate_erp(100, rng=0).epochs
    >>> study = stb.fit_study(
    ...     epochs, contrast=("present", "absent"), tmin=0.3, tmax=0.5, roi="Cz"
    ... )
    >>> figure = stb.viz.plot_sensitivity(study.sensitivity([(0.35, 0.55)], rng=0))
    """
    sizes, tests = ["effect", "ci_low", "ci_high"], ["pvalue", "window_pvalue"]
    _check(table, ["tmin", "tmax", "roi", "warning", *sizes, *tests], "sensitivity")
    figure, (left, right) = plt.subplots(
        1, 2, figsize=(9, 1.6 + 0.3 * len(table)), sharey=True, layout="constrained"
    )
    factor, unit = display_unit(table.attrs.get("channel_type", "misc"))
    (effect, low, high), rows = (
        factor * table[sizes].to_numpy().T,
        np.arange(len(table)),
    )
    left.errorbar(effect, rows, xerr=[effect - low, high - effect], fmt="o", color="k")
    left.axvline(0, color=GREY, linewidth=0.8)
    left.set_yticks(rows, [_choice(row) for _, row in table.iterrows()])
    left.set(xlabel=f"Effect ({unit}), with 95% interval", ylim=(len(rows) - 0.5, -0.5))
    for name, label, marker, color in zip(
        tests, _MEASURES.values(), "ox", COLORS, strict=False
    ):
        right.semilogx(table[name].clip(1e-20), rows, marker, color=color, label=label)
    right.axvline(0.05, color=GREY, linestyle=":", label="p = 0.05")
    least = max(min(table[tests].min(axis=None), 0.01), 1e-20)
    right.set(xlabel="p", xlim=(least / 2, 1.3))
    for ax in left, right:
        ax.axhspan(-0.5, 0.5, color=GREY, alpha=0.15, linewidth=0)
    figure.legend(loc="outside upper right", ncols=3, frameon=False)
    if table["warning"].fillna("").astype(bool).any():
        figure.supxlabel(
            "† See the table's warning", x=0.01, ha="left", fontsize="small"
        )
    return finish(figure, show)


def _choice(row: pd.Series) -> str:
    has_window = pd.notna(row["tmin"]) and pd.notna(row["tmax"])
    window = f"{1e3 * row['tmin']:.0f}–{1e3 * row['tmax']:.0f} ms" if has_window else ""
    sites = row["roi"] if isinstance(row["roi"], str) else ""
    sites = textwrap.shorten(sites, 36, placeholder=" …")
    is_marked = isinstance(row["warning"], str) and bool(row["warning"])
    return literal(", ".join(filter(None, [window, sites]))) + " †" * is_marked


def _check(table: pd.DataFrame, columns: list[str], method: str) -> None:
    if missing := [
        name for name in columns if name not in getattr(table, "columns", ())
    ]:
        raise ValueError(
            f"The table lacks {listing(missing)}. Give the one that Study.{method} "
            "returns."
        )
