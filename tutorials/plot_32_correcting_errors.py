"""
Can errors be detected, and undone?
===================================

Seeing an error evokes a response over the middle of the head, the error potential. If
it can be detected in single trials, an interface can undo the action that caused it.
Parra et al. (2002) proposed this. We try it, and check that it is not the eyes.

Six people watched an agent take steps towards a goal or away from it (Bartolomé,
Moreno, Navas and Vitali, ITBA). We take the person with the most trials. That recording
states no licence, so the manual shows a **simulated stand-in** for it. With your own
:doc:`copy </recordings>`, this code analyses the real one.
"""

# %%
# The error potential
# -------------------

import matplotlib.pyplot as plt
import mne
import numpy as np
from scipy.special import expit
from sklearn.metrics import roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_predict

import mne_stbeamformer as stb
from mne_stbeamformer.decoding import GFPEnsembleSVM, STLCMVClassifier

mne.set_log_level("warning")
folder = stb.datasets.find_recording("error_potentials", stand_in=True)
epochs = mne.read_epochs(folder / "sub-04-epo.fif")
contrast = ("error", "correct")
is_error = epochs.events[:, 2] == epochs.event_id["error"]
figures = mne.viz.plot_compare_evokeds(
    {name: list(epochs[name].iter_evoked()) for name in contrast},
    picks="Fz",
    linestyles=["solid", "dashed"],
    show_sensors=False,
)

# %%
# One component, in one window
# ----------------------------
# Parra et al. weigh the channels within a fixed window. We take 300 to 500 ms, where
# an error positivity is expected. Labels are shuffled within runs for the p-value.

found = stb.make_discriminator(
    epochs, contrast, tmin=0.3, tmax=0.5, blocks="run", n_permutations=99, rng=0
)
print(found)
figure = found.plot()

# %%
# The whole trial
# ---------------
# With eight channels, most of what tells the trials apart lies in their time course.
# The ensemble combines several windows, and ``STLCMVClassifier`` uses every sample.
# Each trial is scored by a model that was trained on the other four fifths.


def held_out(model, data):
    folds = StratifiedKFold(5)
    return cross_val_predict(
        model, data, is_error, cv=folds, method="decision_function"
    )


data = epochs.get_data()
scores = held_out(STLCMVClassifier(), data)
# A lenient alpha suits a classifier: its windows need to help, not to be significant.
ensemble = GFPEnsembleSVM(alpha=0.5, n_permutations=99, random_state=0)
print(f"Ensemble: Az = {roc_auc_score(is_error, held_out(ensemble, data)):.2f}")
print(f"STLCMVClassifier: Az = {roc_auc_score(is_error, scores):.2f}")

# %%
# Undoing errors
# --------------
# The agent has two choices, so reversing a wrong step makes it right. Reversing a right
# step makes a new error, though. The classifier's score is the log-odds of an error, so
# the rule needs no tuning: reverse a step when its probability is above a half.

thresholds = np.linspace(0.2, 0.9, 71)
reverse = expit(scores) > thresholds[:, None]
missed, spoiled = (is_error & ~reverse).sum(axis=1), (~is_error & reverse).sum(axis=1)

figure, ax = plt.subplots(figsize=(6.5, 3.8), layout="constrained")
ax.stackplot(thresholds, missed, spoiled, labels=["Missed errors", "Spoiled steps"])
ax.axhline(is_error.sum(), color="k", ls="--", label="Without correction")
ax.axvline(0.5, color="k", lw=0.8)
ax.set(xlabel="Probability above which a step is reversed", ylabel="Wrong steps")
ax.set(xlim=(0.2, 0.9), ylim=(0, 1.5 * is_error.sum()))
ax.legend(ncols=3, loc="upper center")
print(f"{is_error.sum()} errors become {np.sum((scores > 0) != is_error)}.")

# %%
# Errors are nearly half of these steps. Where they are rare, false alarms weigh more,
# and the same detector would gain little.
#
# Is it the eyes?
# ---------------
# A wrong step goes the other way than a right one, so the gaze may follow it. With EOG
# channels, ``make_discriminator(..., eog=True)`` would regress them out. This recording
# has none. But a glance to one side has opposite signs over the two hemispheres and
# none on the midline, while the error potential is symmetric. So we decode from each
# part alone.

left, right = epochs.get_data(["P3", "PO7"]), epochs.get_data(["P4", "PO8"])
midline = epochs.get_data(["Fz", "Cz", "Pz", "Oz"])
parts = {
    "Left minus right": left - right,
    "Symmetric": np.hstack([midline, left + right]),
}
for name, part in parts.items():
    area = roc_auc_score(is_error, held_out(STLCMVClassifier(), part))
    print(f"{name}: Az = {area:.2f}")

# %%
# If the symmetric part does nearly as well as all channels, sideways glances are not
# the whole story. If the other part is above a half too, they may contribute. Both hold
# in the real recording; the stand-in has no eye movements. This control is blind to
# blinks and to vertical eye movements, which are symmetric. In your own study, record
# the EOG and balance the directions.
