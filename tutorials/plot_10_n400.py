"""
How large is the N400 in each trial?
====================================

A word that is unrelated to the one before it evokes a larger N400. We measure that
component in each of 200 trials, and compare the result with the usual window mean.

Marijn van Vliet recorded these data. They are downloaded the first time (1.6 MB).
"""

# %%
# The recording
# -------------
# The averages differ around 0.4 s, but single trials are several times as noisy.

import mne

import mne_stbeamformer as stb

mne.set_log_level("warning")
epochs = stb.datasets.n400()
figures = mne.viz.plot_compare_evokeds(
    {name: epochs[name].average() for name in ("related", "unrelated")},
    picks="Pz",
    linestyles=["solid", "dashed"],
    show_sensors=False,
)

# %%
# One number per trial
# --------------------
# Name the contrast, and say roughly when and where the component peaks. Each trial is
# scored by a filter that was learned from the other trials.

n400 = {
    "contrast": ("unrelated", "related"),
    "tmin": 0.3,
    "tmax": 0.5,
    "roi": ["CP5", "CP6", "P3", "Pz", "P4", "PO3", "PO4"],
}
table = stb.compute_amplitudes(epochs, **n400)
table[["cue", "association", "condition", "amplitude", "amplitude_se"]].head()

# %%
# An amplitude of 1 is one more template than the mean trial holds, so a larger N400 is
# positive. ``peak_amplitude`` is the same in volts, where it is negative.

figure = stb.viz.plot_amplitudes(table)

# %%
# Sorted by amplitude, the trials show the component growing.

figure = stb.viz.plot_sorted_trials(epochs, table["amplitude"], n400["roi"])

# %%
# Is it better than the window mean?
# ----------------------------------

figure = stb.viz.plot_roc(table)
stb.stats.measurement_quality(table)[["auc", "effect_size", "trials_for_power"]]

# %%
# What does the filter do?
# ------------------------
# The template is the shape that is measured. The weights pass it, and cancel as much
# noise as they can, so only the template tells where the component lies.

template = stb.make_template(epochs, **n400)
filters = stb.make_st_lcmv(epochs, template)
figure = filters.plot()

# %%
# This filter has seen all labels. Keep it for new trials: ``stb.apply_st_lcmv`` would
# warn if we gave it these.
#
# Is the effect real?
# -------------------
# The template came from the contrast that we want to test, so a t-test would reject too
# often. The permutation test learns it again for every shuffle of the labels.

stb.stats.permutation_test(epochs, **n400, rng=0)
