"""
Five functions, from epochs to sources
======================================

Five functions take you from MNE's ``Epochs`` to the size of a component in each trial,
its map on the scalp, its source, and that source's time course. We chain them on one
person, who pressed a button whenever a square appeared. Each square evokes a P3, the
large positive wave after a target.
"""

# %%
# Epochs
# ------
# This is plain MNE. We cut an epoch around each square, and for comparison one in the
# wait before it, when nothing happens. Epochs with large artefacts are dropped.

import mne
import numpy as np
from template_head import plot_map, view

import mne_stbeamformer as stb

mne.set_log_level("warning")
folder = stb.datasets.find_recording("target_detection", stand_in=True)
raw = mne.io.read_raw(folder / "sub-01_raw.fif", preload=True)
raw.pick("eeg").filter(0.5, 30)
squares, _ = mne.events_from_annotations(raw, {"square": 1})
waits = squares + [-round(raw.info["sfreq"]), 0, 1]
events = np.unique(np.vstack([squares, waits]), axis=0)
epochs = mne.Epochs(
    raw,
    events,
    {"square": 1, "wait": 2},
    -0.2,
    0.7,
    reject={"eeg": 200e-6},
    preload=True,
)

# %%
# 1. A filter for the component
# -----------------------------
# A *template* is the component's shape over electrodes and time. ``make_st_lcmv``
# builds the filter that passes this shape and as little else as it can. We take both
# from the first half of the session, and measure the second half: a template that has
# seen a trial would find itself in that trial's noise.

earlier, later = epochs[: len(epochs) // 2], epochs[len(epochs) // 2 :]
contrast, window = ("square", "wait"), {"tmin": 0.3, "tmax": 0.5}
template = stb.make_template(earlier, contrast=contrast, roi="Pz", **window)
figure = template.plot_topomap([0.35, 0.4, 0.45], size=1.5)
filters = stb.make_st_lcmv(earlier, template)

# %%
# 2. The component in each trial
# ------------------------------
# ``apply_st_lcmv`` gives one number per epoch. A flat trial gives 0, and one that
# holds the template gives 1. A learned template is partly noise, so new trials read
# less than that.

component = stb.apply_st_lcmv(later, filters)
for name in contrast:
    values = component[name].get_data().ravel()
    print(f"{name}: {values.mean():+.2f} ± {values.std():.2f} templates")

# %%
# 3. Its map on the scalp
# -----------------------
# A filter's weights are hard to read, because they also cancel noise.
# ``sensor_projection`` shows what the filter has picked up: how each electrode changes
# with the component. It is an ``Evoked``.

projection = stb.sensor_projection(later, component)
figure = projection.plot_topomap([0.1, 0.3, 0.4, 0.6], size=1.3)

# %%
# 4. Its source
# -------------
# A *forward model* holds the map that a source at each place would give. This person
# has no MRI, so we take a template head that conducts like a sphere.
# ``task_specific_inverse`` finds the few dipoles that differ between the conditions.
# :download:`template_head.py <../../tutorials/template_head.py>` draws them.

forward = stb.template_forward(epochs.info)
stcs, model = stb.task_specific_inverse(
    epochs, forward, contrast, return_model=True, **window
)
response = model.apply(epochs["square"].average())
figure = view(1e9 * response, forward)

# %%
# MNE's viewer shows their estimate for the average square, in nA·m. The P3 arises in
# wide patches of cortex, and 30 electrodes cannot tell those from a deep dipole, so
# take the place as their centre. Some dipole is found even in noise: ``score`` tests
# whether these tell the conditions apart in trials that they were not fitted on.

print(model.score(epochs, contrast, rng=0))

# %%
# 5. The time course at every place
# ---------------------------------
# ``dynamic_beamformer`` needs no conditions. It estimates each place's activity in each
# trial, and removes the frequencies that do not belong to it. That helps most for a
# rhythm. The map shows the share of the noise that it removed.

stcs, dynamics = stb.dynamic_beamformer(epochs, forward, return_model=True)
print(dynamics)
removed = dynamics.get_map("noise_removed")
best = removed.data.argmax()
frequency = dynamics.get_map("frequency").data[best, 0]
print(f"Its best source has a rhythm of {frequency:.0f} Hz.")
plot_map(removed.data, forward, "Share of the noise removed")

# %%
# Here is the spectrum at that place, with the part that was kept.

figure = dynamics.plot(best)

# %%
# For a group, :doc:`plot_11_study` does the first three steps in one call, and
# :doc:`plot_42_amplitudes_to_sources` the fourth.
