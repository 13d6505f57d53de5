"""Butterfly plots and scalp maps in which the component's sites stand out."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.image import AxesImage

from ..._figures.scalp import draw_heads, has_layout
from ..._figures.style import DIVERGING, literal
from ..._mne import channels
from ...core.typing import Array

SITE_COLOR, OTHER_COLOR = "black", "#BBBBBB"
_HIGHLIGHT = "#F0E442"
_MOST_NAMES = 4


def is_site(info: mne.Info, sites: Sequence[str]) -> Array:
    """Return which channels are among the sites."""
    return np.isin(
        info.ch_names, [*channels.match_names(sites, info.ch_names).values()]
    )


def site_names(sites: Sequence[str]) -> str:
    """Return the sites in a few words, for a figure."""
    is_short = len(sites) <= _MOST_NAMES and len("".join(sites)) < 20
    return literal(", ".join(sites)) if is_short else f"{len(sites)} sites"


def draw_butterfly(ax: Axes, times: Array, waves: Array, is_marked: Array) -> None:
    """Draw (channels, times) in grey, and the marked channels over them."""
    for rows, color, width in (
        (~is_marked, OTHER_COLOR, 0.5),
        (is_marked, SITE_COLOR, 1),
    ):
        points = np.stack(np.broadcast_arrays(times, waves[rows]), axis=-1)
        if len(times) == 1:
            ax.plot(*points[:, 0].T, ".", color=color)
        elif len(points):
            ax.add_collection(LineCollection([*points], colors=color, linewidths=width))
    ax.autoscale_view()


def shade_window(ax: Axes, start: float, stop: float) -> None:
    """Mark the window and zero in a plot over time."""
    ax.axvspan(start, stop, color=_HIGHLIGHT, alpha=0.25, lw=2, zorder=0)
    ax.axhline(0, color="black", lw=0.4, zorder=1)
    ax.margins(x=0)
    ax.spines[["top", "right"]].set_visible(False)


def draw_site_maps(
    axes: Sequence[Axes],
    maps: Array,
    info: mne.Info,
    sites: Sequence[str],
    **style: Any,
) -> AxesImage | None:
    """Draw (maps, channels) of one type on one scale; as bars if they lack positions.

    MNE renders the whole figure at each call, so call this before drawing the rest.
    """
    kind, is_marked = channels.channel_types(info)[0], is_site(info, sites)
    if not has_layout(info, kind):
        for ax, values in zip(axes, maps, strict=True):
            _draw_bars(ax, values, is_marked, np.abs(maps).max() or 1.0)
        step = -(-len(is_marked) // 10)
        names = [literal(name)[:8] for name in info.ch_names[::step]]
        axes[0].set_yticks(range(0, len(is_marked), step), names)
        return None
    mark = {"marker": "o", "markerfacecolor": _HIGHLIGHT, "markeredgecolor": "black"}
    # MNE shows pairs of planar gradiometers by their root mean square.
    is_signed = kind != "grad"
    return draw_heads(
        list(axes),
        maps,
        info,
        signed=is_signed,
        cmap=DIVERGING if is_signed else "Reds",
        mask=np.tile(is_marked[:, None], len(maps)),
        mask_params=mark | {"markersize": style.pop("markersize", 5), "linewidth": 0},
        **style,
    )


def _draw_bars(ax: Axes, values: Array, is_marked: Array, limit: float) -> None:
    colors = np.where(is_marked, SITE_COLOR, OTHER_COLOR)
    ax.barh(range(len(values)), values, min(0.8, 0.2 * len(values)), color=colors)
    ax.axvline(0, color="black", lw=0.4)
    ax.set(xlim=(-1.1 * limit, 1.1 * limit), ylim=(len(values), -1), yticks=[])
    ax.spines[["top", "right", "left"]].set_visible(False)
