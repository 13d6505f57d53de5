"""Each person's template beside the common one."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.figure import Figure

from ..._figures.scalp import draw_heads, has_layout
from ..._figures.style import COLORS, GREY, literal
from ..._mne.channels import channel_types, indices
from ..._mne.units import display_unit
from ...core.typing import Array

_COLUMNS = 4


def plot_adapted(
    templates: Mapping[str, tuple[mne.Evoked, mne.Evoked]], channel: str
) -> Figure:
    """Draw (own, common) pairs at one channel, each with its map at its own peak."""
    first = next(iter(templates.values()))[1]
    row, types = indices(first.info, [channel])[0], channel_types(first.info)
    rows = np.flatnonzero(types == types[row])
    info, (factor, unit) = mne.pick_info(first.info, rows), display_unit(types[row])
    mean = np.mean([common.data for _, common in templates.values()], axis=0)
    panels = [("Common", mean, mean)]
    panels += [
        (name, own.data, common.data) for name, (own, common) in templates.items()
    ]
    sign, shown = np.sign(mean[row, np.argmax(np.abs(mean[row]))]), _support(mean)
    n_rows = -(-len(panels) // _COLUMNS)
    figure = plt.figure(figsize=(11, 0.6 + 1.35 * n_rows), layout="constrained")
    grid = figure.add_gridspec(n_rows, 2 * _COLUMNS, width_ratios=(3, 2) * _COLUMNS)
    waves = factor * np.array([(own[row], common[row]) for _, own, common in panels])
    margin = 0.08 * np.ptp(waves) or 1
    heads, maps = [], []
    for place, (name, own, common) in enumerate(panels):
        line, column = divmod(place, _COLUMNS)
        ax = figure.add_subplot(grid[line, 2 * column])
        ax.plot(first.times[shown], factor * common[row, shown], color=GREY, ls="--")
        if place:
            ax.plot(first.times[shown], factor * own[row, shown], color=COLORS[1])
        ax.axhline(0, color="black", lw=0.5)
        ax.set_title(literal(name)[:30], loc="left", fontsize="small")
        ax.set_ylim(min(waves.min(), 0) - margin, max(waves.max(), 0) + margin)
        is_last = place + _COLUMNS >= len(panels)
        ax.tick_params(labelsize="x-small", labelleft=not column, labelbottom=is_last)
        if has_layout(info, types[row]):
            scalp_map = own[rows, np.argmax(sign * own[row])]
            maps.append(scalp_map / (np.abs(scalp_map).max() or 1))
            heads.append(figure.add_subplot(grid[line, 2 * column + 1]))
    # MNE draws the whole figure anew at each call, so there is only one.
    if heads:
        draw_heads(heads, np.array(maps), info, res=32)
    figure.supxlabel("Time (s)", fontsize="medium")
    figure.supylabel(f"{literal(channel)} ({unit})", fontsize="medium")
    return figure


def _support(template: Array) -> slice:
    samples = np.flatnonzero(
        np.abs(template).max(axis=0) > 1e-4 * np.abs(template).max()
    )
    return slice(max(samples[0] - 2, 0), samples[-1] + 3)
