"""
Where is the alpha rhythm, and what does it do from moment to moment?
=====================================================================

A beamformer estimates the time course at one place in the brain, with a weighted sum of
the sensors that suppresses all other places as well as it can. Some noise remains. The
dynamic beamformer also learns which frequencies belong to the source, and removes the
rest. Here it recovers the alpha rhythm of a person who has closed their eyes.
"""

# %%
# Eyes closed, eyes open
# ----------------------
# We have a minute of each. The run with open eyes has little alpha, so it can stand for
# the noise. Both are filtered alike. The head is a template, and
# :download:`template_head.py <../../tutorials/template_head.py>` draws on it.

import matplotlib.pyplot as plt
import mne
import numpy as np
from template_head import plot_map

import mne_stbeamformer as stb

mne.set_log_level("warning")
folder = stb.datasets.find_recording("motor_imagery", stand_in=True)


def read(run):
    raw = mne.io.read_raw(*folder.glob(f"S001R{run:02}*"), preload=True)
    mne.datasets.eegbci.standardize(raw)
    raw.set_montage("colin27_1005").crop(0, 59)
    return raw.filter(1, 40).set_eeg_reference()


eyes_open, eyes_closed = read(1), read(2)
forward = stb.template_forward(eyes_closed.info)

# %%
# Where the rhythm is
# -------------------
# The model holds several maps. ``"snr"`` is the variance that closing the eyes adds,
# over that of the noise. It is greatest at the back of the head.

stc, model = stb.dynamic_beamformer(
    eyes_closed, forward, noise=eyes_open, return_model=True
)
snr = model.get_map("snr").data[:, 0]
plot_map(snr, forward, "Source variance ÷ noise variance")

# %%
# What was kept
# -------------
# At the peak, the plain beamformer (LCMV) puts out the blue spectrum. The dashed part
# of it is noise, and the shaded part is kept.

peak = snr.argmax()
figure = model.plot(peak)
frequency, width = (model.get_map(m).data[peak, 0] for m in ("frequency", "bandwidth"))
print(f"The rhythm is at {frequency:.1f} Hz, and {width:.1f} Hz wide.")

# %%
# Where a source's spectrum is like that of its noise, there is nothing to remove, and
# the estimate stays LCMV's. The map ``"noise_removed"`` says how much each place
# gained.

removed = model.get_map("noise_removed").data[:, 0]
print(
    f"{removed[peak]:.0%} at the peak, and {np.median(removed):.0%} at a typical place."
)

# %%
# Its time course
# ---------------
# ``model.weights`` are the plain beamformer's filters. The band is the estimate plus
# and minus one standard error.

shown = slice(1600, 2000)
plain = model.weights[peak] @ eyes_closed.get_data()[:, shown]
times, course = stc.times[shown], stc.data[peak, shown]
error = model.get_map("standard_error").data[peak, 0]

# sphinx_gallery_start_ignore
_, ax = plt.subplots(figsize=(7, 2.8), layout="constrained")
ax.plot(times, 1e6 * plain, "#777777", lw=0.8, label="LCMV")
ax.plot(times, 1e6 * course, "#D55E00", lw=1.2, label="Dynamic")
ax.fill_between(
    times, 1e6 * (course - error), 1e6 * (course + error), color="#D55E0044"
)
ax.set(xlabel="Time (s)", ylabel="Output of the filter (µV)")
legend = ax.legend(ncols=2, loc="upper right")
# sphinx_gallery_end_ignore

# %%
# Can we trust it?
# ----------------
# Nobody knows this person's true alpha. So we plant an upright dipole with a beta
# rhythm of 40 nA·m in another run, and look for that. With ``weight_norm=None`` the
# estimates are in A·m. The causal filter uses past samples only, as you would to time
# an onset.

raw = read(4)
truth = np.random.default_rng(0).normal(size=raw.n_times)
truth = mne.filter.filter_data(truth, 160, 18, 22, method="iir")
truth *= 40e-9 / truth.std()
field = forward["sol"]["data"][:, 3 * peak + 2]
raw = mne.io.RawArray(raw.get_data() + np.outer(field, truth), raw.info)

stc, model = stb.dynamic_beamformer(
    raw,
    forward,
    noise=eyes_open,
    pick_ori="vector",
    weight_norm=None,
    return_model=True,
)
estimates = {
    "LCMV": model.weights[3 * peak + 2] @ raw.get_data(),
    "Dynamic, causal": model.apply(raw, causal=True).data[peak, 2],
    "Dynamic": stc.data[peak, 2],
}
# sphinx_gallery_start_ignore
figure, axes = plt.subplots(3, sharex=True, sharey=True, layout="constrained")
for ax, (name, estimate) in zip(axes, estimates.items(), strict=True):
    ax.plot(raw.times[:200], 1e9 * estimate[:200], "#0072B2", lw=1, label="estimate")
    ax.plot(raw.times[:200], 1e9 * truth[:200], "#D55E00", lw=1, label="truth")
    error = np.var(estimate - truth) / np.var(truth)
    ax.set_title(f"{name}: squared error {error:.0%} of the source's variance")
axes[0].legend(ncols=2, loc="upper right")
axes[2].set_xlabel("Time (s)")
label = figure.supylabel("Moment (nA·m)")
# sphinx_gallery_end_ignore
