"""
Does the P3 come later when the response is slower?
===================================================

We estimate when the P3 peaks in each trial, and compare that with the reaction time,
which the estimate never sees.

The recording is EEGLAB's sample (Makeig et al., 1999): one person presses a button
whenever a square appears.
"""

# %%
# Targets and their reaction times
# --------------------------------

import matplotlib.pyplot as plt
import mne
from scipy.stats import pearsonr

import mne_stbeamformer as stb

mne.set_log_level("warning")
folder = stb.datasets.find_recording("target_detection")
raw = mne.io.read_raw(folder / "sub-01_raw.fif", preload=True).filter(0.5, 20)
events, event_id = mne.events_from_annotations(raw)
metadata, events, event_id = mne.epochs.make_metadata(
    events, event_id, 0, 1, raw.info["sfreq"], row_events="square"
)
epochs = mne.Epochs(raw, events, event_id, -0.2, 0.9, metadata=metadata, preload=True)
epochs = epochs["rt > 0"]

# %%
# The template
# ------------
# Without a contrast, the template is the lobe of the average that peaks in the window.

template = stb.make_template(epochs, tmin=0.3, tmax=0.6, roi=["Pz"])
figure = template.plot_joint([template.get_peak()[1]])

# %%
# A latency for each trial
# ------------------------

table = stb.compute_latencies(epochs, template, max_shift=0.15)
figure = stb.viz.plot_sorted_trials(epochs, table["latency"], "Pz")

# %%
# Against reaction time
# ---------------------
# Unclear trials are drawn toward the mean latency, so the slope is too shallow. The
# correlation is the figure to report. Activity that is locked to the button press and
# resembles the template adds to it.

result = pearsonr(table["rt"], table["latency"])
figure, ax = plt.subplots(figsize=(5.5, 4), layout="constrained")
ax.errorbar("rt", "latency", "latency_se", data=table, fmt="o", ms=4, elinewidth=0.5)
labels = ax.set(
    xlabel="Reaction time (s)",
    ylabel="P3 latency (s)",
    title=f"r = {result.statistic:.2f} over {len(table)} trials",
)
