"""Each person's template beside the common one."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.figure import Figure

from ..._figures.scalp import has_layout
from ..._figures.style import COLORS, GREY, literal
from ..._mne.sensors import Sensors
from ..._mne.units import display_unit
from ...components.math.window_mean import peak_cell
from ...core.typing import Array
from .sites import draw_site_maps, is_site, site_names

_COLUMNS = 4
# In inches: the figure's width, a row's height, and the margins left and below.
_WIDTH, _ROW, _LEFT, _BELOW = 8.0, 1.05, 0.7, 0.45


def plot_adapted(
    common: Sensors, people: Mapping[str, Array], sites: Sequence[str]
) -> Figure:
    """Draw people's (channels, times) at the sites, each with its map at its peak."""
    if not (rows := is_site(common.info, sites)).any():
        sites = [common.names[peak_cell(common.data[0], common.types)[0]]]
        rows = is_site(common.info, sites)
    kind = common.types[rows][0]
    picks, (factor, unit) = np.flatnonzero(common.types == kind), display_unit(kind)
    info, shown = mne.pick_info(common.info, picks), _support(common.data[0])
    shapes = np.array([common.data[0], *people.values()])[..., shown]
    times, waves = common.times[shown], factor * shapes[:, rows].mean(axis=1)
    n_rows = -(-len(shapes) // _COLUMNS)
    figure = plt.figure(figsize=(_WIDTH, _BELOW + _ROW * n_rows))
    # Laying out some fifty axes automatically would take longer than drawing them.
    cells = [_cell(place, n_rows) for place in range(len(shapes))]
    if has_layout(info, kind):
        sign = np.sign(waves[0, np.abs(waves[0]).argmax()])
        maps = shapes[np.arange(len(shapes)), :, (sign * waves).argmax(axis=1)][
            :, picks
        ]
        maps /= np.abs(maps).max(axis=1, keepdims=True).clip(np.finfo(float).tiny)
        heads = [figure.add_axes((x + 0.57 * w, y, 0.4 * w, h)) for x, y, w, h in cells]
        draw_site_maps(
            heads, maps, info, sites, res=32, contours=0, sensors=False, markersize=2.5
        )
    margin = 0.08 * np.ptp(waves) or 1
    limits = min(waves.min(), 0) - margin, max(waves.max(), 0) + margin
    for place, (name, (x, y, w, h)) in enumerate(
        zip(["Common", *people], cells, strict=True)
    ):
        ax = figure.add_axes((x, y, 0.55 * w, h), ylim=limits)
        ax.plot(times, waves[0], color=GREY, ls="--")
        if place:
            ax.plot(times, waves[place], color=COLORS[2])
        ax.axhline(0, color="black", lw=0.4)
        ax.set_title(literal(name[:26]), loc="left", fontsize="small", y=1, pad=3)
        ax.spines[["top", "right"]].set_visible(False)
        ax.tick_params(labelsize="x-small")
        ax.yaxis.set_visible(place % _COLUMNS == 0)
        ax.xaxis.set_visible(place + _COLUMNS >= len(shapes))
    figure.supxlabel("Time (s)", fontsize="medium")
    figure.supylabel(f"{site_names(sites)} ({unit})", x=0.005, fontsize="medium")
    return figure


def _cell(place: int, n_rows: int) -> tuple[float, float, float, float]:
    """Return a panel's left, bottom, width and height, as shares of the figure."""
    row, column = divmod(place, _COLUMNS)
    width, height = (_WIDTH - _LEFT) / _COLUMNS, _BELOW + _ROW * n_rows
    left, bottom = _LEFT + column * width, height - (row + 1) * _ROW
    return left / _WIDTH, bottom / height, width / _WIDTH, 0.72 * _ROW / height


def _support(template: Array) -> slice:
    samples = np.flatnonzero(
        np.abs(template).max(axis=0) > 1e-4 * np.abs(template).max()
    )
    return slice(max(samples[0] - 2, 0), samples[-1] + 3)
