"""
Which source follows the task?
==============================

A minimum-norm estimate blurs every source, because it knows only the sensors. If we
also know what the person was doing, we can ask for sources that explain the sensors
*and* follow that design. We try this on a simulation with a known answer, see how it
can mislead, and then localise a real visual response.
"""

# %%
# A head model for real sensors
# -----------------------------
# The gradiometers, their place around the head and their noise come from the MNE sample
# recording. That copy has no MRI, so we use a template: the inner skull that ships with
# MNE, and nilearn's MNI152 image on the grid that FreeSurfer would give it. A sphere
# does for the conductor, since MEG hardly depends on its shape.

from importlib.resources import files
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import mne
import nibabel
import numpy as np
from nilearn import datasets, image

import mne_stbeamformer as stb

mne.set_log_level("warning")
plt.rcParams["savefig.bbox"] = "tight"
folder = stb.datasets.find_recording("meg_sample")
visual = mne.read_evokeds(folder / "sample-ave.fif.gz", "Right visual", (None, 0))
visual.pick("grad")
noise_cov = mne.read_cov(folder / "sample-cov.fif")

grid = np.array([[-2, 0, 0, 128], [0, 0, 2, -128], [0, -2, 0, 128], [0, 0, 0, 1.0]])
mri = image.resample_img(datasets.load_mni152_template(), grid, (128, 128, 128))
skull = files("mne") / "data" / "fsaverage" / "fsaverage-inner_skull-bem.fif"
with TemporaryDirectory() as scratch:
    nibabel.save(mri, fname := f"{scratch}/T1.mgz")
    src = mne.setup_volume_source_space(
        "fsaverage",
        10.0,
        fname,
        bem=skull,
        subjects_dir=scratch,
        add_interpolator=False,
    )
head = mne.make_sphere_model((0.0, 0.01, 0.05), None)
forward = mne.make_forward_solution(visual.info, "fsaverage", src, head)


def draw(stc, title, **where):
    """Show an estimate in nA·m with MNE's volume viewer."""
    stc = stc * 1e9
    limits = {"kind": "value", "lims": stc.data.max() * np.array([0.3, 0.5, 1])}
    figure = stc.plot(src, bg_img=mri, clim=limits, show=False, **where)
    figure.suptitle(f"{title} (nA·m)")
    figure.axes[1].set_ylabel("Moment (nA·m)")
    figure.draw_without_rendering()
    # A map has no time course to show below it.
    figure.set_layout_engine("none")
    figure.axes[1].set_visible(len(stc.times) > 1)


# %%
# A source that follows a design
# ------------------------------
# One dipole in the left parietal lobe follows a slowly changing stimulus. Activity
# everywhere else, and noise with the recording's own covariance, bury it.

rng = np.random.default_rng(0)
n_times = 6000
taper = np.hanning(120)
design, unrelated = (
    np.convolve(rng.standard_normal(n_times), taper / np.linalg.norm(taper), "same")
    for _ in range(2)
)
place = src[0]["rr"][src[0]["vertno"]]
true = np.linalg.norm(place - [-0.04, -0.05, 0.045], axis=1).argmin()
moments = 0.3e-9 * rng.standard_normal((3 * forward["nsource"], n_times))
moments[3 * true + 1] += 5e-9 * design
raw = mne.io.RawArray(forward["sol"]["data"] @ moments, visual.info)
mne.simulation.add_noise(raw, noise_cov, random_state=1)

strongest = np.abs(forward["sol"]["data"][:, 3 * true + 1]).argmax()
_, (above, below) = plt.subplots(
    2, sharex=True, figsize=(6.4, 3.6), layout="constrained"
)
above.plot(raw.times, design, "#D55E00")
above.set(ylabel="Design")
below.plot(raw.times, raw.get_data(strongest, units="fT/cm")[0], "#0072B2", lw=0.3)
below.set(xlabel="Time (s)", ylabel="Best sensor (fT/cm)")

# %%
# With and without the design
# ---------------------------
# ``method="pinv"`` is the minimum norm. Its slope on the design is spread thinly, and
# drawn towards the sensors.

_, plain = stb.task_specific_inverse(
    raw, forward, design, method="pinv", noise_cov=noise_cov, return_model=True
)
draw(plain.get_effect(), "Minimum norm: slope on the design")

# %%
# The default method gathers the effect in one place, near its true size of 5 nA·m.

stc, model = stb.task_specific_inverse(
    raw, forward, design, noise_cov=noise_cov, return_model=True
)
draw(model.get_effect(), "Task-specific: slope on the design")
for name, fitted in {"Minimum norm": plain, "Task-specific": model}.items():
    peak = fitted.get_effect().data.argmax()
    print(f"{name}: {1e3 * np.linalg.norm(place[peak] - place[true]):.0f} mm off")

# %%
# A finding, or paint?
# --------------------
# The estimate contains the design, so a design that has nothing to do with the brain
# gets a source too. ``score`` tells the two apart. It fits on the first half, predicts
# the second half's design from the sensors alone, and compares with shifted designs.

_, painted = stb.task_specific_inverse(
    raw, forward, unrelated, noise_cov=noise_cov, return_model=True
)
scores = {
    "True design": model.score(raw, design, rng=0),
    "Unrelated design": painted.score(raw, unrelated, rng=0),
}
_, axes = plt.subplots(
    1, 2, sharex=True, sharey=True, figsize=(6.4, 2.8), layout="constrained"
)
for ax, (name, result) in zip(axes, scores.items(), strict=True):
    ax.hist(result.null_scores, 30, color="#777777", label="shifted")
    ax.axvline(result.score, color="#D55E00", label="as given")
    ax.set(title=f"{name}: p = {result.pvalue:.2g}", xlabel="Held-out correlation")
axes[0].set_ylabel("Shifts")
axes[1].legend()

# %%
# A real response
# ---------------
# This is an average of six checkerboards in the right visual field. The design says
# only when we expect the response: a bump around 90 ms. It comes out at the back of the
# left hemisphere. The time course is the design's own, so read only place and size.

bump = np.exp(-0.5 * ((visual.times - 0.09) / 0.015) ** 2)
stc = stb.task_specific_inverse(visual, forward, bump, noise_cov=noise_cov, tmax=0.13)
draw(stc, "Right visual field", initial_time=0.09)
