"""Draw the figures of the README and of the manual's first page, in ``doc/images``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import mne_stbeamformer as stb
from mne_stbeamformer._figures.scalp import draw_heads

from ..measure import start
from .validity import N400

CONTRAST = ("unrelated", "related")
IMAGES = Path(__file__).parents[2] / "doc" / "images"


def the_result(epochs, table):
    figure, axes = plt.subplots(1, 3, figsize=(11, 3.4), layout="constrained")
    stb.viz.plot_sorted_trials(
        epochs, table["amplitude"], N400["roi"], ax=axes[0], show=False
    )
    stb.viz.plot_amplitudes(table, ax=axes[1], show=False)
    stb.viz.plot_roc(table, ax=axes[2], show=False)
    titles = (
        "Trials sorted by N400 amplitude",
        "One number per trial",
        "Telling conditions apart",
    )
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(title)
    figure.savefig(IMAGES / "n400.png", dpi=100)


def the_idea(epochs, study):
    """Draw the template, two trials with their share of it, and all amplitudes."""
    template, table = study.template, study.table
    shape, times = 1e6 * template.get_data("Pz")[0], 1000 * epochs.times
    window = 1000 * template.times
    figure, axes = plt.subplot_mosaic(
        [["template", "large", "all"], ["template", "small", "all"]],
        figsize=(10, 3.8),
        layout="constrained",
    )
    ax = axes["template"]
    ax.plot(window, shape, color="#D55E00", lw=2.5)
    ax.set(title="1. The template", xlabel="Time (ms)", ylabel="Pz (µV)")
    scalp_map = template.data[:, np.argmin(shape)]
    head = ax.inset_axes((0.31, 0.48, 0.38, 0.5))
    draw_heads([head], scalp_map[None], template.info)
    trials = 1e6 * epochs.get_data("Pz")[:, 0]
    order = np.argsort(table["amplitude"].to_numpy())
    for name, row in (("large", order[-20]), ("small", order[20])):
        ax, amplitude = axes[name], table["amplitude"][row]
        ax.plot(
            times, trials[row] - trials.mean(axis=0), color="0.45", lw=1, label="Trial"
        )
        ax.plot(window, amplitude * shape, c="#D55E00", lw=2.5, label="Scaled template")
        ax.text(0.02, 0.86, f"Amplitude {amplitude:+.1f}", transform=ax.transAxes)
        ax.set(ylabel="Pz (µV)", ylim=(-28, 28))
    axes["large"].set(title="2. Two trials, minus the mean trial", xticklabels=[])
    axes["small"].legend(loc="lower center", ncols=2, fontsize="small", frameon=False)
    axes["small"].set_xlabel("Time (ms)")
    stb.viz.plot_amplitudes(table, ax=axes["all"], show=False)
    axes["all"].set_title("3. One amplitude per trial")
    figure.savefig(IMAGES / "idea.png", dpi=100)


def main():
    start(__doc__)
    epochs = stb.datasets.n400()
    study = stb.fit_study(epochs, contrast=CONTRAST, **N400)
    the_result(epochs, study.table)
    the_idea(epochs, study)


if __name__ == "__main__":
    main()
