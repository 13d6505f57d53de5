"""
How much of the P3 belongs to the button press?
===============================================

A press comes about 400 ms after its target, just when the P3 peaks. An average that is
locked to the target thus holds both responses. We take them apart.

The recording is EEGLAB's sample (Makeig et al., 1999): one person presses a button
whenever a square appears.
"""

# %%
# The overlap
# -----------
# Each row of the image is a trial at Pz, and the dots are its press. The positive
# wave lies around the dots, so it could belong to either event.

import matplotlib.pyplot as plt
import mne

import mne_stbeamformer as stb

mne.set_log_level("warning")
folder = stb.datasets.find_recording("target_detection", stand_in=True)
raw = mne.io.read_raw(folder / "sub-01_raw.fif", preload=True).filter(0.5, 20)
events, event_id = mne.events_from_annotations(raw)
metadata, events, event_id = mne.epochs.make_metadata(
    events, event_id, 0, 1, raw.info["sfreq"], row_events="square"
)
epochs = mne.Epochs(raw, events, event_id, -0.2, 0.9, metadata=metadata, preload=True)
figure = stb.viz.plot_sorted_trials(epochs["rt > 0"], "rt", "Pz", marks="rt")

# %%
# Two responses
# -------------
# ``locked`` says that a press follows each square after the time in the column ``rt``.
# Each response gets a span, and the press's begins before the press itself.

responses = stb.deconvolve(
    epochs,
    locked={"press": "rt"},
    tmin=dict(square=-0.2, press=-0.3),
    tmax=dict(square=0.9, press=0.3),
)
responses

# %%
# The regression ERPs are the responses to each event alone. Their bands are 95%
# intervals. The plain averages, in grey, each hold the other response too.

plain = {
    "square": epochs.average(),
    "press": stb.realign(epochs["rt < 0.6"], "rt", tmin=-0.3, tmax=0.29).average(),
}
figure, axes = plt.subplots(
    1, 2, figsize=(8, 3.4), sharey=True, width_ratios=[11, 6], layout="constrained"
)
for ax, (name, evoked) in zip(axes, responses.evokeds.items(), strict=True):
    wave = evoked.get_data("Pz", units="uV")[0]
    reach = 1.96 * responses.standard_errors[name].get_data("Pz", units="uV")[0]
    average = plain[name].get_data("Pz", units="uV")[0]
    ax.plot(plain[name].times, average, c="0.5", label="Plain average")
    ax.plot(evoked.times, wave, label="Regression ERP")
    ax.fill_between(evoked.times, wave - reach, wave + reach, alpha=0.25, fc="C0")
    ax.axhline(0, c="k", lw=0.5)
    ax.set(xlabel=f"Time from the {name} (s)")
axes[0].set_ylabel("Pz (µV)")
legend = axes[0].legend(loc="upper left")

# %%
# The average around the press has a large peak, but nearly all of it is the square's
# response. The bands are wide, because these reaction times vary little, and only that
# variation tells the two responses apart.
#
# Trials without the press
# ------------------------
# ``get_epochs`` subtracts the press's response from each trial, at that trial's own
# reaction time. The result is ordinary Epochs, for MNE's plots and for ``fit_study``.
# Here the P3 stays nearly as it was.

trials = responses.get_epochs("square")
figure = stb.viz.plot_sorted_trials(trials["rt > 0"], "rt", "Pz", marks="rt")

# %%
# An amplitude for each trial
# ---------------------------
# ``fit_study`` takes these trials like any others. Any regression ERP can be its
# template, so we measure the square's own response, and ask how its size goes with the
# reaction time. An ``absolute_amplitude`` of 1 is as large as the template.

study = stb.fit_study(
    trials["rt > 0"],
    responses.evokeds["square"],
    contrast="rt",
    tmin=0.3,
    tmax=0.5,
    roi="Pz",
)
ax = study.table.plot.scatter("rt", "absolute_amplitude", figsize=(5, 3.6))
labels = ax.set(xlabel="Reaction time (s)", ylabel="P3 (templates)")
ax.figure.set_layout_engine("constrained")

# %%
# Corrected trials can be tested over people, but not over one person's trials.
#
# The model takes each response to have a fixed shape. A process that lasts from the
# square to the press fits neither, and is split between them, so this does not prove
# that the P3 ignores the response. :doc:`/methods/overlap` says more, also on which
# tests are valid for corrected trials.
