"""A head for the source tutorials, and two ways to draw on it.

None of the tutorials' recordings comes with an MRI. ``template_forward`` stands in for
one, and needs no download: it is a grid in the skull of the fsaverage template, in a
head that conducts like a sphere. For your own study, follow MNE's tutorials on forward
models: a realistic head places sources better than this sphere does.
"""

import matplotlib.pyplot as plt
import mne
import numpy as np
from nilearn.datasets import load_mni152_template
from nilearn.plotting import plot_markers

from mne_stbeamformer.sources.template_head import template_forward

__all__ = ["places", "plot_map", "template_forward", "view"]


def places(forward):
    """Return each source's MNI coordinates, in mm."""
    to_mri = mne.transforms.invert_transform(forward["mri_head_t"])
    return 1e3 * mne.transforms.apply_trans(to_mri, forward["source_rr"])


def view(stc, forward, **settings):
    """Open MNE's viewer of volume estimates, on the MNI template's MRI."""
    peak = np.abs(stc.data).max()
    clim = {"kind": "value", "lims": peak * np.array([0.3, 0.6, 1])}
    mri = load_mni152_template(resolution=2)
    return stc.plot(forward["src"], bg_img=mri, **{"clim": clim} | settings)


def plot_map(values, forward, title, shown=None):
    """Draw a value per source in a glass brain, by default from half the peak."""
    values = np.ravel(values)
    rows = np.flatnonzero(values > values.max() / 2 if shown is None else shown)
    rows = rows[np.argsort(values[rows])]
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
