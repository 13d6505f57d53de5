"""Figures of discriminating components."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from ..._figures.scalp import draw_maps, sensor_kinds
from ..._figures.style import COLORS, DIVERGING, GREY, finish, get_axes, literal
from ...core.typing import Array

_COMPONENT = "Component (log-odds)"
_PERSON: dict[str, Any] = {"color": GREY, "alpha": 0.3, "linewidth": 0.7, "zorder": 1}


def plot_discriminator(
    projection: mne.Evoked,
    *,
    times: Array,
    courses: Array,
    labels: Array,
    row: str,
    names: tuple[str, str],
    window: tuple[float, float],
    curves: list[tuple[Array, Array]],
    az: float,
    pvalue: float | None,
    show: bool,
) -> Figure:
    """Draw time courses, their averages, the scalp map and the ROC curve.

    A ``row`` of the courses is a "trial" or a "person". Any ``curves`` after the first
    are people's own.
    """
    n_kinds = len(sensor_kinds(projection.info))
    figure = plt.figure(figsize=(9.5, 5 + 1.3 * n_kinds), layout="constrained")
    left, right = figure.subfigures(1, 2, squeeze=False, width_ratios=(1.7, 1)).flat
    half = 0.5 / projection.info["sfreq"]
    _draw_time_courses(left, times, half, courses, labels, row, names, window)
    top, bottom = right.subfigures(2, 1, height_ratios=(0.3 + 0.6 * n_kinds, 1))
    label = "{unit} per unit" if row == "trial" else "{unit} per SD"
    draw_maps(top, projection.data.T, projection.info, ["Sensor projection"], label)
    _draw_roc(bottom.subplots(), curves, az, pvalue)
    return finish(figure, show)


def _draw_time_courses(
    panel: FigureBase,
    times: Array,
    half: float,
    courses: Array,
    labels: Array,
    row: str,
    names: tuple[str, str],
    window: tuple[float, float],
) -> None:
    *images, average = panel.subplots(3, sharex=True, height_ratios=(1, 1, 1.7))
    edges = times[0] - half, times[-1] + half
    window = window[0] - half, window[1] + half
    limit = np.percentile(np.abs(courses), 99)
    sides = labels, ~labels
    handles = []
    for ax, side, name, color in zip(images, sides, names, COLORS[1::-1], strict=True):
        trials = courses[side]
        image = ax.imshow(
            trials,
            DIVERGING,
            aspect="auto",
            vmin=-limit,
            vmax=limit,
            origin="lower",
            extent=(*edges, 0, len(trials)),
        )
        what = "trials" if row == "trial" else "averages"
        ax.set_title(f"{literal(name)}: held-out {what}", fontsize="medium")
        ax.set_ylabel(row.capitalize())
        ax.locator_params("y", integer=True)
        for edge in window:
            ax.axvline(edge, color="black", linestyle=":", linewidth=1)
        mean, spread = trials.mean(axis=0), trials.std(0, ddof=int(len(trials) > 1))
        handles += average.plot(
            times, mean, color=color, marker="o" * (len(times) == 1)
        )
        average.fill_between(
            times, mean - spread, mean + spread, color=color, alpha=0.2, linewidth=0
        )
    panel.colorbar(image, ax=images, label=_COMPONENT, shrink=0.9)
    handles.append(average.axvspan(*window, color=GREY, alpha=0.2, linewidth=0))
    average.legend(handles, [*map(literal, names), "window"], fontsize="small")
    average.set_title("Mean ± standard deviation", fontsize="medium")
    average.set(xlabel="Time (s)", ylabel=_COMPONENT, xlim=edges)


def _draw_roc(
    ax: Axes, curves: list[tuple[Array, Array]], az: float, pvalue: float | None
) -> None:
    ax.plot([0, 1], [0, 1], color=GREY, linestyle="--", linewidth=1)
    ax.plot(*curves[0], color="black", clip_on=False)
    for curve in curves[1:]:
        ax.plot(*curve, **_PERSON)
    title = f"Held-out Az = {az:.2f}"
    if pvalue is not None:
        title += f", p = {pvalue:.2g}"
    ax.set_title(title, fontsize="medium")
    ax.set(xlabel="False-positive rate", ylabel="True-positive rate")
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="equal")


def plot_sliding_az(
    times: Array,
    az: Array,
    *,
    people: Sequence[tuple[Array, Array]],
    threshold: float | Array | None,
    alpha: float,
    names: tuple[str, str],
    ax: Axes | None,
    show: bool,
) -> Figure:
    """Draw Az against the middle of its window, and behind it any people's own."""
    ax = get_axes(ax)
    ax.plot(
        times,
        az,
        ".-",
        color=COLORS[0],
        label="mean held-out Az" if people else "held-out Az",
    )
    ax.axhline(0.5, color=GREY, linewidth=1, label="chance")
    if threshold is not None:
        label = f"p = {alpha:g}, over all windows"
        if np.ndim(threshold):
            marker = "_" * (len(times) == 1)
            ax.plot(times, threshold, f"--{marker}", color=COLORS[1], label=label)
        else:
            ax.axhline(float(threshold), color=COLORS[1], linestyle="--", label=label)
    for index, curve in enumerate(people):
        ax.plot(*curve, label=None if index else "each person", **_PERSON)
    ax.set(xlabel="Middle of the window (s)", ylabel="Area under the ROC curve")
    ax.set_title(literal(" against ".join(names)))
    ax.legend(fontsize="small")
    return finish(ax.get_figure(root=True), show)
