"""
Where does a study's component come from?
=========================================

Twenty people saw two pictures in a row. About 250 ms after the second, the voltage at
the back of the head is more positive if the two differ. We measure that component, and
ask which sources give it: in the group, and in one person.
"""

# %%
# The study
# ---------
# This is the study of :doc:`plot_11_study`. Its template is the component's map.

from template_head import places, plot_map, view

import mne

import mne_stbeamformer as stb

mne.set_log_level("warning")
folder = stb.datasets.find_recording("picture_matching")
roi = ["P7", "P8", "PO7", "PO8"]
study = stb.fit_study(
    folder, contrast=("nomatch", "match"), tmin=0.2, tmax=0.34, roi=roi
)
figure = study.template.plot_topomap([0.22, 0.26, 0.3], size=1.5)

# %%
stc, forward = study.sources(return_forward=True)
sizes = 1e9 * stc.data.max(axis=1)
strong = sizes > sizes.max() / 5
plot_map(sizes, forward, "nomatch - match (nA·m)", strong)
for place, size in zip(places(forward)[strong].round(), sizes[strong], strict=True):
    print(f"{size:.0f} nA·m at MNI {place}")
figure = view(1e9 * stc, forward)
spread = study.sources(forward, method="minimum-norm")
figure = view(1e9 * spread, forward)
own = study.sources(forward, subject=[*study.templates][0])
plot_map(own.data.max(axis=1), forward, "one")
