"""Alpha with closed eyes, and imagined left against right fist, in a real recording.

Every setting was fixed before the first run: 8-30 Hz from 0.5 to 3.5 s for the spatial
filters, and for band power the same band on the 21 channels over motor cortex.
"""

import mne
import numpy as np
from mne.decoding import CSP
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from scipy.stats import binomtest
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import LeaveOneGroupOut, cross_val_predict
from sklearn.pipeline import make_pipeline

from mne_stbeamformer import datasets, oscillations, stats
from mne_stbeamformer.decoding import CorrelationClassifier

from ..measure import show, start

MOTOR = [row + column for row in ("FC", "C", "CP") for column in "531z246"]
FEW = f"{len(MOTOR)} motor"
CHANNELS = {FEW: MOTOR, "all 64": "eeg"}
BAND_POWER = {
    "logistic regression": None,
    "`CorrelationClassifier`": CorrelationClassifier(),
}
PEERS = {
    "MNE's CSP with LDA": make_pipeline(
        CSP(4, reg="oas"), LinearDiscriminantAnalysis()
    ),
    "pyRiemann, distance to the mean": make_pipeline(Covariances("oas"), MDM()),
    "pyRiemann, tangent space": make_pipeline(
        Covariances("oas"), TangentSpace(), LogisticRegression()
    ),
}


def read_run(number):
    fname = datasets.find_recording("motor_imagery") / f"S001R{number:02}.edf"
    raw = mne.io.read_raw_edf(fname, preload=True)
    mne.datasets.eegbci.standardize(raw)
    return raw.set_eeg_reference()


def resting_alpha():
    rows = []
    for eyes, number in [("Open", 1), ("Closed", 2)]:
        power = oscillations.sliding_band_power(
            read_run(number), window=2, step=2, picks=["O1", "Oz", "O2"]
        )
        levels = power.data.mean(axis=(1, 2, 3)) * 1e12
        quartiles = np.percentile(levels, [50, 25, 75])
        power = "{:,.0f} µV² ({:,.0f}-{:,.0f})".format(*quartiles)
        rows.append({"Eyes": eyes, "Median power (quartiles)": power})
    return rows


def imagery_trials():
    """Return the epochs, the hand of each, and its run."""
    raws = [read_run(number).filter(8, 30) for number in (4, 8, 12)]
    ends = np.cumsum([raw.n_times for raw in raws])
    raw = mne.concatenate_raws(raws)
    events, _ = mne.events_from_annotations(raw, {"T1": 1, "T2": 2})
    epochs = mne.Epochs(raw, events, tmin=0.5, tmax=3.5, baseline=None, preload=True)
    return epochs, epochs.events[:, 2], np.searchsorted(ends, epochs.events[:, 0])


def imagery():
    epochs, true, runs = imagery_trials()
    predictions = {}
    for name, decoder in BAND_POWER.items():
        predictions[f"Band power, {name}", FEW] = stats.decode_direction(
            epochs, true, decoder=decoder, fmax=30, picks=MOTOR, groups=runs
        ).predicted
    for channels, picks in CHANNELS.items():
        predictions["Covariance, logistic regression", channels] = (
            stats.decode_direction(
                epochs, true, features="covariance", fmax=30, picks=picks, groups=runs
            ).predicted
        )
    for name, peer in PEERS.items():
        for channels, picks in CHANNELS.items():
            predictions[name, channels] = cross_val_predict(
                peer, epochs.get_data(picks), true, groups=runs, cv=LeaveOneGroupOut()
            )
    return compare(predictions, true)


def compare(predictions, true):
    first = next(iter(predictions.values()))
    for (name, channels), predicted in predictions.items():
        test = binomtest(int(np.sum(predicted == true)), len(true))
        low, high = (100 * bound for bound in test.proportion_ci())
        pvalue = stats.mcnemar_test(true, first, predicted).pvalue
        yield {
            "Method": name,
            "Channels": channels,
            "Correct": test.k,
            "Accuracy (95% interval)": f"{test.statistic:.0%} ({low:.0f}-{high:.0f})",
            "McNemar's p against the first row": (
                "" if predicted is first else f"{pvalue:.2f}"
            ),
        }


def main():
    start(__doc__)
    show("resting_alpha", resting_alpha())
    show("imagined_movement", imagery())


if __name__ == "__main__":
    main()
