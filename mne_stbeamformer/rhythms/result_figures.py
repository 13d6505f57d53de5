"""Figures of a group's scores, of pairs of directions, and of the signed r² map."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Circle, Wedge

from .._figures.style import COLORS, GREY, finish, get_axes, literal
from .._mne.channels import indices, pick_names
from .._runtime.messages import listing
from ..core.typing import Array, Picks
from .figures import draw_signed, plot_angle_errors, plot_confusion
from .math.circular import check_angles, to_vectors

_ALPHA = 0.05
_ACCURACY = "Balanced accuracy"


def plot_people(
    table: pd.DataFrame,
    mean: Any,
    true: Array,
    predicted: Array,
    has_angles: bool,
    show: bool,
) -> Figure:
    """Plot each ``name``'s ``score`` and ``chance``, beside the errors of all rows."""
    figure, axes = plt.subplot_mosaic(
        "AB",
        figsize=(10, max(3.8, 0.2 * len(table) + 1)),
        per_subplot_kw={"B": {"projection": "polar" if has_angles else None}},
        layout="constrained",
    )
    ax, rows, unit = axes["A"], np.arange(len(table)), np.rad2deg(1) ** has_angles
    ax.plot(unit * table["score"], rows, "o", color=COLORS[0], label="Person")
    ax.axvline(unit * mean, color=COLORS[0], label="Mean")
    ax.plot(unit * table["chance"], rows, "|", ms=12, color=COLORS[1], label="Chance")
    ax.set_yticks(rows, [literal(name) for name in table["name"]])
    ax.set_xlabel("Mean absolute error (°)" if has_angles else _ACCURACY)
    ax.set(ylabel="Subject", ylim=(len(table) - 0.5, -0.5))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=3, frameon=False)
    beside: Any = axes["B"]
    if has_angles:
        plot_angle_errors(true, predicted, ax=beside, show=False)
    else:
        plot_confusion(true, predicted, False, beside)
    return finish(figure, show)


def plot_signed_r2(
    table: pd.DataFrame,
    info: mne.Info,
    contrast: Any,
    has_angles: bool,
    picks: Picks,
    ax: Axes | None,
    show: bool,
) -> Figure:
    """Plot a table with a row for each channel of ``info``."""
    used = indices(info, pick_names(info, "all" if picks is None else picks))
    rows, marked = table.iloc[used], None
    if "pvalue_corrected" in rows:
        marked = rows["pvalue_corrected"].to_numpy()[None] <= _ALPHA
    sides = [
        _degrees(side) if has_angles else " + ".join(map(str, np.ravel(side)))
        for side in contrast
    ]
    ax = get_axes(ax, (4, 3.2))
    image = draw_signed(
        rows["signed_r2"].to_numpy()[None],
        mne.pick_info(info, used, verbose="error"),
        [" minus ".join(sides)],
        [ax],
        marked=marked,
    )
    ax.figure.colorbar(image, ax=ax, shrink=0.8, label="Signed r² of log power")
    return finish(ax.figure, show)


def plot_pair_matrix(pairs: pd.DataFrame, ax: Axes | None, show: bool) -> Figure:
    """Plot the accuracies below the diagonal of a matrix."""
    names, size = _directions(pairs), len(_directions(pairs)) - 1
    ax = get_axes(ax, (max(4.6, 0.6 * size + 2), max(3.8, 0.6 * size + 1)))
    values, colours = np.full((size, size), np.nan), _colours(pairs)
    for pair in pairs.itertuples():
        row, column = names.index(pair.second) - 1, names.index(pair.first)
        values[row, column] = pair.accuracy
        mark = "*" if pair.pvalue_corrected <= _ALPHA else "+" * (pair.pvalue <= _ALPHA)
        ink = "black" if colours.norm(pair.accuracy) > 0.6 else "white"
        ax.text(
            column, row, f"{pair.accuracy:.2f}{mark}", c=ink, ha="center", va="center"
        )
    ax.imshow(values, cmap=colours.cmap, norm=colours.norm)
    ax.set_xticks(range(size), [literal(name) for name in names[:-1]])
    ax.set_yticks(range(size), [literal(name) for name in names[1:]])
    ax.spines[["top", "right"]].set_visible(False)
    if pairs["pvalue"].notna().any():
        ax.set_xlabel("+ p ≤ 0.05;  * also after correction")
    ax.figure.colorbar(colours, ax=ax, label=_ACCURACY, extend="min")
    ax.set_title(_best(pairs, {name: literal(name) for name in names}))
    return finish(ax.figure, show)


