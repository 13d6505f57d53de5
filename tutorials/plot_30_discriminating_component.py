"""
Which component tells two conditions apart, and where is it?
============================================================

You have two conditions and no template. This tutorial finds the weighted sum of
channels that separates them, its scalp map, and the dipole that best explains that map.
It also shows why the weights are not the map.

The recording is EEGLAB's sample (Makeig et al., 1999): one person presses a button
whenever a square appears.
"""

# %%
# Two conditions
# --------------
# We compare the response to each square with a stretch of waiting before it.

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_stbeamformer as stb

mne.set_log_level("warning")
folder = stb.datasets.find_recording("target_detection", stand_in=True)
raw = mne.io.read_raw(folder / "sub-01_raw.fif", preload=True)
raw.filter(0.5, 30).set_eeg_reference()

targets, _ = mne.events_from_annotations(raw, {"square": 1})
waiting = targets + [-round(0.75 * raw.info["sfreq"]), 0, 1]
events = np.vstack([targets, waiting])
events = events[np.argsort(events[:, 0])]
epochs = mne.Epochs(raw, events, {"target": 1, "waiting": 2}, -0.1, 0.6, preload=True)
contrast = ("target", "waiting")
figure = epochs["target"].average().plot()

# %%
# When do they differ?
# --------------------
# Az is the area under the ROC curve: the chance that a target scores above a waiting
# trial. Each trial is scored by weights that were fitted without it. The dashed line
# comes from permuted labels, and allows for our looking at every window.

sliding = stb.compute_sliding_az(epochs, contrast, step=0.05, n_permutations=99, rng=0)
figure = sliding.plot()

# %%
# The component
# -------------
# We take 300 to 450 ms, where a P3 is expected. Had we picked the window from the curve
# above, its Az would be too high, and only the dashed line would be a valid test.

discriminator = stb.make_discriminator(epochs, contrast, tmin=0.3, tmax=0.45, cv="loo")
print(discriminator)
figure = discriminator.plot()

# %%
# Why the weights mislead
# -----------------------
# A channel gets a large weight if it helps to cancel noise, whether or not it sees the
# component. So the weights are patchy, and change with the regularisation. The sensor
# projection says how much of the component each channel sees, and it changes far less.
# By default, each fit chooses ``reg`` from its own training trials.

figure, axes = plt.subplots(2, 3, figsize=(7, 4.6), layout="constrained")
for column, reg in zip(axes.T, [0.01, 1, 100], strict=True):
    fit = stb.make_discriminator(epochs, contrast, tmin=0.3, tmax=0.45, reg=reg)
    for ax, evoked in zip(column, [fit.weights, fit.projection], strict=True):
        mne.viz.plot_topomap(evoked.data[:, 0], evoked.info, axes=ax, show=False)
    column[0].set_title(f"reg = {reg}, Az = {fit.az:.2f}")
axes[0, 0].set_ylabel("Weights")
axes[1, 0].set_ylabel("Sensor projection")
title = figure.suptitle("Red is positive; each map has its own scale")

# %%
# Is it the eyes?
# ---------------
# ``eog=True`` regresses out the EOG channels, so that the component does not correlate
# with them. Most of the separation remains. Some of the loss may be brain activity,
# which EOG electrodes record too.

cleaned = stb.make_discriminator(
    epochs, contrast, tmin=0.3, tmax=0.45, cv="loo", eog=True
)
print(f"Az is {discriminator.az:.2f}, and {cleaned.az:.2f} without the EOG.")
figure = cleaned.plot()

# %%
# Where does it come from?
# ------------------------
# A projection is an ordinary Evoked, so MNE can fit a current dipole to it, as Parra et
# al. (2002) did. This person has no MRI, and a sphere stands in for the head. The fit
# ignores the map's size, and the ad hoc covariance weighs all electrodes alike.

field = cleaned.projection.copy().set_eeg_reference(projection=True).apply_proj()
sphere = mne.make_sphere_model("auto", "auto", field.info)
dipole, residual = mne.fit_dipole(field, mne.make_ad_hoc_cov(field.info), sphere)
right, forward, up = 1e3 * (dipole.pos[0] - sphere["r0"])
print(f"{right:.0f} mm right, {forward:.0f} mm forward and {up:.0f} mm up of centre")

maps = {
    "Sensor projection": field.data,
    f"Dipole: {dipole.gof[0]:.0f}% explained": field.data - residual.data,
    "The rest": residual.data,
}
limit = 1e6 * np.abs(field.data).max()
figure, axes = plt.subplots(1, 3, figsize=(7.5, 2.6), layout="constrained")
for ax, (name, values) in zip(axes, maps.items(), strict=True):
    image, _ = mne.viz.plot_topomap(
        1e6 * values[:, 0], field.info, vlim=(-limit, limit), axes=ax, show=False
    )
    ax.set_title(name, fontsize="medium")
colorbar = figure.colorbar(image, ax=axes, label="µV per unit", shrink=0.8)

# %%
# A good fit does not show that there is one source. The P3 has several, and one dipole
# deep in the head mimics their broad map. Take it as a summary of the map.
#
# What else goes with it?
# -----------------------
# Given one value per trial, a projection has a map at every time point. Here we ask
# what accompanies a high score among the targets alone, in µV per unit of the score.

scores = discriminator.scores[discriminator.labels]
projection = stb.sensor_projection(epochs["target"], scores)
figure = projection.plot_topomap([0.1, 0.2, 0.3, 0.4, 0.5], size=1.3)
