"""
What is a noisy source doing, moment by moment?
===============================================

A beamformer treats each sample as new, so sensor noise passes straight into its output.
The dynamic beamformer learns how smoothly each source changes, and removes the noise
that does not fit. We recover a known time course, map the fitted dynamics, clean a real
response, and follow attention through the amplitude of the alpha rhythm.
"""

# %%
# Sensors, noise and a template head
# ----------------------------------
# As in the tutorial on task-specific sources, the MEG geometry and the noise covariance
# are those of the MNE sample recording, and the anatomy is a template.

from importlib.resources import files
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np
from nilearn.datasets import load_mni152_template
from nilearn.image import resample_img
from scipy.signal import lfilter

import mne_stbeamformer as stb

plt.rc("savefig", bbox="tight")
mne.set_log_level("warning")
sample = stb.datasets.find_recording("meg_sample")
noise_cov = mne.read_cov(sample / "sample-cov.fif")
evoked = mne.read_evokeds(sample / "sample-ave.fif.gz", "Right visual", (None, 0))
# The recording was low-passed at 172 Hz. At this rate, its noise fills the whole band.
evoked.pick("grad").resample(300)

freesurfer_grid = [[-2, 0, 0, 128], [0, 0, 2, -128], [0, -2, 0, 128], [0, 0, 0, 1]]
anatomy = resample_img(load_mni152_template(), np.array(freesurfer_grid), (128,) * 3)
surfaces = files("mne").joinpath("data/fsaverage/fsaverage-inner_skull-bem.fif")
sphere = mne.make_sphere_model((0.0, 0.01, 0.05), head_radius=None)
with TemporaryDirectory() as subjects_dir:
    nibabel.save(anatomy, t1 := f"{subjects_dir}/T1.mgz")
    src = mne.setup_volume_source_space(
        "fsaverage",
        10,
        t1,
        bem=surfaces,
        subjects_dir=subjects_dir,
        add_interpolator=False,
    )
forward = mne.make_forward_solution(evoked.info, "fsaverage", src, sphere)


def show_map(stc, label, title):
    """Draw the strongest part of a map with MNE's volume viewer."""
    clim = {"kind": "value", "lims": np.array([0.4, 0.6, 1]) * stc.data.max()}
    figure = stc.plot(src, bg_img=anatomy, clim=clim, show=False)
    course = figure.axes[1]
    course.set_ylabel(label)
    figure.suptitle(f"{title}: {label.lower()}")
    if stc.shape[1] == 1:
        figure.draw_without_rendering()
        figure.set_layout_engine("none")
        course.set_visible(False)


# %%
# A smooth source in noise
# ------------------------
# With ``weight_norm=None`` the estimates are in A·m, so we can lay them over the truth.
# The model's ``weights`` are the LCMV filters that the smoother starts from. The causal
# filter uses only the past, as a real-time system must. The dipole points along y.

shocks = np.random.default_rng(0).standard_normal(9000)
course = 10e-9 * lfilter([np.sqrt(1 - 0.97**2)], [1, -0.97], shocks)
true = np.linalg.norm(forward["source_rr"] - [0.05, 0.01, 0.08], axis=1).argmin()
raw = mne.io.RawArray(
    np.outer(forward["sol"]["data"][:, 3 * true + 1], course), evoked.info
)
mne.simulation.add_noise(raw, noise_cov, random_state=1)

settings = {"noise_cov": noise_cov, "return_model": True}
stc, model = stb.dynamic_beamformer(
    raw, forward, weight_norm=None, pick_ori="vector", **settings
)
estimates = {
    "LCMV": model.weights[3 * true + 1] @ raw.get_data(),
    "Causal filter": model.apply(raw, causal=True).data[true, 1],
    "Smoother": stc.data[true, 1],
}
figure, axes = plt.subplots(3, sharex=True, sharey=True, layout="constrained")
for ax, (name, estimate) in zip(axes, estimates.items(), strict=True):
    ax.plot(raw.times[:600], 1e9 * estimate[:600], "#0072B2", lw=1, label="estimate")
    ax.plot(raw.times[:600], 1e9 * course[:600], "#D55E00", lw=1, label="truth")
    error = np.var(estimate - course) / np.var(course)
    ax.set_title(f"{name}: squared error {error:.0%} of the source's variance")
axes[2].legend(ncols=2, loc="lower right")
axes[2].set_xlabel("Time (s)")
figure.supylabel("Moment (nA·m)")

# %%
# The fitted dynamics, as a map
# -----------------------------
# Each parameter is a source estimate. The ratio of smooth to white variance has no
# unit, so unlike the moment it does not grow with depth.

show_map(model.get_map("snr"), "Source / noise variance", "Where activity is smooth")
print(f"AR coefficient there: {model.get_map('ar_coefficient').data[true, 0]:.3f}")

# %%
# A real response
# ---------------
# Six trials of a checkerboard in the right visual field. The average has about as many
# samples as channels, too few for a covariance, so we add that of its noise. A
# template head fits this person loosely, and a sharp filter would cancel the response,
# so we regularise heavily.

data_cov = mne.pick_channels_cov(noise_cov, evoked.ch_names, exclude=[])
data_cov["data"] = np.cov(evoked.data) + data_cov.data / evoked.nave
stc, _ = stb.dynamic_beamformer(evoked, forward, data_cov=data_cov, reg=2, **settings)
show_map(abs(stc).crop(-0.1, 0.25), "Noise deviations", "Right visual field")

# %%
# Alpha amplitude in source space
# -------------------------------
# Power is not linear in the sources, so it cannot be inverted. ``demodulate`` gives an
# amplitude that can. Here a simulated person covertly follows a circling target. We fit
# everything on the first three runs, and decode the direction in the fourth.
# Expect gaps: sources that keep no steady phase to the reference stay unseen.

raw, truth = stb.simulation.simulate_rotating_attention(
    4, 200, modulation=0.8, forward=forward, rng=0
)
alpha = stb.oscillations.demodulate(raw, 10, step=0.25)
angle, run = truth.angle[::25], truth.run[::25]
known = run < 3
training = alpha.copy().crop(tmax=alpha.times[known][-1])
_, model = stb.dynamic_beamformer(training, forward, return_model=True)
sources = model.apply(alpha).data.T

direction = np.column_stack([np.cos(angle), np.sin(angle)])
links = np.corrcoef(direction[known].T, sources[known].T)[:2, 2:]
best = sources[:, np.argsort(-np.hypot(*links))[:300]]
decoder = stb.decoding.LDSDecoder().fit(best[known], direction[known], run[known])
cosine, sine = decoder.predict(best[~known]).T

_, ax = plt.subplots(figsize=(6.4, 3.2), layout="constrained")
for values, label, color in [
    (angle[~known], "target", "#D55E00"),
    (np.arctan2(sine, cosine), "decoded", "#0072B2"),
]:
    ax.plot(
        alpha.times[~known], np.rad2deg(values) % 360, ".", ms=3, c=color, label=label
    )
ax.set(xlabel="Time (s)", ylabel="Direction (°)", yticks=range(0, 361, 90))
ax.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), markerscale=3)
