"""
Which directions of attention can a group control?
==================================================

Eight people attend to one of six places without looking at it. We ask whether their
alpha rhythm gives the place away, which places are easiest to tell apart, where on the
head the difference lies, and whether a new person can do without training.

The data are simulated, so this shows how the analysis works and not what to expect of
real people.
"""

# %%
# A group with a known answer
# ---------------------------
# Each person has 120 trials. ``tuning_sd`` gives everyone a somewhat different pattern.
# Your own group can be such a dict, a list of files or a BIDS folder.

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from scipy.stats import wilcoxon

import mne_stbeamformer as stb

mne.set_log_level("warning")
directions = np.deg2rad([30, 90, 150, 210, 270, 330])
people = {
    f"sub-{number}": stb.simulation.simulate_cued_attention(
        120, directions=directions, modulation=0.6, tuning_sd=0.5, sfreq=40, rng=number
    )[0]
    for number in range(1, 9)
}
posterior = ["PO7", "PO3", "O1", "P3", "Oz", "P4", "O2", "PO4", "PO8"]
settings = dict(target="angle", tmin=0.5, step=0.25)

# %%
# Can the direction be decoded?
# -----------------------------
# Each person's trials are predicted by decoders that were trained on their other
# trials. The p-value tests the group's mean over people, and ``group.people`` holds
# each person's own result.

group = stb.stats.decode_direction(people, picks=posterior, pairwise=True, **settings)
print(group)
figure = group.plot()

# %%
# Which two directions are easiest to tell apart?
# -----------------------------------------------
# ``pairwise=True`` also trained a classifier for each of the 15 pairs. The figure has a
# dial at each direction. Its slices stand for the other five, and lie as those do: the
# slice that points up is the accuracy against 90°. Distant directions do best.

print(group.pairs.round(3))
figure = group.plot_pairs()

# %%
# People differ in their best pair. Do not report the mean of these accuracies as what a
# person can do: the best of 15 lies well above 50% even in noise.

best = pd.DataFrame({name: own.best_pair for name, own in group.people.items()}).T
best[["first", "second"]] = np.rad2deg(best[["first", "second"]].astype(float))
print(best[["first", "second", "accuracy"]])

# %%
# Where on the head?
# ------------------
# The signed r² is the share of a channel's log power that the direction explains, with
# the sign of the difference. Attention to the right (0) lowers alpha on the left,
# compared with attention to the left (π). White dots mark the channels that pass a test
# over people, corrected for all 64.

whole_head = stb.stats.decode_direction(people, **settings)
figure = whole_head.plot_signed_r2((0, np.pi))

# %%
# Does one hemisphere suffice?
# ----------------------------
# Decode from each side's channels, and compare within people. The simulated head is
# symmetric, so the sides should do alike, and both together better.

sides = {"Left": posterior[:4], "Right": posterior[5:], "Both": posterior}
errors = pd.DataFrame()
for side, picks in sides.items():
    result = stb.stats.decode_direction(people, picks=picks, **settings)
    errors[side] = {name: np.rad2deg(own.error) for name, own in result.people.items()}

for first, second in [("Left", "Right"), ("Left", "Both"), ("Right", "Both")]:
    pvalue = wilcoxon(errors[first], errors[second]).pvalue
    print(f"{first} against {second}: p = {min(3 * pvalue, 1):.3f} (Bonferroni)")

figure, ax = plt.subplots(figsize=(4.5, 3.2), layout="constrained")
ax.plot(errors.T, "o-", color="C0", alpha=0.6)
labels = ax.set(xlabel="Channels", ylabel="Each person's error (°)")

# %%
# Can a new person start without training?
# ----------------------------------------
# With ``train_on="others"``, each person is decoded by what the seven others have in
# common. These scores depend on each other, so a t-test of them would be wrong. The
# p-value comes from repeating all fits, as often as ``n_shifts`` allows.

others = stb.stats.decode_direction(
    people, picks=posterior, train_on="others", n_shifts=127, rng=0, **settings
)
print(others)

errors["Others"] = {name: np.rad2deg(own.error) for name, own in others.people.items()}
figure, ax = plt.subplots(figsize=(4.5, 3.2), layout="constrained")
ax.plot(["Own trials", "The others"], errors[["Both", "Others"]].T, "o-", c="C0")
labels = ax.set(xlabel="Trained on", ylabel="Each person's error (°)")

# %%
# The others serve about as well as one's own trials here, since they bring more than
# eight times as many. Simulated people share one head; real ones differ more.
