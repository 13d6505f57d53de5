"""Figures of field-power windows, and of the ensemble that is fitted on them."""

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure

from ..._figures.scalp import draw_maps, sensor_kinds
from ..._figures.style import COLORS, GREY, finish, literal
from ..._mne.times import time_window
from ..._mne.units import display_unit
from ...core.typing import Array

_MOST_MAPS = 8


def plot_field_power(
    difference: mne.Evoked,
    gfp: Array,
    *,
    passing: list[tuple[float, float]],
    peak: tuple[float, float],
    threshold: float,
    alpha: float,
    whitened: bool,
    passing_in_folds: Array | None,
    show: bool,
) -> Figure:
    """Draw the field power, and above it the mean map of the strongest windows."""
    times, windows = difference.times, passing or [peak]
    runs = [time_window(times, difference.info["sfreq"], *w) for w in windows]
    strongest = np.argsort([-gfp[run].max() for run in runs])[:_MOST_MAPS]
    shown = np.sort(strongest)
    height = 1.9 * len(sensor_kinds(difference.info))
    lower = 3 if passing_in_folds is None else 4.2
    size = max(7, 1.4 * len(shown) + 1), height + lower
    figure = plt.figure(figsize=size, layout="constrained")
    top, bottom = figure.subfigures(
        2, 1, squeeze=False, height_ratios=(height, lower)
    ).flat
    maps = np.array([difference.data[:, runs[i]].mean(axis=1) for i in shown])
    titles = [f"{i + 1}: {_milliseconds(*windows[i])}" for i in shown]
    draw_maps(top, maps, difference.info, titles, "{unit}")
    half = 0.5 / difference.info["sfreq"]
    if passing_in_folds is None:
        ax = lowest = bottom.subplots()
    else:
        ax, lowest = bottom.subplots(2, sharex=True, height_ratios=(3, 1.2))
        _draw_folds(lowest, (times[0] - half, times[-1] + half), passing_in_folds)
    lowest.set_xlabel("Time (s)")
    _draw_power(ax, difference, gfp, threshold, alpha, whitened)
    _mark_windows(ax, windows, half, COLORS[0] if passing else GREY)
    verdict = "" if passing else ": no window passes; the highest peak is shown"
    figure.suptitle(literal(difference.comment) + verdict)
    return finish(figure, show)


def _draw_power(
    ax: Axes,
    difference: mne.Evoked,
    gfp: Array,
    threshold: float,
    alpha: float,
    whitened: bool,
) -> None:
    kinds = sensor_kinds(difference.info)
    has_unit = len(kinds) == 1 and not whitened
    factor, unit = display_unit(kinds[0]) if has_unit else (1, "trial SDs")
    ax.plot(difference.times, factor * gfp, color="black", label="difference wave")
    label = f"p = {alpha:g}, over all times"
    if np.isfinite(threshold):
        ax.axhline(factor * threshold, color=COLORS[1], linestyle="--", label=label)
    ax.set(ylabel=f"Global field power ({unit})", ylim=(0, None))
    ax.margins(x=0)
    ax.legend(fontsize="small")


def _draw_folds(ax: Axes, edges: tuple[float, float], passing: Array) -> None:
    ax.imshow(
        passing,
        ListedColormap(["white", COLORS[0]]),
        aspect="auto",
        interpolation="nearest",
        vmin=0,
        vmax=1,
        extent=(*edges, len(passing) + 0.5, 0.5),
    )
    ax.locator_params("y", integer=True)
    ax.set_ylabel("Fold left out")
    ax.set_title("Times that pass", fontsize="medium")


def _mark_windows(
    ax: Axes, windows: list[tuple[float, float]], half: float, shade: str
) -> None:
    for number, (first, last) in enumerate(windows, 1):
        ax.axvspan(
            first - half, last + half, facecolor=shade, edgecolor="white", alpha=0.25
        )
        place = ax.get_xaxis_transform()
        ax.text((first + last) / 2, 0.03, str(number), ha="center", transform=place)


def plot_ensemble(
    info: mne.Info,
    *,
    windows: list[slice],
    times: Array | None,
    votes: Array,
    sensor_weights: Array,
    hit_rates: Array,
    classes: Array,
    show: bool,
) -> Figure:
    """Draw each window's sensor weights, its hit rates and its share of the vote."""
    shown = np.sort(np.argsort(-votes)[:_MOST_MAPS])
    n_windows, height = len(shown), 1.9 * len(sensor_kinds(info))
    size = max(7, 1.4 * n_windows + 1), height + 2.6
    figure = plt.figure(figsize=size, layout="constrained")
    top, bottom = figure.subfigures(
        2, 1, squeeze=False, height_ratios=(height, 2.6)
    ).flat
    titles = [
        f"samples {run.start}–{run.stop - 1}"
        if times is None
        else _milliseconds(*times[run][[0, -1]])
        for run in (windows[index] for index in shown)
    ]
    draw_maps(
        top,
        sensor_weights[shown],
        info,
        titles,
        "Sensor weight",
        is_field=False,
    )
    ax = bottom.subplots()
    names = [f"hit rate: {literal(name)}" for name in classes]
    heights = [*hit_rates.T, votes]
    for index, name in enumerate([*names, "share of the vote"]):
        places = np.arange(n_windows) + 0.27 * (index - 1)
        ax.bar(places, heights[index][shown], 0.27, color=COLORS[index], label=name)
    ax.set_xticks(range(n_windows), titles)
    ax.set(ylabel="Fraction (inner folds)", ylim=(0, 1))
    ax.legend(ncols=3, fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1))
    return finish(figure, show)


def _milliseconds(first: float, last: float) -> str:
    if first == last:
        return f"{1e3 * first:.0f} ms"
    return f"{1e3 * first:.0f} to {1e3 * last:.0f} ms"
