"""The figure of a study: whether its effect is the named component, and who has it."""

from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from matplotlib.lines import Line2D

from ..._figures.style import COLORS, GREY, finish, literal
from ..._mne.contrasts import level_names
from ..._mne.units import display_unit
from ..analysis import Analysis
from ..grand_average import GrandAverage, group_mean, people_effects
from ..measurement import Measurement
from .sites import (
    OTHER_COLOR,
    SITE_COLOR,
    draw_butterfly,
    draw_site_maps,
    is_site,
    shade_window,
    site_names,
)

# Two columns of a journal's page, in inches, with its size of type.
_SIZE = (7.2, 7.4)
_TYPE: dict[Any, Any] = {
    "font.size": 8,
    "axes.titlesize": 9,
    "axes.titlelocation": "left",
    "legend.fontsize": 7,
    "legend.frameon": False,
    "legend.columnspacing": 1.0,
}
_TEMPLATE_COLOR = COLORS[2]
_CONDITION_COLORS = [color for color in COLORS if color != _TEMPLATE_COLOR]
_MOST_TICKS = 24


def plot_study(measurement: Measurement, key: str, show: bool) -> Figure:
    """Draw the ERPs, their difference beside the template, and people's effects."""
    grand, analysis = GrandAverage.of(measurement, key), measurement.analysis
    with plt.rc_context(_TYPE):
        figure = plt.figure(figsize=_SIZE)
        heights = 1.15, 1, 1 if len(measurement.results) > 1 else 0.6
        grid = figure.add_gridspec(3, 2, height_ratios=heights)
        _draw_maps(figure, grid[1, 0], grand)
        _draw_conditions(figure.add_subplot(grid[0, 0]), grand, analysis)
        _draw_effect(figure.add_subplot(grid[0, 1]), grand, analysis)
        _draw_channels(figure.add_subplot(grid[1, 1]), grand)
        _draw_people(figure.add_subplot(grid[2, :]), measurement, key)
        figure.set_layout_engine("constrained")
    return finish(figure, show)


def _over_time(ax: Axes, grand: GrandAverage, title: str, unit: str) -> None:
    shade_window(ax, *grand.times[grand.window][[0, -1]])
    ax.set(title=title, xlabel="Time (s)", ylabel=unit)


