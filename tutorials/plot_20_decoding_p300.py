"""
Was this flash the target? Decoding a P300
==========================================

A brain-computer interface must tell from one trial whether a flash was the one that the
person waited for. We do that with scikit-learn.

The recording is from Brain Invaders 2012 (GIPSA-lab, CC BY 4.0): 768 flashes, of which
one in six is a target.
"""

# %%
# The recording
# -------------

import matplotlib.pyplot as plt
import mne
import numpy as np
from sklearn.calibration import CalibrationDisplay
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import RocCurveDisplay, roc_auc_score
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline

import mne_stbeamformer as stb
from mne_stbeamformer.decoding import STLCMV, STLCMVClassifier

mne.set_log_level("warning")
folder = stb.datasets.find_recording("p300_invaders", stand_in=True)
epochs = mne.read_epochs(folder / "sub-01-epo.fif")
X, y = epochs.get_data(), epochs.events[:, 2] == epochs.event_id["target"]
figures = mne.viz.plot_compare_evokeds(
    {name: epochs[name].average() for name in ("nontarget", "target")},
    picks="O1",
    linestyles=["solid", "dashed"],
    show_sensors=False,
)

# %%
# Two ways to decode
# ------------------
# ``STLCMV`` turns a trial into an amplitude, for any later step of a pipeline; with
# ``cov="oas"`` it is the filter of van Vliet et al. (2016). ``STLCMVClassifier`` does
# the whole job. These epochs overlap in time, so the folds must not be shuffled.

models = {
    "Published filter": make_pipeline(STLCMV(cov="oas"), LogisticRegression()),
    "STLCMVClassifier": STLCMVClassifier(),
}
folds = StratifiedKFold(5, shuffle=False)
figure, ax = plt.subplots(figsize=(5, 4.5), layout="constrained")
for name, model in models.items():
    probability = cross_val_predict(model, X, y, cv=folds, method="predict_proba")[:, 1]
    RocCurveDisplay.from_predictions(y, probability, name=name, ax=ax)
labels = ax.set(xlabel="False positive rate", ylabel="True positive rate")

# %%
# Can the probabilities be trusted?
# ---------------------------------
# Of the flashes that the classifier gives a certain probability, about that share
# should be targets.

# sphinx_gallery_start_ignore
figure, ax = plt.subplots(figsize=(5, 4), layout="constrained")
CalibrationDisplay.from_predictions(y, probability, name=name, ax=ax)
labels = ax.set(xlabel="Predicted probability", ylabel="Share of targets")
# sphinx_gallery_end_ignore

# %%
# What did it learn?
# ------------------
# ``patterns_`` is the response that it looks for. Fitted on Epochs, the classifier also
# remembers the channels and times.

model = STLCMVClassifier().fit(epochs, y)
pattern = mne.EvokedArray(model.patterns_[0], model.info_, model.times_[0])
figure = pattern.plot_joint()

# %%
# A new user, with little calibration
# -----------------------------------
# Collecting training trials is the dull part of using an interface. ``others`` lets the
# classifier start from the responses of people who did the same task. Here are five
# users of a P300 speller (recorded by g.tec, MIT licence). Each in turn is the new one,
# trains on the first flashes, and is tested on the second half of the recording.

folder = stb.datasets.find_recording("p300_speller", stand_in=True)
files = sorted(folder.glob("*-epo.fif"))
users = [
    (e, e.events[:, 2] == e.event_id["target"]) for e in map(mne.read_epochs, files)
]
fitted = [STLCMVClassifier().fit(*user) for user in users]


def area(user, n_targets, others):
    trials, is_target = users[user]
    end = np.flatnonzero(is_target)[n_targets]
    model = STLCMVClassifier(others=others).fit(trials[:end], is_target[:end])
    return roc_auc_score(is_target[600:], model.decision_function(trials[600:]))


counts = [5, 10, 20, 40]
alone = [[area(u, n, None) for n in counts] for u in range(5)]
helped = [[area(u, n, fitted[:u] + fitted[u + 1 :]) for n in counts] for u in range(5)]

# sphinx_gallery_start_ignore
figure, ax = plt.subplots(figsize=(5, 3.5), layout="constrained")
ax.plot(counts, np.mean(helped, axis=0), "o-", label="With the other four")
ax.plot(counts, np.mean(alone, axis=0), "s--", label="Alone")
ax.set(xlabel="Targets in training", ylabel="Area under the ROC curve")
legend = ax.legend()
# sphinx_gallery_end_ignore
