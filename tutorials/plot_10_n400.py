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
epochs = stb.datasets.n400(stand_in=True)
figures = mne.viz.plot_compare_evokeds(
    {name: epochs[name].average() for name in ("related", "unrelated")},
    picks="Pz",
    linestyles=["solid", "dashed"],
    show_sensors=False,
)

# %%
# One number per trial
# --------------------
# Name the contrast, and the window and sites of your window mean. From these, the
# component's shape over electrodes and time is learned: its *template*. A *filter* then
# weighs the electrodes and time points of a trial, to read how much of that shape it
# holds. Both are learned from other trials than the one that is measured.

n400 = {
    "contrast": ("unrelated", "related"),
    "tmin": 0.3,
    "tmax": 0.5,
    "roi": ["CP5", "CP6", "P3", "Pz", "P4", "PO3", "PO4"],
}
study = stb.fit_study(epochs, **n400)
table = study.table
table[["cue", "association", "condition", "amplitude", "window_amplitude"]].head()

# %%
# An amplitude of 0 is this person's mean trial. The unit is the template, so the two
# conditions lie roughly 1 apart, and a larger N400 is positive. ``window_amplitude`` is
# the same in volts, where a larger N400 is negative.

figure = stb.viz.plot_amplitudes(table)

# %%
# Sorted by amplitude, the trials show the component growing.

figure = stb.viz.plot_sorted_trials(epochs, table["amplitude"], n400["roi"])

# %%
# Is it better than the window mean?
# ----------------------------------
# The area under each curve (AUC) is the chance that an unrelated word has a larger N400
# than a related one. From 200 trials it is uncertain by about 0.07.

figure = stb.viz.plot_roc(table)
stb.stats.measurement_quality(table)[["auc", "effect_size", "trials_for_power"]]

# %%
# Is it the N400?
# ---------------
# The template should look like the difference wave, and leave little of it unexplained.

figure = study.plot()

# %%
# What does the filter do?
# ------------------------
# This call makes one filter from all trials. Its weights give the template its full
# size, and cancel as much noise as they can. So they look ragged, and only the template
# tells where the component lies.

filters = stb.make_st_lcmv(epochs, study)
figure = filters.plot()

# %%
# This filter has seen all labels. Keep it for new trials: ``stb.apply_st_lcmv`` would
# warn if we gave it these.
#
# Is the effect real?
# -------------------
# The template came from the contrast that we want to test, so a t-test would reject too
# often. The permutation test learns it again for every shuffle of the labels.

study.test(rng=0)
