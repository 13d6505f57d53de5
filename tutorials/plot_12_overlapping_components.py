"""
Can two overlapping components be measured apart?
=================================================

A late positivity often follows the N400, at the same electrodes. It reaches into the
N400's window, where it passes for a smaller N400. A filter can be told to cancel it.

To know the truth, we add a late positivity of known size to Marijn van Vliet's real
N400 recording.
"""

# %%
# Two components
# --------------
# We draw both templates from a window and a site. Each peaks at 1 µV, so amplitudes
# read in microvolts.

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from scipy.linalg import orth

import mne_stbeamformer as stb

mne.set_log_level("warning")
recorded = stb.datasets.n400(stand_in=True)
n400 = stb.draw_template(recorded, tmin=0.3, tmax=0.5, roi="Pz", sign=-1)
late = stb.draw_template(recorded, tmin=0.45, tmax=0.65, roi="Pz", sign=1)
templates = {"N400": n400, "late": late}
figures = mne.viz.plot_compare_evokeds(
    templates, picks="Pz", linestyles=["solid", "dashed"], show_sensors=False
)

# %%
# Each trial gets between 0 and 10 µV of the late component. Preprocessing has removed
# four of this recording's 32 spatial dimensions. A real component would have lost them
# too, so we take them out of ours.

kept = orth(np.hstack(recorded.get_data()), rcond=1e-4)
shape = kept @ kept.T @ late.data
added = np.random.default_rng(0).uniform(0, 10, len(recorded))
epochs = recorded.copy().apply_function(
    lambda data: data + added[:, None, None] * shape, channel_wise=False
)

# %%
# A window, or a filter with a null
# ---------------------------------
# A *null* is a template that the filter must cancel. We measure the N400 before and
# after adding the late component. A perfect measure would not change. With
# ``span="epoch"``, the filter may use the whole epoch to tell the two apart.

settings = dict(contrast=("unrelated", "related"), tmin=0.3, tmax=0.5, roi="Pz")
before = stb.fit_study(recorded, n400, nulls=late, span="epoch", **settings).table
after = stb.fit_study(epochs, n400, nulls=late, span="epoch", **settings).table

# sphinx_gallery_start_ignore
figure, ax = plt.subplots(figsize=(6, 3.6), layout="constrained")
for column, label, color, marker in (
    ("window_mean", "Window mean", "#D55E00", "^"),
    ("peak_amplitude", "Filter with a null", "#0072B2", "o"),
):
    change = 1e6 * (after[column] - before[column])
    ax.scatter(added, change, s=12, c=color, marker=marker, label=label)
ax.set(xlabel="Late positivity added (µV)", ylabel="Change in the N400's measure (µV)")
legend = ax.legend()
# sphinx_gallery_end_ignore

# %%
# The window mean takes up the late component, and the filter does not. To measure both
# components, give a dict: each filter then cancels the other's template.

both = stb.fit_study(epochs, templates, span="epoch", **settings).table
both[["condition", "amplitude_N400", "amplitude_late"]].head()

# %%
# What if the timing is off?
# --------------------------
# A real component never comes exactly when its template says. So a null also cancels
# it when it is up to ``tolerance`` seconds early or late; the default is 0.02. The
# *leakage* is what the N400's filter reads for a late component of size 1.

shifts = np.linspace(-0.06, 0.06, 13)
leaks = {}
for tolerance in (0, 0.02):
    filters = stb.make_st_lcmv(epochs, templates, tolerance=tolerance)
    gains = [stb.stats.leakage(filters, shift=shift) for shift in shifts]
    leaks[tolerance] = [gain.loc["N400", "late"] for gain in gains]

# sphinx_gallery_start_ignore
figure, ax = plt.subplots(figsize=(6, 3.4), layout="constrained")
for (tolerance, values), style in zip(leaks.items(), ("^--", "o-"), strict=True):
    ax.plot(1000 * shifts, values, style, label=f"tolerance={tolerance}")
ax.axhline(0, color="black", linewidth=0.6)
ax.set(xlabel="Delay of the late component (ms)", ylabel="Leakage into the N400")
legend = ax.legend()
# sphinx_gallery_end_ignore

# %%
# What does the null cost?
# ------------------------
# The more a filter must cancel, the less freedom it has to cancel noise. The ratio is
# the noise of the N400's amplitude with the null, over that without it. Forgiving
# errors of timing costs more than an exact null does.

costs = {
    tolerance: stb.stats.null_cost(epochs, n400, nulls=late, tolerance=tolerance)
    for tolerance in (0, 0.02)
}
pd.concat(costs, names=["tolerance"])[["noise", "noise_without", "ratio"]].round(2)
