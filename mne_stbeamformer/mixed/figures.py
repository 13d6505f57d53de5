"""The figure of marginal means."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._figures.style import COLORS, finish, get_axes, literal

_MARKERS = "osD^v"


def plot_means(
    means: pd.DataFrame,
    response: str,
    unit: tuple[float, str] | None,
    ax: Axes | None,
    show: bool,
) -> Figure:
    """Draw the first column's levels along the axis, and the others' as lines."""
    ax, (factor, name) = get_axes(ax, (5, 3.6)), unit or (1.0, "")
    first, *others = means.columns[:-5]
    levels = means.iloc[:, 0].unique()
    is_number = pd.api.types.is_float_dtype(means.iloc[:, 0])
    places = np.asarray(levels) if is_number else np.arange(len(levels))
    lines = np.arange(len(means)).reshape(-1, len(levels))
    step = 0.2 * np.diff(np.sort(places)).min() / len(lines)
    for number, rows in enumerate(lines):
        estimate, _, _, low, high = factor * means.iloc[rows, -5:].to_numpy().T
        ax.errorbar(
            places + step * (number - (len(lines) - 1) / 2),
            estimate,
            [estimate - low, high - estimate],
            marker=_MARKERS[number % len(_MARKERS)],
            color=COLORS[number % len(COLORS)],
            capsize=3,
            label=literal(", ".join(map(str, means.iloc[rows[0], 1:-5]))),
        )
    if not is_number:
        ax.set_xticks(places, [literal(level) for level in levels])
    ax.margins(x=0.15)
    ax.set_xlabel(literal(first))
    ax.set_ylabel(literal(response) + f" ({name})" * bool(name))
    ax.set_title("Marginal means, with 95% intervals")
    if others:
        ax.legend(title=literal(", ".join(others)), frameon=False)
    return finish(ax.figure, show)
