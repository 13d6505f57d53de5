"""
Which source follows the task?
==============================

A source estimate says where in the brain the signal at the sensors comes from. The
usual one, the minimum norm, blurs every source. If we also know what the person was
doing at each moment (the *design*), we can look for the few sources that follow it. We
try this on a source that we have planted, see how it can mislead, and then localise a
real visual response.
"""

# %%
# Sensors and head
# ----------------
# The MEG sensors and their noise are those of MNE's sample recording. A *forward model*
# holds the field that a source at each place would give. Ours is a template head,
# and :download:`template_head.py <../../tutorials/template_head.py>` draws on it.

import matplotlib.pyplot as plt
import mne
import numpy as np
from template_head import places, plot_map

import mne_stbeamformer as stb

mne.set_log_level("warning")
folder = stb.datasets.find_recording("meg_sample", stand_in=True)
visual = mne.read_evokeds(folder / "sample-ave.fif.gz", "Right visual", (None, 0))
noise_cov = mne.read_cov(folder / "sample-cov.fif")
forward = stb.template_forward(visual.pick("grad").info)

# %%
# A source that follows a stimulus
# --------------------------------
# One dipole in the left parietal lobe follows a slowly changing stimulus, by 5 nA·m per
# unit. Activity everywhere else, and sensor noise, bury it.

rng = np.random.default_rng(0)
taper = np.hanning(120) / np.linalg.norm(np.hanning(120))
design, unrelated = (np.convolve(x, taper, "same") for x in rng.normal(size=(2, 6000)))
true = np.linalg.norm(places(forward) - [-40, -50, 45], axis=1).argmin()
moments = rng.normal(0, 0.3e-9, (forward["nsource"], 3, 6000))
moments[true, 1] += 5e-9 * design
raw = mne.io.RawArray(forward["sol"]["data"] @ moments.reshape(-1, 6000), visual.info)
raw = mne.simulation.add_noise(raw, noise_cov, random_state=1)

# %%
# With and without the design
# ---------------------------
# ``get_effect`` gives each source's slope on the design. With ``method="pinv"``, the
# minimum norm, that slope is spread thinly and drawn towards the sensors.

settings = {"noise_cov": noise_cov, "return_model": True}
_, plain = stb.task_specific_inverse(raw, forward, design, method="pinv", **settings)
plot_map(1e9 * plain.get_effect().data, forward, "Minimum norm: slope (nA·m)")

# %%
# The default method gathers the effect in one place, near its true size.

stc, model = stb.task_specific_inverse(raw, forward, design, **settings)
plot_map(1e9 * model.get_effect().data, forward, "Task-specific: slope (nA·m)")
found = places(forward)[model.get_effect().data.argmax()]
print(f"{np.linalg.norm(found - places(forward)[true]):.0f} mm from the true place")

# %%
# Is the source real?
# -------------------
# The method finds a source for any design, even one that has nothing to do with the
# brain. ``score`` tells the two apart. It fits on the first half, predicts the second
# half's design from the sensors alone, and compares with designs shifted in time.

_, spurious = stb.task_specific_inverse(raw, forward, unrelated, **settings)
scores = {
    "True design": model.score(raw, design, rng=0),
    "Unrelated design": spurious.score(raw, unrelated, rng=0),
}
# sphinx_gallery_start_ignore
_, axes = plt.subplots(1, 2, sharex=True, figsize=(6.4, 2.8), layout="constrained")
for ax, (name, result) in zip(axes, scores.items(), strict=True):
    ax.hist(result.null_distribution, 30, color="#777777", label="shifted")
    ax.axvline(result.score, color="#D55E00", label="as given")
    ax.set(title=f"{name}: p = {result.pvalue:.2g}", xlabel="Held-out correlation")
axes[0].set_ylabel("Shifts")
legend = axes[1].legend()
# sphinx_gallery_end_ignore

# %%
# A real response
# ---------------
# This is an average of six checkerboards in the right visual field. The design says
# only when we expect the response: a bump around 90 ms. It comes out at the back of the
# left hemisphere.

bump = np.exp(-0.5 * ((visual.times - 0.09) / 0.015) ** 2)
_, model = stb.task_specific_inverse(visual, forward, bump, tmax=0.13, **settings)
plot_map(1e9 * model.get_effect().data, forward, "Right visual field (nA·m)")
