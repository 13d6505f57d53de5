"""
Do the rhythms of a real recording tell left from right?
========================================================

No real recording of covert attention was available to us. Imagined movement is its
nearest relative: it weakens the rhythms over the opposite motor cortex, as attention
does over the visual cortex. We use one person of the PhysioNet EEG Motor
Movement/Imagery data (Schalk et al. 2004, ODC-By 1.0).
"""

# %%
# A first check: closing the eyes
# -------------------------------
# The first run was recorded with open eyes and the second with closed eyes. If band
# power does not show this, something is wrong with the data or with us.

import matplotlib.pyplot as plt
import mne
import numpy as np
from mne.decoding import CSP
from scipy.stats import binomtest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline

import mne_stbeamformer as stb

mne.set_log_level("warning")
folder = stb.datasets.find_recording("motor_imagery", stand_in=True)


def read_runs(*numbers):
    raws = [mne.io.read_raw(*folder.glob(f"S001R{n:02}*")) for n in numbers]
    raw = mne.concatenate_raws(raws, preload=True)
    mne.datasets.eegbci.standardize(raw)
    return raw.set_montage("colin27_1005").set_eeg_reference()


rest = stb.oscillations.sliding_band_power(read_runs(1, 2), window=2, step=0.5)
occipital = rest.get_data(["O1", "Oz", "O2"]).mean(axis=(1, 2, 3)) * 1e12
closing = stb.oscillations.modulation_index(rest, ("run == 1", "run == 0"))

figure, (left, right) = plt.subplots(
    1, 2, figsize=(9, 3), width_ratios=(2, 1), layout="constrained"
)
for run, eyes in enumerate(["Eyes open", "Eyes closed"]):
    chosen = rest.metadata["run"] == run
    left.semilogy(rest.metadata["time"][chosen], occipital[chosen], label=eyes)
left.set(xlabel="Time (s)", ylabel="Occipital 8-12 Hz power (µV²)")
left.legend(frameon=False)
right.set_title("Modulation index, closed - open")
figure = closing.plot_topomap(axes=right, vlim=(0, 1), cbar_fmt="%.2f", show=False)

# %%
# The gap in the middle is the boundary between the runs, which no window crosses.
#
# Left fist against right fist
# ----------------------------
# Three more runs hold 45 trials of imagined movement. The modulation index compares the
# two hands at each sensor. Imagining the left fist should lower power on the right, so
# we expect blue there and red on the left.

raw = read_runs(4, 8, 12).filter(8, 30)
events, names = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
epochs = mne.Epochs(
    raw, events, {"left": 1, "right": 2}, -1, 4, baseline=None, preload=True
)
runs = epochs.events[:, 0] // (raw.n_times // 3)

power = stb.oscillations.sliding_band_power(epochs, fmin=8, fmax=30)
hands = stb.oscillations.modulation_index(power, ("left", "right"))
# sphinx_gallery_start_ignore
figure, ax = plt.subplots(figsize=(4, 3), layout="constrained")
ax.set_title("Modulation index, left - right")
figure = hands.plot_topomap(0.75, 3.25, axes=ax, cbar_fmt="%.2f", show=False)
# sphinx_gallery_end_ignore

# %%
# That holds around C3 and C4. The largest values are occipital, though, where no effect
# of the hand is expected: with so few trials, much of this map may be noise.
#
# When do the hemispheres part?
# -----------------------------
# The lateralisation index compares the two hemispheres within each trial. The bands
# reach one standard error above and below the mean.

index = stb.oscillations.lateralization_index(power, ["C3", "CP3"], ["C4", "CP4"])

# sphinx_gallery_start_ignore
figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
for hand in ["left", "right"]:
    trials = index[hand].data[:, 0, 0]
    mean, sem = trials.mean(axis=0), trials.std(axis=0, ddof=1) / np.sqrt(len(trials))
    ax.plot(index.times, mean, label=f"Imagined {hand} fist")
    ax.fill_between(index.times, mean - sem, mean + sem, alpha=0.25)
ax.axvline(0, color="0.5", lw=1)
ax.set(xlabel="Time from the cue (s)", ylabel="(L - R) / (L + R)")
legend = ax.legend(frameon=False)
# sphinx_gallery_end_ignore

# %%
# After the cue the index is mostly higher for the left fist, as it should be. The
# curves lie as far apart before the cue, which again shows how large the noise is.
#
# Can single trials be told apart?
# --------------------------------
# Each run is held out in turn. All methods get the same band, times and 21 channels
# over motor cortex. We fixed these beforehand: with 45 trials, trying settings until
# one works would find a good score in noise.

motor = [row + column for row in ("FC", "C", "CP") for column in "531z246"]
trials = epochs.copy().pick(motor).crop(0.5, 3.5)
true = trials.events[:, 2]

result = stb.stats.decode_direction(trials, true, fmin=8, fmax=30, groups=runs)
tangent = stb.stats.decode_direction(
    trials, true, features="covariance", fmin=8, fmax=30, groups=runs
)
predictions = {"Band power": result.predicted, "Covariance": tangent.predicted}
csp = make_pipeline(CSP(4, reg="oas"), LinearDiscriminantAnalysis())
predictions["MNE's CSP"] = cross_val_predict(
    csp, trials.get_data(), true, groups=runs, cv=LeaveOneGroupOut()
)
print(stb.stats.mcnemar_test(true, result.predicted, tangent.predicted))

# sphinx_gallery_start_ignore
figure, ax = plt.subplots(figsize=(6, 2.4), layout="constrained")
for name, predicted in predictions.items():
    test = binomtest(int(np.sum(predicted == true)), len(true))
    ax.plot(test.proportion_ci(), [name, name], color="C0")
    ax.plot(test.statistic, name, "o", color="C0")
ax.axvline(0.5, color="0.5", ls="--")
ax.margins(y=0.3)
labels = ax.set(xlabel="Accuracy on held-out runs, with 95% interval", xlim=(0.4, 1))
# sphinx_gallery_end_ignore

# %%
# Band power comes last. ``features="covariance"`` and CSP also use how channels covary,
# which separates sources that overlap on the scalp. But the intervals are some 25 to 30
# points wide: 45 trials of one person are too few to rank these methods firmly.
