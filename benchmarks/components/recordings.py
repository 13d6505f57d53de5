"""Filters with a fixed template on real recordings whose window is not known."""

import mne
import numpy as np
import pandas as pd
from scipy.stats import rankdata
from tqdm import tqdm

import mne_stbeamformer as stb
from mne_stbeamformer.components.math.window_mean import default_region, default_window
from mne_stbeamformer.core.folds import contiguous_folds, splits

from ..measure import show, start


def recordings():
    """Yield each name, epochs, contrast, and what is known of the component."""
    contrasts = {
        "cueing": ("valid/left", "valid/right"),
        "p300_invaders": ("target", "nontarget"),
    }
    for name, contrast in contrasts.items():
        fname = stb.datasets.find_recording(name) / "sub-01-epo.fif"
        yield name, mne.read_epochs(fname).pick("eeg"), contrast, {"tmin": 0}
    raw = mne.io.read_raw(
        stb.datasets.find_recording("target_detection") / "sub-01_raw.fif"
    )
    raw.load_data().pick("eeg").filter(0.5, 16)
    targets = mne.events_from_annotations(raw, {"square": 1})[0]
    events = np.vstack([targets, targets + [-int(0.6 * raw.info["sfreq"]), 0, 1]])
    events = events[np.argsort(events[:, 0])]
    names = {"target": 1, "before": 2}
    epochs = mne.Epochs(
        raw, events, names, 0, 0.3, baseline=None, decim=2, preload=True
    )
    yield "target_detection", epochs, tuple(names), {}
    folder = stb.datasets.find_recording("motor_imagery")
    raw = mne.concatenate_raws(
        [
            mne.io.read_raw(folder / f"S001R{run:02}.edf", preload=True)
            for run in (4, 8, 12)
        ]
    ).filter(0.5, 16)
    epochs = mne.Epochs(raw, None, ["T1", "T2"], -0.1, 0.8, decim=3, preload=True)
    yield "motor_imagery", epochs, ("T1", "T2"), {"tmin": 0}


def window_mean(train, contrast, known):
    """Use the window and channels that are best in the training trials."""
    template = stb.make_template(train, contrast, **known)
    types = np.array(train.get_channel_types())
    samples = default_window(template.data, types)
    rows = default_region(template.data, types, samples)
    sign = np.sign(template.data[rows, samples].mean())
    return lambda test: sign * test.get_data()[:, rows, samples].mean(axis=(1, 2))


def beamformer(refine, cov):
    def fit(train, contrast, known):
        template = stb.make_template(train, contrast, refine=refine, **known)
        filters = stb.make_st_lcmv(train, template, cov=cov)
        return lambda test: stb.apply_st_lcmv(test, filters).get_data()[:, 0, 0]

    return fit


METHODS = {
    "Window mean": window_mean,
    "Published filter": beamformer(True, "oas"),
    "Published filter, `refine=False`": beamformer(False, "oas"),
    "`make_st_lcmv`": beamformer(True, "auto"),
}


def fold_auc(scores, y):
    """Return the AUC and its variance (DeLong)."""
    ranks = rankdata(scores)
    hits = (ranks[y] - rankdata(scores[y])) / np.sum(~y)
    misses = (ranks[~y] - rankdata(scores[~y])) / np.sum(y)
    return hits.mean(), hits.var(ddof=1) / len(hits) + misses.var(ddof=1) / len(misses)


def score(name, epochs, contrast, known):
    y = epochs.events[:, 2] == epochs.event_id[contrast[0]]
    for train, test in splits(contiguous_folds(y, 5)):
        for method, fit in METHODS.items():
            scores = fit(epochs[train], contrast, known)(epochs[test])
            yield method, f"`{name}`", *fold_auc(scores, y[test])


def present(rows):
    table = pd.DataFrame(rows, columns=["Method", "recording", "auc", "variance"])
    folds = table.groupby(["Method", "recording"], sort=False)
    margin = 1.96 * np.sqrt(folds["variance"].mean() / folds.size())
    texts = folds["auc"].mean().map("{:.3f}".format) + margin.map(" ± {:.3f}".format)
    show("erp_recordings_auc", texts.unstack(sort=False).reset_index())


def main():
    start(__doc__)
    present(row for one in tqdm(list(recordings())) for row in score(*one))


if __name__ == "__main__":
    main()
