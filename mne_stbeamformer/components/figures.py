"""Templates and weights of spatio-temporal filters."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.figure import Figure, FigureBase

from .._figures.scalp import draw_maps, sensor_kinds
from .._figures.style import COLORS, GREY, finish, literal
from .._mne.channels import channel_types
from .._mne.units import display_unit
from .math.window_mean import peak_cell


def plot_filters(
    filters: Mapping[str, tuple[mne.Evoked, mne.Evoked]], show: bool
) -> Figure:
    """Draw the template and the weights of each component."""
    rows = []
    for name, (template, weights) in filters.items():
        rows.append((f"Template of {name}", template, template, False))
        rows.append((f"Weights of {name}", weights, template, True))
    return finish(plot_shapes(rows), show)


def plot_shapes(rows: Sequence[tuple[str, mne.Evoked, mne.Evoked, bool]]) -> Figure:
    """Draw rows of (title, shape, template whose peak is marked, is it weights)."""
    height = 2.6 * len(sensor_kinds(rows[0][1].info))
    figure = plt.figure(figsize=(9, height * len(rows)), layout="constrained")
    grid = figure.subfigures(len(rows), 2, width_ratios=(2, 1), squeeze=False)
    for (left, right), row in zip(grid, rows, strict=True):
        _draw_shape(left, right, *row)
    return figure


def _draw_shape(
    left: FigureBase,
    right: FigureBase,
    title: str,
    shape: mne.Evoked,
    template: mne.Evoked,
    is_weights: bool,
) -> None:
    types, kinds = channel_types(shape.info), sensor_kinds(shape.info)
    channel, sample = peak_cell(template.data, types)
    factors = np.array([display_unit(kind)[0] for kind in types])[:, None]
    shown = shape.data / factors if is_weights else shape.data * factors
    label = "Weight (1/{unit})" if is_weights else "Amplitude ({unit})"
    marker = "o" if len(shape.times) == 1 else None
    axes = left.subplots(len(kinds), sharex=True, squeeze=False)[:, 0]
    for kind, ax in zip(kinds, axes, strict=True):
        ax.plot(shape.times, shown[types == kind].T, color=GREY, lw=0.6, marker=marker)
        if types[channel] == kind:
            name = literal(shape.ch_names[channel])
            ax.plot(shape.times, shown[channel], color=COLORS[1], lw=2, label=name)
            ax.legend(frameon=False, loc="upper right")
        ax.axvline(shape.times[sample], color="black", lw=0.8, ls=":")
        ax.set_ylabel(label.format(unit=display_unit(kind)[1]))
    axes[0].set_title(literal(title), loc="left")
    axes[-1].set_xlabel("Time (s)")
    # draw_maps turns SI into the unit shown, which for weights is done already.
    scalp_map = (shown / factors)[None, :, sample]
    draw_maps(right, scalp_map, shape.info, [f"{shape.times[sample]:.3g} s"], label)