def plot_pair_dials(
    pairs: pd.DataFrame, angles: Mapping[Any, float] | None, ax: Axes | None, show: bool
) -> Figure:
    """Plot a dial at each direction, whose slices lie as the other directions do."""
    names = _directions(pairs)
    if angles is None:
        angles, labels = {a: a for a in names}, {a: _degrees(a) for a in names}
    else:
        labels = {name: literal(name) for name in names}
    gap = _least_gap(names, angles)
    radius, half = min(0.45, 0.9 * np.sin(gap / 2)), min(30, np.rad2deg(gap) / 2)
    centres = {name: to_vectors(np.array(angles[name])) for name in names}
    ax, colours = get_axes(ax, (5.6, 4.8)), _colours(pairs)
    for name, centre in centres.items():
        ax.add_patch(Circle(tuple(centre), radius, fill=False, color="0.8"))
        x, y = centre * (1 + radius + 0.04)
        ha = ["right", "center", "left"][1 + int(np.sign(round(centre[0], 1)))]
        va = ["top", "center", "bottom"][1 + int(np.sign(round(centre[1], 1)))]
        ax.text(x, y, labels[name], ha=ha, va=va)
    for pair in pairs.itertuples():
        length = radius * max(float(colours.norm(pair.accuracy)), 0)
        colour: Any = colours.to_rgba(pair.accuracy)
        colour = "0.75" if pair.pvalue_corrected > _ALPHA else colour
        for own, other in (pair.first, pair.second), (pair.second, pair.first):
            towards = np.rad2deg(angles[other])
            sector = tuple(centres[own]), length, towards - half, towards + half
            ax.add_patch(Wedge(*sector, facecolor=colour, edgecolor="white", lw=0.5))
    best = pairs.loc[pairs["accuracy"].idxmax()]
    start, end = ((0.97 - radius) * centres[best[s]] for s in ("first", "second"))
    ax.annotate(
        "", tuple(end), tuple(start), arrowprops={"arrowstyle": "<->", "color": GREY}
    )
    reach = 1.25 + radius
    ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal", frame_on=False)
    note = f"Centre: 0.5. Rim: {colours.norm.vmax:.2f}."
    if pairs["pvalue"].notna().any():
        note += " Grey: corrected p > 0.05."
    ax.set(xticks=[], yticks=[], xlabel=note, title=_best(pairs, labels))
    ax.figure.colorbar(colours, ax=ax, shrink=0.7, label=_ACCURACY)
    return finish(ax.figure, show)


def _directions(pairs: pd.DataFrame) -> list[Any]:
    return list(dict.fromkeys([*pairs["first"], *pairs["second"]]))


def _degrees(angle: float) -> str:
    return f"{round(np.rad2deg(angle), 1):g}°"


def _colours(pairs: pd.DataFrame) -> Any:
    """Return a scale from chance to the first tenth above the best accuracy."""
    top = max(np.ceil(10 * pairs["accuracy"].max()) / 10, 0.7)
    return ScalarMappable(Normalize(0.5, top), "viridis")


def _best(pairs: pd.DataFrame, labels: dict[Any, str]) -> str:
    best = pairs.loc[pairs["accuracy"].idxmax()]
    first, second = labels[best["first"]], labels[best["second"]]
    return f"Best: {first} and {second}, {best['accuracy']:.2f}"


def _least_gap(names: list[Any], angles: Any) -> float:
    """Return the angle between the closest directions, which must all be given."""
    given = angles if isinstance(angles, Mapping) else {}
    if missing := [name for name in names if name not in given]:
        raise ValueError(
            f"angles has no direction for {listing(missing)}. Give a dict with the "
            "radians of each class."
        )
    ordered = np.sort(check_angles([given[n] for n in names], "angles") % (2 * np.pi))
    gap = np.diff(ordered, append=ordered[0] + 2 * np.pi).min()
    if gap < 1e-6:
        raise ValueError(
            "Two classes have the same direction, so their dials would coincide. Leave "
            "angles out to get a matrix."
        )
    return float(gap)
