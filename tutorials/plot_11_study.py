"""
Do two groups differ in an ERP effect?
======================================

Twenty people saw two pictures in a row, which did or did not match. Ten of them had
alcoholism. A new picture evokes a more positive wave at the back of the head than a
repeated one does, at about 240 ms. Is that effect there, and is it smaller in
alcoholism?

The data are ``picture_matching``, from Henri Begleiter's laboratory; see
:doc:`/recordings`.
"""

# %%
# The study
# ---------
# The folder has a file of epochs for each person, with the group in its metadata. We
# start with the usual grand averages. No trial has been rejected for artefacts here;
# clean your own data first, as you would for averages.

import warnings

import matplotlib.pyplot as plt
import mne
import numpy as np

import mne_stbeamformer as stb

mne.set_log_level("warning")
folder = stb.datasets.find_recording("picture_matching", stand_in=True)
roi = ["P7", "P8", "PO7", "PO8"]
people = [mne.read_epochs(file) for file in sorted(folder.glob("*-epo.fif"))]
figures = mne.viz.plot_compare_evokeds(
    {name: [own[name].average() for own in people] for name in ("match", "nomatch")},
    picks=roi,
    combine="mean",
    ci=False,
    linestyles=["solid", "dashed"],
    show_sensors=False,
)

# %%
# An amplitude for every trial
# ----------------------------
# Each person has only about 20 trials per condition, so their own difference wave is
# noisy. Each starts from the template of the other nineteen.

effect = {"contrast": ("nomatch", "match"), "tmin": 0.2, "tmax": 0.34, "roi": roi}
study = stb.fit_study(folder, **effect)
table = study.table
quality = stb.stats.measurement_quality(table)
quality[["auc", "reliability", "trials_for_power"]].round(2)

# %%
# The amplitude tells the conditions apart better than the window mean does, and gives
# each person's effect more reliably.
#
# Is the effect there?
# --------------------
# The template was learned from this contrast, so a t-test would be too lenient. The
# permutation test over people takes its place.

study.test(rng=0)

# %%
# What was measured?
# ------------------
# The figure sets the template beside the difference wave, and each person's effect
# beside that of their window mean.

figure = study.plot()

# %%
# The common template is adapted to each person. Here are the first four, each with its
# map at 240 ms. The yellow dots are our sites.

templates = list(study.templates.values())

# sphinx_gallery_start_ignore
figure, axes = plt.subplots(2, 4, figsize=(6.8, 3.8), layout="constrained")
for (top, bottom), own in zip(axes.T, templates, strict=False):
    mne.viz.plot_topomap(
        own.get_data(tmin=0.24)[:, 0],
        own.info,
        axes=top,
        sensors=False,
        mask=np.isin(own.ch_names, roi),
        mask_params={"markerfacecolor": "#F0E442"},
        show=False,
    )
    top.set_title(own.comment)
    bottom.plot(1000 * own.times, 1e6 * own.get_data(roi).mean(axis=0))
    bottom.axhline(0, color="black", linewidth=0.5)
    bottom.sharey(axes[1, 0])
    bottom.set(xlabel="Time (ms)")
label = axes[1, 0].set_ylabel("Mean of the four\nelectrodes (µV)")
# sphinx_gallery_end_ignore

# %%
# Does it differ between the groups?
# ----------------------------------
# We keep the trials of the two conditions, without outliers. Each point is one
# person's difference between them.

trials = table[~table["outlier"] & (table["side"] != 0)]
means = trials.pivot_table("window_amplitude", ["group", "subject"], "condition")
effects = 1e6 * (means["nomatch"] - means["match"])

# sphinx_gallery_start_ignore
figure, ax = plt.subplots(figsize=(4.5, 3.6), layout="constrained")
for x, (_, own) in enumerate(effects.groupby("group")):
    ax.scatter([x - 0.09 + 0.02 * i for i in range(len(own))], own, color="#0072B2")
    ax.hlines(own.mean(), x - 0.2, x + 0.2, color="black")
ax.axhline(0, color="black", linewidth=0.5)
ax.set_xticks([0, 1], ["Alcoholism", "Control"])
labels = ax.set(xlim=(-0.6, 1.6), ylabel="No match minus match (µV)")
# sphinx_gallery_end_ignore

# %%
# The groups had no part in the template, so a mixed model can test the interaction.
# It lets each person have an effect of their own. Amplitudes are centred in each
# person, so the main effect of the group means nothing, and we silence that warning.

warnings.filterwarnings("ignore", ".*is centred within each subject")
study.fit_model(
    "window_amplitude ~ contrast_weight * group + (1 + contrast_weight | subject)"
)

# %%
# Read the last row. The conditions have the weights 1 and -1, so it is half of the
# controls' effect minus that of the other group, in µV. Ten people per group leave a
# wide interval. :doc:`/howto/patients_and_controls` explains why the other rows need
# other tests, and :doc:`/howto/write_up` what to report.
