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
from scipy.stats import linregress, ttest_ind

import mne_stbeamformer as stb

mne.set_log_level("warning")
folder = stb.datasets.find_recording("target_detection", stand_in=True)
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
# A template is the component's shape over electrodes and time. Here it is the part of
# the average that peaks at Pz between 300 and 600 ms.

template = stb.make_template(epochs, tmin=0.3, tmax=0.6, roi=["Pz"])
figure = template.plot_joint([template.get_peak()[1]])

# %%
# A latency for each trial
# ------------------------
# The template is tried at every shift up to 150 ms. ``latency`` is the best guess at
# each trial's peak. With the trials sorted by it, the P3 at Pz runs diagonally.

table = stb.compute_latencies(epochs, template, max_shift=0.15)
marks = {"P3": table["latency"], "Press": "rt"}
figure = stb.viz.plot_sorted_trials(epochs, table["latency"], "Pz", marks=marks)

# %%
# Cut anew around these latencies, the trials average to a P3 that peaks at time 0.

aligned = stb.realign(epochs, table["latency"])
figure = aligned.average().plot(picks="Pz", spatial_colors=False)

# %%
# By how much is it later?
# ------------------------
# A best guess plays safe: it draws an unclear trial toward the mean, which flattens any
# slope. ``latency_unshrunk`` scatters more, but its slopes and differences have their
# true size. Use it for whatever you report in milliseconds.

figure, axes = plt.subplots(
    1, 2, figsize=(8, 3.6), sharex=True, sharey=True, layout="constrained"
)
rt = 1000 * table["rt"]
for ax, column in zip(axes, ["latency", "latency_unshrunk"], strict=True):
    line = linregress(rt, 1000 * table[column])
    ax.plot(rt, 1000 * table[column], "o", ms=4)
    ax.axline((rt.mean(), 1000 * table[column].mean()), slope=line.slope, c="k")
    title = f"{column}\nslope {line.slope:.2f} ± {line.stderr:.2f} (standard error)"
    ax.set(xlabel="Reaction time (ms)", title=title)
label = axes[0].set_ylabel("P3 latency (ms)")

# %%
# Two conditions are compared in the same way. Here they are the slower and the faster
# half of the responses.

latency, is_slow = 1000 * table["latency_unshrunk"], rt > rt.median()
test = ttest_ind(latency[is_slow], latency[~is_slow], equal_var=False)
low, high = test.confidence_interval()
print(f"Later by {(low + high) / 2:.0f} ms (95% interval: {low:.0f} to {high:.0f} ms)")

# %%
# Activity that is locked to the button press and resembles the template adds to this
# figure. :doc:`/methods/latency` says what else can bias it.
