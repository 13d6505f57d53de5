"""
Where does a study's component come from?
=========================================

A study measures a component on the scalp. ``study.sources()`` asks which sources in the
brain give it. That needs a *forward model*, which holds the map that a source at each
place would give. If you have none, it takes a template head: a grid in the fsaverage
brain, in a head that conducts like a sphere. We try one person, and then a group.
"""

# %%
# One person's N400
# -----------------
# The N400 is a negative wave that is larger after a word that is unrelated to the one
# before. The electrodes need positions.

import warnings

import mne
from template_head import places, plot_map, view

import mne_stbeamformer as stb

mne.set_log_level("warning")
epochs = stb.datasets.n400(stand_in=True).set_montage("biosemi32")
roi = ["CP5", "CP6", "P3", "Pz", "P4", "PO3", "PO4"]
study = stb.fit_study(
    epochs, contrast=("unrelated", "related"), tmin=0.3, tmax=0.5, roi=roi
)
figure = study.template.plot_topomap(0.4, size=2.5)

# %%
# The result is an MNE source estimate of the contrast, in A·m, over the study's window.
# It holds the fewest dipoles that explain the map. The drawing functions are in
# :download:`template_head.py <../../tutorials/template_head.py>`.

stc, forward = study.sources(return_forward=True)
sizes = 1e9 * stc.data.max(axis=1)
strong = sizes > sizes.max() / 10
plot_map(sizes, forward, "Unrelated minus related (nA·m)", strong)
for place, size in zip(places(forward)[strong].round(), sizes[strong], strict=True):
    print(f"{size:.0f} nA·m at MNI {place}")

# %%
# The strongest dipole lies deep near the midline, and the N400 surely does not arise
# there. Wide patches of cortex in both hemispheres give the same broad map as one deep
# dipole, and no method can tell them apart with 32 electrodes. Places can be trusted
# for a focal response, such as that in :doc:`plot_40_task_specific_sources`.
#
# A group
# -------
# In :doc:`plot_11_study`, twenty people see two pictures in a row, and the back of the
# head is more positive if the two differ. The same call localises the group's effect,
# in which each person counts once. Here it gives a warning, which we print.

folder = stb.datasets.find_recording("picture_matching", stand_in=True)
roi = ["P7", "P8", "PO7", "PO8"]
study = stb.fit_study(
    folder, contrast=("nomatch", "match"), tmin=0.2, tmax=0.34, roi=roi
)
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", RuntimeWarning)
    stc, forward = study.sources(return_forward=True)
for warning in caught:
    print(warning.message)

# %%
# So we do not read those dipoles. ``method="pinv"`` gives the minimum norm, which
# assumes none. It blurs every source and draws it towards the electrodes, but leaves
# none out. MNE's viewer shows its peak, in nA·m, low on the side of the occipital lobe,
# where objects are recognised.

spread = study.sources(forward, method="pinv")
figure = view(1e9 * spread, forward)

# %%
# The whole brain shows why a few dipoles failed: there is as much at the front. These
# epochs were not cleaned, so the eyes may have a part in that.

plot_map(1e9 * spread.data.max(axis=1), forward, "Minimum norm (nA·m)")

# %%
# ``study.sources(subject=...)`` gives one person of the group, for whom you can pass a
# forward model from their own MRI.
#
# What may be tested
# ------------------
# These maps describe the component, and are no evidence for it: some dipole fits any
# map. ``study.test()`` says whether there is an effect.

print(study.test(rng=0))
