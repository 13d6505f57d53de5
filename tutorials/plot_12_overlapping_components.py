"""
Can two overlapping components be measured apart?
=================================================

Two components have the same scalp map and lie 60 ms apart. Any window that holds one
holds part of the other. Filters that cancel each other's template keep them apart.
"""

# %%
# Two components
# --------------
# We simulate the early one, and add the late one with amplitudes of its own.

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd

import mne_stbeamformer as stb

mne.set_log_level("warning")
rng = np.random.default_rng(0)
truth = pd.DataFrame(rng.uniform(0, 3, (400, 2)), columns=["early", "late"])
person = stb.simulation.simulate_erp(400, amplitudes=truth["early"], rng=rng)
early, late = person.template, person.template.copy()
late.data = np.roll(early.data, 3, axis=1)
data = person.epochs.get_data() + truth["late"].to_numpy()[:, None, None] * late.data
epochs = mne.EpochsArray(data, early.info)

templates = {"early": early, "late": late}
figures = mne.viz.plot_compare_evokeds(
    templates, picks="Cz", linestyles=["solid", "dashed"], show_sensors=False
)

# %%
# A window, or two filters
# ------------------------
# With a dict of templates, each filter gives 1 on its own and 0 on the other.

alone = stb.compute_amplitudes(epochs, early, tmin=0.36, tmax=0.44, roi="Cz")
both = stb.compute_amplitudes(epochs, templates)
measures = {
    "Window mean (µV)": 1e6 * alone["window_mean"],
    "Early amplitude": both["amplitude_early"],
}
figure, axes = plt.subplots(2, 2, figsize=(7, 5), sharey="row", layout="constrained")
for row, (label, values) in zip(axes, measures.items(), strict=True):
    for ax, name in zip(row, truth, strict=True):
        ax.scatter(truth[name], values, s=8)
        ax.set(xlabel=f"True {name} amplitude")
        ax.set_title(f"r = {values.corr(truth[name]):.2f}", loc="left")
    row[0].set_ylabel(label)

# %%
# What if the timing is off?
# --------------------------
# The cancelling is exact only when the templates are right. The leakage shows what the
# early filter reads when just the late component is there, at another time.

filters = stb.make_st_lcmv(epochs, templates)
shifts = np.linspace(-0.03, 0.03, 13)
leaks = [stb.stats.leakage(filters, shift=s).loc["early", "late"] for s in shifts]
figure, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
ax.plot(1000 * shifts, leaks, marker="o")
ax.axhline(0, color="black", linewidth=0.6)
labels = ax.set(
    xlabel="Delay of the late component (ms)", ylabel="Early filter's output"
)

# %%
# What does the null cost?
# ------------------------
# A ratio above 1 means that cancelling the other component adds more noise than it
# removes.

stb.stats.null_cost(epochs, templates)