def _legend_above(ax: Axes, lines: list[Any], labels: list[str]) -> None:
    """Make room above the curves, which a legend would otherwise hide."""
    n_columns = 2 if sum(sorted(map(len, labels))[-2:]) < 36 else 1
    low, high = ax.get_ylim()
    room = 0.12 * -(-len(labels) // n_columns)
    ax.set_ylim(low, max(high, 0) + room * (high - low))
    ax.legend(lines, labels, loc="upper left", ncols=n_columns, borderaxespad=0)


def _short(text: object, width: int) -> str:
    text = str(text)
    return literal(text if len(text) <= width else text[: width - 1] + "…")


def _effect_unit(analysis: Analysis, kind: str) -> str:
    unit = display_unit(kind)[1]
    return f"{unit} per unit" if isinstance(analysis.contrast, str) else unit


def _draw_conditions(ax: Axes, grand: GrandAverage, analysis: Analysis) -> None:
    """Draw each condition at the sites; those outside the contrast are thin."""
    factor, unit = display_unit(grand.kind)
    contrast, levels = analysis.contrast, [*grand.conditions]
    if contrast is not None and not isinstance(contrast, str):
        levels = level_names(contrast)
    names = sorted(grand.conditions, key=lambda name: (name not in levels, str(name)))
    lines, labels = [], [_short(name, 24) for name in names[: len(_CONDITION_COLORS)]]
    for number, name in enumerate(names):
        is_named = number < len(labels)
        lines += ax.plot(
            grand.times,
            factor * grand.conditions[name],
            color=_CONDITION_COLORS[number] if is_named else OTHER_COLOR,
            lw=1.5 if name in levels and is_named else 0.7,
            zorder=3 - number / len(names),
        )
    _legend_above(ax, lines[: len(labels)], labels)
    _over_time(ax, grand, f"a  Conditions at {site_names(grand.sites)}", unit)


def _draw_effect(ax: Axes, grand: GrandAverage, analysis: Analysis) -> None:
    """Draw the difference wave at the sites, and the template there."""
    factor, effect = display_unit(grand.kind)[0], grand.effect
    name = "Mean trial" if analysis.contrast is None else _short(analysis.name, 32)
    name += ", adjusted" * (analysis.covariates is not None)
    lines: list[Any] = ax.plot(grand.times, factor * effect, c=SITE_COLOR, lw=1.5)
    labels = [name]
    if grand.reach is not None:
        low, high = factor * (effect - grand.reach), factor * (effect + grand.reach)
        band = ax.fill_between(grand.times, low, high, color=GREY, alpha=0.2, lw=0)
        lines, labels = [*lines, band], [name, "95% interval"]
    if (rows := is_site(grand.info, grand.sites)).any():
        template = factor * grand.template[rows].mean(axis=0)
        style = "o" if np.isfinite(template).sum() == 1 else "--"
        lines += ax.plot(grand.times, template, style, c=_TEMPLATE_COLOR, lw=2)
        labels.append("Template" + f" × {grand.gain:.2g}" * (grand.gain != 1))
    _legend_above(ax, lines, labels)
    what = "Mean" if analysis.contrast is None else "Effect"
    title = f"b  {what} at {site_names(grand.sites)}"
    _over_time(ax, grand, title, _effect_unit(analysis, grand.kind))


def _draw_maps(figure: Figure, place: SubplotSpec, grand: GrandAverage) -> None:
    """Draw the window's mean of the difference, the template, and what is left."""
    (factor, unit), template = display_unit(grand.kind), np.nan_to_num(grand.template)
    waves = {"Template": template}
    if (difference := grand.difference) is not None:
        waves = {"Effect": difference, **waves, "Unexplained": difference - template}
    maps = factor * np.array([*waves.values()])[..., grand.window].mean(axis=2)
    rows = np.flatnonzero(np.isfinite(maps).all(axis=0))
    start, stop = grand.times[grand.window][[0, -1]]
    frame = figure.add_subplot(place)
    frame.set_title(f"c  Mean from {start:.3f} to {stop:.3f} s")
    frame.set_axis_off()
    width = 1 / len(maps)
    axes = [
        frame.inset_axes(((number + 0.04) * width, 0.12, 0.92 * width, 0.7))
        for number in range(len(maps))
    ]
    info = mne.pick_info(grand.info, rows)
    image = draw_site_maps(axes, maps[:, rows], info, grand.sites, contours=0)
    for ax, title in zip(axes, waves, strict=True):
        ax.set_title(title, loc="center", fontsize="medium")
    if image is None:
        axes[len(axes) // 2].set_xlabel(unit)
    else:
        bar = frame.inset_axes((0.25, 0.03, 0.5, 0.04))
        figure.colorbar(image, cax=bar, orientation="horizontal", label=unit)


def _draw_channels(ax: Axes, grand: GrandAverage) -> None:
    """Draw on each channel what the template leaves of the effect, or the template."""
    factor, unit = display_unit(grand.kind)
    waves, title = grand.template, "d  Template"
    if grand.difference is not None:
        waves = grand.difference - np.nan_to_num(grand.template)
        title = f"d  Effect − template ({grand.unexplained_share:.0%} left in window)"
    is_marked = is_site(grand.info, grand.sites)
    # Lines break where the template ends, since the step there is not in the data.
    edges = np.flatnonzero(np.diff(np.isnan(grand.template[0]))) + 1
    times, waves = (np.insert(x, edges, np.nan, axis=-1) for x in (grand.times, waves))
    draw_butterfly(ax, times, factor * waves, is_marked)
    _over_time(ax, grand, title, unit)
    if len(grand.times) > 1:
        ax.set_xlim(grand.times[0], grand.times[-1])
    if 0 < is_marked.sum() < len(is_marked):
        lines = [Line2D([], [], color=own, lw=1) for own in (SITE_COLOR, OTHER_COLOR)]
        _legend_above(ax, lines, [site_names(grand.sites), "Other channels"])


def _draw_people(ax: Axes, measurement: Measurement, key: str) -> None:
    """Draw each recording's effect in both measures, and the group's."""
    analysis, names = measurement.analysis, list(measurement.results)
    kind = measurement.first(key).window_kind
    amplitude, window = (
        display_unit(kind)[0] * own for own in people_effects(measurement, key)
    )
    places, size = np.arange(len(names)), 4 if len(names) <= 50 else 2
    origin = "Absolute" if analysis.contrast is None else "Window"
    for effects, label, color, marker, offset in (
        (amplitude, f"{origin} amplitude", _TEMPLATE_COLOR, "o", -0.15),
        (window, "Window mean", GREY, "s", 0.15),
    ):
        if np.isfinite(effects).any():
            style: dict[str, Any] = {
                "fmt": marker,
                "color": color,
                "ms": size,
                "elinewidth": size / 4,
            }
            ax.errorbar(places + offset, *(effects * (1, 2)).T, label=label, **style)
    mean, reach = group_mean(dict(zip(names, window[:, 0], strict=True)))
    if reach is not None:
        label = f"Mean {mean:.3g} ± {reach:.2g} (95%, over people)".replace("-", "−")
        ax.axhline(mean, color=GREY, lw=0.8, ls="--", label=label)
        ax.axhspan(mean - reach, mean + reach, color=GREY, alpha=0.15, lw=0)
    ax.axhline(0, color="black", lw=0.4)
    step = -(-len(names) // _MOST_TICKS)
    shown = names[::step] if measurement.is_group else [measurement.name or ""]
    labels = [_short(name, 22) for name in shown]
    is_crowded = max(map(len, labels)) * len(labels) > 80
    tilt: dict[str, Any] = (
        {"rotation": 45, "ha": "right", "rotation_mode": "anchor"} if is_crowded else {}
    )
    ax.set_xticks(places[::step], labels, **tilt)
    what = "Means" if analysis.contrast is None else "Effects"
    ax.set(
        title=f"e  {what} ± 2 SE",
        ylabel=_effect_unit(analysis, kind),
        xlim=(-0.7, len(names) - 0.3),
    )
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, borderaxespad=0)
