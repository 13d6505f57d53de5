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
from sklearn.calibration import CalibrationDisplay
from sklearn.linear_model import LogisticRegression
from sklearn.metrics import RocCurveDisplay
from sklearn.model_selection import StratifiedKFold, cross_val_predict
from sklearn.pipeline import make_pipeline

import mne_stbeamformer as stb
from mne_stbeamformer.decoding import STLCMV, STLCMVClassifier

mne.set_log_level("warning")
epochs = mne.read_epochs(
    stb.datasets.find_recording("p300_invaders") / "sub-01-epo.fif"
)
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
# ``cov="oas"`` it is the paper's filter. ``STLCMVClassifier`` does the whole job. These
# epochs overlap in time, so the folds must not be shuffled.

models = {
    "Paper's filter": make_pipeline(STLCMV(cov="oas"), LogisticRegression()),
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

figure, ax = plt.subplots(figsize=(5, 4), layout="constrained")
CalibrationDisplay.from_predictions(y, probability, name=name, ax=ax)
labels = ax.set(xlabel="Predicted probability", ylabel="Share of targets")

# %%
# What did it learn?
# ------------------
# ``patterns_`` is the response that it looks for. Fitted on Epochs, the classifier also
# remembers the channels and times.

model = STLCMVClassifier().fit(epochs, y)
pattern = mne.EvokedArray(model.patterns_[0], model.info_, model.times_[0])
figure = pattern.plot_joint()
