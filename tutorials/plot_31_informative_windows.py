"""
In which windows do two conditions differ?
==========================================

The global field power of a difference wave says how far apart two conditions are at
each moment, over all channels. This tutorial finds the windows in which it is larger
than chance allows, and builds a classifier from them. It ends with a whole group.

The recording is from the game Brain Invaders (GIPSA-lab, doi:10.5281/zenodo.2649006,
CC BY 4.0). One flash in six is a target.
"""

# %%
# The difference wave
# -------------------

import warnings

import matplotlib.pyplot as plt
import mne
import numpy as np
from sklearn.metrics import RocCurveDisplay

import mne_stbeamformer as stb

mne.set_log_level("warning")
folder = stb.datasets.find_recording("p300_invaders", stand_in=True)
epochs = mne.read_epochs(folder / "sub-01-epo.fif")
contrast = ("target", "nontarget")
result = stb.find_field_power_windows(epochs, contrast, rng=0)
figure = result.difference.plot()

# %%
# The windows that pass
# ---------------------
# The threshold is the 95th percentile of the highest field power with permuted labels.
# Without an effect, one data set in twenty would show a window anywhere. For a
# recording with several runs, ``groups="run"`` permutes within each.

print(result)
figure = result.plot()

# %%
# When one channel drowns the rest
# --------------------------------
# That window lies at the very end of the epoch, and its map is mostly one channel. Cz
# is noisy in this recording, and it sets the threshold for all. ``whiten=True``
# measures each pattern of channels against its own variation over trials. It uses no
# labels, so the test stays valid. Decide on it before you look at your own results.

result = stb.find_field_power_windows(epochs, contrast, whiten=True, rng=0)
figure = result.plot()

# %%
# How stable are the windows?
# ---------------------------
# With ``cv=5``, the search is repeated five times, each time without a fifth of the
# trials. The strip shows what passes each time. A window that comes and goes rests on a
# few trials, or lies barely above the threshold. The five searches share most of their
# trials, so their agreement is no replication.

result = stb.find_field_power_windows(epochs, contrast, whiten=True, cv=5, rng=0)
print(result)
figure = result.plot()

# %%
# What no effect looks like
# -------------------------
# Two random halves of the non-targets should not differ. A warning says that no window
# passes, and the figure shows the highest peak in grey.

others = epochs["nontarget"]
half = np.random.default_rng(0).permutation(len(others)) % 2 == 0
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always")
    nothing = stb.find_field_power_windows(others, (half, ~half), whiten=True, rng=0)
print(*(warning.message for warning in caught))
figure = nothing.plot()

# %%
# One classifier for each window
# ------------------------------
# The ensemble finds its own windows in its training trials, here the first half of the
# recording. It adds weaker ones to those that pass, fits a sparse SVM to each, and
# gives the better ones a larger vote. The maps show which sensors each SVM relies on;
# the difference wave's maps, above, show where the activity is.

middle = len(epochs) // 2
is_target = epochs.events[:, 2] == epochs.event_id["target"]
labels = np.where(is_target, "target", "nontarget")
ensemble = stb.decoding.GFPEnsembleSVM(random_state=0)
ensemble.fit(epochs[:middle], labels[:middle])
figure = ensemble.plot()

# %%
# Does it hold in new trials?
# ---------------------------
# The bars above come from the trials that chose the windows, so they flatter. The
# second half of the recording gives a fair figure. The stLCMV classifier uses every
# sample, and is the better choice when accuracy is all that matters.

beamformer = stb.decoding.STLCMVClassifier().fit(epochs[:middle], labels[:middle])
figure, ax = plt.subplots(figsize=(4.6, 4.4), layout="constrained")
for name, model in [("Ensemble", ensemble), ("stLCMV", beamformer)]:
    scores = model.decision_function(epochs[middle:])
    RocCurveDisplay.from_predictions(is_target[middle:], scores, name=name, ax=ax)
labelled = ax.set(xlabel="False-positive rate", ylabel="True-positive rate")

# %%
# A whole group
# -------------
# Twenty people saw two pictures, which matched or did not (the UCI EEG Database, by
# Henri Begleiter). Given a folder, a list or a dict of people, the function takes the
# field power of their grand average. The threshold now comes from swapping the two
# conditions in some of the people, so a window passes only if people agree on its map.

people = stb.datasets.find_recording("picture_matching", stand_in=True)
contrast = ("nomatch", "match")
group = stb.find_field_power_windows(people, contrast, tmax=0.5, rng=0)
print(group)
figure = group.plot()

# %%
# ``group.people`` holds each person's own result. With some twenty trials in each
# condition, only part of the group shows a window alone.

passing = np.array([own.pvalues <= 0.05 for own in group.people.values()])
figure, ax = plt.subplots(figsize=(6, 3.2), layout="constrained")
ax.pcolormesh(group.times, 1 + np.arange(len(passing)), passing, cmap="Blues", vmin=0)
ax.locator_params("y", integer=True)
labelled = ax.set(xlabel="Time (s)", ylabel="Person", title="Times that pass")

# %%
# Az asks another question: can single trials be told apart, by whatever map each person
# has? It can pass where the grand average is flat. The group's discriminator then gives
# the mean map of a window. Its p-value holds only if that window was chosen beforehand.

options = dict(n_permutations=19, rng=0)
sliding = stb.compute_sliding_az(people, contrast, step=0.05, tmax=0.5, **options)
figure = sliding.plot()

found = stb.make_discriminator(people, contrast, tmin=0.22, tmax=0.26, **options)
print(found)
figure = found.plot()
