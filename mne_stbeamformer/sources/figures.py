"""The spectra that the dynamic beamformer fitted to one source."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .._figures.style import COLORS, GREY, finish, get_axes
from ..core.typing import Array


def plot_source_spectra(
    frequencies: Array, densities: Array, title: str, ax: Axes | None, show: bool
) -> Figure:
    """Draw the three densities of the LCMV estimate, its noise, and what is kept."""
    ax = get_axes(ax)
    output, noise, kept = densities
    ax.fill_between(frequencies, kept, color=COLORS[1], alpha=0.4, lw=0, label="Kept")
    ax.plot(frequencies, output, color=COLORS[0], label="LCMV estimate")
    ax.plot(frequencies, noise, color=GREY, ls="--", label="Its noise")
    if output.any():
        # What a low-pass has emptied would take up most of the figure.
        shown = output > 1e-4 * output.max()
        ax.set_yscale("log")
        ax.set_ylim(output[shown].min() / 2, output.max() * 2)
        ax.set_xlim(0, frequencies[shown].max())
    ax.set(xlabel="Frequency (Hz)", ylabel="Power (squared unit / Hz)", title=title)
    ax.legend(frameon=False)
    return finish(ax.figure, show)
