"""Two ways to draw the sources of the tutorials.

With nilearn installed, they are drawn on a brain, and else on plain axes.
"""

from importlib.util import find_spec

import matplotlib.pyplot as plt
import mne
import numpy as np

HAS_NILEARN = find_spec("nilearn") is not None


def places(forward):
    """Return each source's MNI coordinates, in mm."""
    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    return 1e3 * mne.transforms.apply_trans(to_mri, forward["source_rr"])


def view(stc, forward, **settings):
    """Open MNE's viewer of volume estimates, on the MNI template's MRI."""
    if not HAS_NILEARN:
        title = "Peak over time (MNE's viewer needs: pip install nilearn)"
        return plot_map(np.abs(stc.data).max(axis=1), forward, title)
    from nilearn.datasets import load_mni152_template

    peak = np.abs(stc.data).max()
    clim = {"kind": "value", "lims": peak * np.array([0.3, 0.6, 1])}
    mri = load_mni152_template(resolution=2)
    return stc.plot(forward["src"], bg_img=mri, **{"clim": clim} | settings)


def plot_map(values, forward, title, shown=None):
    """Draw a value per source in a glass brain, by default from half the peak."""
    values = np.ravel(values)
    rows = np.flatnonzero(values > values.max() / 2 if shown is None else shown)
    rows = rows[np.argsort(values[rows])]
    if not HAS_NILEARN:
        return _plot_plainly(values, rows, places(forward), title)
    from nilearn.plotting import plot_markers

    figure = plt.figure(figsize=(7.5, 3.0))
    plot_markers(
        values[rows],
        places(forward)[rows],
        node_size=45,
        node_cmap="viridis_r",
        node_vmin=0,
        node_vmax=values[rows].max(),
        alpha=0.9,
        figure=figure,
        axes=(0, 0, 0.97, 0.88),
    )
    figure.suptitle(title)


def _plot_plainly(values, rows, points, title):
    figure, axes = plt.subplots(1, 3, figsize=(7.5, 3.0), layout="constrained")
    for ax, (across, up) in zip(axes, [(0, 2), (1, 2), (0, 1)], strict=True):
        ax.plot(points[:, across], points[:, up], ".", c="0.9", zorder=0)
        dots = ax.scatter(
            points[rows, across], points[rows, up], c=values[rows], cmap="viridis_r"
        )
        ax.set(xlabel=f"{'xyz'[across]} (mm)", ylabel=f"{'xyz'[up]} (mm)", aspect=1)
    figure.colorbar(dots, ax=axes, shrink=0.7)
    figure.suptitle(title)
