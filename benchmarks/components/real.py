"""`fit_study` against the window mean, on every real recording of an ERP contrast."""

import warnings

import numpy as np
from tqdm import tqdm

import mne_stbeamformer as stb

from ..measure import show, start
from .recordings import recordings
from .studies import GROUPS, effects, load_group, mean_auc
from .validity import N400, PRIMING

MEASURES = "Window mean", "`fit_study`", 'With `span="epoch"`'
# Windows and sites from the literature, which were set before any result was seen.
ALONE = {
    "p300_invaders": dict(tmin=0.25, tmax=0.5, roi=["Cz", "Pz"]),
    "cueing": dict(tmin=0.14, tmax=0.2, roi=["P8"]),
    "target_detection": dict(tmin=0.2, tmax=0.3, roi=["Cz", "Pz"]),
}
_PEOPLE = [*range(6, 60), *range(60, 501, 10)]


def scores(table, column):
    """Return the mean AUC without outliers, and dz, in the direction of the effect."""
    table = table if "subject" in table else table.assign(subject=0)
    usual, each = table[~table["outlier"]], effects(table, table[column])
    sign = np.sign(each.mean())
    return mean_auc(usual, sign * usual[column]), sign * each.mean() / each.std()


def _three_measures(people, settings):
    """Return the study and the column of each of the measures."""
    window, epoch = (
        stb.fit_study(people, **settings, span=span) for span in ("window", "epoch")
    )
    return (window, "window_mean"), (window, "amplitude"), (epoch, "amplitude")


def settings_of_groups():
    for name, (contrast, tmin, tmax, roi) in GROUPS.items():
        yield {
            "Study": f"`{name}`",
            "Contrast": " − ".join(contrast),
            "Window, ms": f"{1e3 * tmin:.0f} to {1e3 * tmax:.0f}",
            "Sites": ", ".join(roi.split()),
        }


def _people_needed(plan, measure):
    own = plan[plan["measure"] == measure]
    counts = (
        own["n_people"][own[k] >= 0.8].min() for k in ("power", "ci_high", "ci_low")
    )
    return "{} ({} to {})".format(
        *(f"{n:.0f}" if n > 0 else "over 500" for n in counts)
    )


def groups():
    """Return rows of AUC and dz, and rows of the people needed for 80% power."""
    found, needed = {}, []
    for name in tqdm(GROUPS):
        people, settings = load_group(name)
        measures = _three_measures(people, settings)
        found[f"`{name}`"] = [scores(study.table, c) for study, c in measures]
        plans = {study: study.plan(_PEOPLE, rng=0) for study, _ in measures[1:]}
        row = {"Study": f"`{name}`", "People": len(people)}
        row["Trials"] = plans[measures[0][0]]["n_trials"][0]
        for label, (study, column) in zip(MEASURES, measures, strict=True):
            row[label] = _people_needed(plans[study], column)
        needed.append(row)
    found["Mean"] = np.mean(list(found.values()), axis=0)
    rows = [
        {"Study": name}
        | {
            k: f"{auc:.3f}; {dz:.2f}"
            for k, (auc, dz) in zip(MEASURES, own, strict=True)
        }
        for name, own in found.items()
    ]
    return rows, needed


def people_alone():
    each = {"n400": (stb.datasets.n400(), dict(N400, contrast=PRIMING))}
    for name, epochs, contrast, _ in recordings():
        if name == "cueing":
            epochs = epochs.apply_baseline((None, 0))
        if name in ALONE:
            each[name] = epochs, dict(ALONE[name], contrast=contrast)
    for name, (epochs, settings) in each.items():
        aucs = (scores(s.table, c)[0] for s, c in _three_measures(epochs, settings))
        window = f"{1e3 * settings['tmin']:.0f} to {1e3 * settings['tmax']:.0f} ms"
        row = {"Recording": f"`{name}`", "Trials": len(epochs), "Window": window}
        yield row | {k: f"{auc:.3f}" for k, auc in zip(MEASURES, aucs, strict=True)}


def main():
    start(__doc__)
    warnings.simplefilter("ignore")
    show("study_settings", settings_of_groups())
    rows, needed = groups()
    show("study_real", rows)
    show("people_needed", needed)
    show("study_alone", people_alone())


if __name__ == "__main__":
    main()
