"""
Where is attention, from moment to moment?
==========================================

Attending to a place lowers the alpha rhythm over the visual cortex that serves it. Here
we follow a covertly attended target around the fixation point from that alone.

The data are simulated. No real recording of continuous covert attention was available
to us, so this shows how the analysis works and not what to expect of a person.
"""

# %%
# A recording with a known answer
# -------------------------------
# The target turns at 5° per second and now and then reverses. There are four runs of
# five minutes, on 64 EEG channels.

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.stats import circmean, circstd

import mne_stbeamformer as stb

mne.set_log_level("warning")
raw, truth = stb.simulation.simulate_rotating_attention(n_runs=4, sfreq=50, rng=0)

# %%
# Does alpha follow the target?
# -----------------------------
# Each half-second window becomes one epoch of power. Its metadata say which sample lies
# at its centre, and so which angle belongs to it. Attention to the right (0°) lowers
# alpha on the left.

power = stb.oscillations.sliding_band_power(raw, fmin=8, fmax=12, step=0.2)
angle = truth.angle[power.metadata["sample"]]
figure = stb.viz.plot_direction_topomaps(power, angle)

# %%
# One window at a time
# --------------------
# Circular regression predicts the angle from the log power of a single window. Each run
# is predicted by a decoder trained on the other three. Chance is the error of the
# best constant guess, which is near 90° as the target visits all directions.

static = stb.stats.decode_direction(raw, truth.angle, step=0.2)
print(static)
figure = static.plot()

# %%
# Are some directions decoded better than others?
# -----------------------------------------------
# Sort the windows into 16 sectors by their true angle, and take the circular mean and
# standard deviation of the errors in each. A mean off the diagonal is a bias: with so
# little evidence, the decoder leans towards the directions that it has seen most often.

centres = np.arange(16) * np.pi / 8
sector = np.round(static.true / (np.pi / 8)) % 16
errors = [(static.predicted - static.true)[sector == k] for k in range(16)]
bias = np.array([circmean(own, high=np.pi, low=-np.pi) for own in errors])
spread = np.array([circstd(own) for own in errors])
print(f"Mean circular SD: {np.rad2deg(spread.mean()):.0f}°")

figure, ax = plt.subplots(figsize=(5, 4), layout="constrained")
ax.errorbar(*np.rad2deg([centres, centres + bias, spread]), fmt="o")
ax.axline((0, 0), slope=1, color="0.5", ls="--")
labels = ax.set(xlabel="True angle (°)", ylabel="Decoded angle, mean ± SD (°)")

# %%
# Using the target's slowness
# ---------------------------
# The target cannot jump. A linear dynamical system learns how it moves, and weighs the
# evidence of all windows in a run.

smoother = stb.decoding.LDSDecoder(velocity=True)
dynamic = stb.stats.decode_direction(raw, truth.angle, decoder=smoother, step=0.2)
print(dynamic)
figure = dynamic.plot()

# %%
# Live, sample by sample
# ----------------------
# An interface cannot look ahead. Train the causal filter on three runs, and feed it the
# fourth as it would arrive. The T-linear association of that held-out run is tested
# against circular shifts, which respect the overlap of the windows. The filter keeps up
# with steady movement, and overshoots when the target turns back.

features = np.log(power.data.mean(axis=(2, 3)))
vectors = np.column_stack([np.cos(angle), np.sin(angle)])
run = power.metadata["run"].to_numpy()
train, test = run < 3, run == 3

live = stb.decoding.LDSDecoder(causal=True, velocity=True)
live.fit(features[train], vectors[train], runs=run[train])
cosine, sine = np.transpose([live.step(window) for window in features[test]])
decoded = np.arctan2(sine, cosine)

print(f"Error: {np.rad2deg(stb.stats.circular_error(angle[test], decoded)):.0f}°")
print(stb.stats.t_linear_test(angle[test], decoded))
figure = stb.viz.plot_decoded_angle(angle[test], decoded, power.metadata["time"][test])

# %%
# What does a decoder rely on?
# ----------------------------
# The patterns show how log power changes from left to right (cosine) and from down to
# up (sine). They should be posterior; frontal ones would point to the eyes.

regression = stb.decoding.CircularRegression().fit(features, angle)
figure = regression.plot_patterns(power.info)

# %%
# How long should a decision take?
# --------------------------------
# Longer trials are more accurate, but fewer fit in a minute.

lengths = [0.5, 0.9, 1.7, 3.1, 6.1, 12.1]
table = stb.stats.score_by_length(raw, truth.angle, lengths=lengths, step=0.2)

# sphinx_gallery_start_ignore
figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3), layout="constrained")
left.plot(table["length"], np.rad2deg(table["error"]), "o-")
left.set(xlabel="Trial length (s)", ylabel="Error (°)", ylim=(0, 90))
right.plot(table["length"], table["bits_per_minute"], "o-")
labels = right.set(xlabel="Trial length (s)", ylabel="Bits per minute", ylim=(0, None))
# sphinx_gallery_end_ignore

# %%
# Was it the eyes?
# ----------------
# Attention is only covert if the gaze stayed put. The control decodes from the EOG
# alone, and compares that with decoders of a shifted target. We run it on our
# recording, and on one in which the gaze strays by a degree towards the target.

peeking = stb.simulation.simulate_rotating_attention(
    n_runs=4, eye_movements=1.0, sfreq=50, rng=1
)
recordings = {"Steady gaze": (raw, truth), "Gaze strays by 1°": peeking}

figure, axes = plt.subplots(1, 2, figsize=(8, 3), sharex=True, layout="constrained")
for ax, (name, (data, answer)) in zip(axes, recordings.items(), strict=True):
    control = stb.stats.eog_control(data, answer.angle, step=0.5, n_shifts=99, rng=0)
    ax.hist(
        np.rad2deg(control.null_distribution),
        np.arange(40, 111, 2),
        color="0.7",
        label="Shifted target",
    )
    ax.axvline(np.rad2deg(control.error), color="#D55E00", label="True target")
    ax.set(title=f"{name}: p = {control.pvalue:.2f}", xlabel="Error from the EOG (°)")
axes[0].set_ylabel("Shifts")
legend = axes[0].legend(frameon=False)
