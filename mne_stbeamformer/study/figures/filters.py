"""One person's template and the weights of their filter."""

from collections.abc import Sequence
from itertools import product

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.figure import Figure

from ..._figures.scalp import sensor_kinds
from ..._mne.channels import channel_types
from ..._mne.units import display_unit
from ...components.math.window_mean import peak_cell
from .sites import draw_butterfly, draw_site_maps, is_site, shade_window


def plot_filter(
    template: mne.Evoked,
    weights: mne.Evoked,
    sites: Sequence[str],
    window: tuple[float, float],
) -> Figure:
    """Draw both over time and at the template's peak, a row for each sensor type."""
    types, times = channel_types(template.info), template.times
    rows = list(product(sensor_kinds(template.info), ("Template", "Weights")))
    at_sites = template.data * is_site(template.info, sites)[:, None]
    sample = peak_cell(at_sites if at_sites.any() else template.data, types)[1]
    figure = plt.figure(figsize=(7.2, 0.3 + 1.9 * len(rows)))
    grid = figure.add_gridspec(len(rows), 2, width_ratios=(3, 1))
    for line, (kind, title) in enumerate(rows):
        picks, (factor, unit) = np.flatnonzero(types == kind), display_unit(kind)
        info, waves = mne.pick_info(template.info, picks), template.data[picks] * factor
        if title == "Weights":
            waves, unit = weights.data[picks] / factor, f"1/{unit}"
        head = figure.add_subplot(grid[line, 1])
        draw_site_maps([head], waves[None, :, sample], info, sites, contours=0)
        head.set_title(f"{times[sample]:.3f} s", fontsize="medium")
        ax = figure.add_subplot(grid[line, 0])
        draw_butterfly(ax, times, waves, is_site(info, sites))
        shade_window(ax, *np.clip(window, times[0], times[-1]))
        ax.set_ylabel(f"{title} ({unit})")
    ax.set_xlabel("Time (s)")
    figure.set_layout_engine("constrained")
    return figure
