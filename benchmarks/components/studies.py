"""Whole studies: every real group, people who differ, few trials, and artefacts."""

import warnings

import mne
import numpy as np
import pandas as pd
from sklearn.linear_model import LinearRegression
from sklearn.metrics import roc_auc_score
from tqdm import tqdm

import mne_stbeamformer as stb
from mne_stbeamformer.core.folds import contiguous_folds, splits

from ..measure import show, start
from .methods import CONTRAST, ROI, WINDOW, shrinkage_lda, xdawn_riemann
from .validity import N400, PRIMING

STUDIES = {
    "picture_matching": (("nomatch", "match"), 0.22, 0.26, "P7 P8 PO7 PO8"),
    "p300_speller": (("target", "nontarget"), 0.25, 0.5, "Cz Pz"),
    "error_potentials": (("error", "correct"), 0.3, 0.5, "Fz Cz"),
    "faces_houses": (("face", "house"), 0.18, 0.28, "TP9 TP10"),
}
# Every real group, with a window that holds its whole effect.
GROUPS = STUDIES | {
    "picture_matching": (("nomatch", "match"), 0.2, 0.34, "P7 P8 PO7 PO8"),
    "word_pairs": (("unrelated", "related"), 0.3, 0.5, "CPz"),
    "visual_oddball": (("rare", "frequent"), 0.3, 0.6, "Pz"),
}
FILTERS = {
    "Published filter": {"cov": "oas", "adapt": False, "denoise": False},
    "`adapt=False`": {"adapt": False},
    "Default": {},
}
CLASSIFIERS = {"Shrinkage LDA": shrinkage_lda, "xDAWN": xdawn_riemann}
DIFFERENT = {"map_spread": 0.25, "latency_spread": 0.03, "width_spread": 0.15}


def load(study):
    """Return a real study's people, and the settings that describe its component."""
    contrast, tmin, tmax, roi = STUDIES[study]
    files = sorted(stb.datasets.find_recording(study).glob("*-epo.fif"))
    people = [mne.read_epochs(fname).pick("eeg") for fname in files]
    if study == "faces_houses":
        people = [epochs["ptp_uv < 100"] for epochs in people]
    return people, dict(contrast=contrast, tmin=tmin, tmax=tmax, roi=roi.split())


def load_group(study):
    """Return all trials of a real group, and its settings."""
    contrast, tmin, tmax, roi = GROUPS[study]
    files = sorted(stb.datasets.find_recording(study).glob("*-epo.fif"))
    people = [mne.read_epochs(fname) for fname in files]
    return people, dict(contrast=contrast, tmin=tmin, tmax=tmax, roi=roi.split())


def classified(learn, epochs, sides):
    """Return a classifier's held-out scores, from this person's trials alone."""
    trials, is_first = 1e6 * epochs.get_data()[sides != 0], sides[sides != 0] > 0
    held_out, scores = np.empty(len(trials)), np.zeros(len(sides))
    for train, test in splits(contiguous_folds(is_first, 5)):
        held_out[test] = learn(trials[train], is_first[train])(trials[test])
    scores[sides != 0] = held_out
    return scores


def all_methods(people, settings, filters=FILTERS):
    """Return the table of trials, with a column for each method."""
    tables = {
        k: stb.compute_amplitudes(people, **settings, **o) for k, o in filters.items()
    }
    table = tables["Default"]
    usual = table[~table["outlier"]]
    sign = np.sign(usual["window_mean"].cov(usual["side"]))
    measures = {"Window mean": sign * table["window_mean"]}
    sides = [rows["side"].to_numpy() for _, rows in table.groupby("subject")]
    for name, learn in CLASSIFIERS.items():
        pairs = zip(people, sides, strict=True)
        measures[name] = np.concatenate([classified(learn, *pair) for pair in pairs])
    measures |= {name: own["amplitude"] for name, own in tables.items()}
    return table[["subject", "condition", "side", "outlier"]], measures


def mean_auc(table, values):
    rows = table.assign(value=values).query("side != 0").groupby("subject")
    return np.mean([roc_auc_score(own["side"], own["value"]) for _, own in rows])


def effects(table, values):
    means = (
        table.assign(value=values)[~table["outlier"]]
        .groupby(["side", "subject"])["value"]
        .mean()
    )
    return means[1] - means[-1]


def real_studies():
    cells = {}
    for study in tqdm(STUDIES):
        table, measures = all_methods(*load(study))
        for name, values in measures.items():
            own = effects(table, values)
            reliability = stb.stats.split_half_reliability(
                table.assign(amplitude=values), rng=0
            )
            cells.setdefault(name, {})[f"`{study}`"] = (
                f"{mean_auc(table, values):.3f}; {own.mean() / own.std():.2f}; "
                f"{np.ravel(reliability)[0]:.2f}"
            )
    return [{"Method": name, **row} for name, row in cells.items()]


def first_trials(epochs, contrast, count):
    """Return the earliest trials of the contrast, with at least five of each kind."""
    codes = epochs.events[:, 2]
    kinds = [np.flatnonzero(codes == epochs.event_id[name]) for name in contrast]
    share = count / sum(map(len, kinds))
    kept = [rows[: max(round(share * len(rows)), 5)] for rows in kinds]
    return epochs[np.sort(np.concatenate(kept))]


def few_trials_alone(n_draws):
    """Draw 20 trials per condition from the real N400."""
    epochs, random, rows = stb.datasets.n400(), np.random.default_rng(0), []
    drawn = stb.draw_template(epochs, **N400, sign=-1)
    kinds = [np.flatnonzero(epochs.events[:, 2] == epochs.event_id[n]) for n in PRIMING]
    for _ in range(n_draws):
        few = epochs[
            np.sort(np.ravel([random.choice(k, 20, replace=False) for k in kinds]))
        ]
        options = {
            "`adapt=False`": {"adapt": False},
            "Default": {},
            "Drawn template": {"template": drawn},
        }
        tables = {
            k: stb.compute_amplitudes(few, contrast=PRIMING, **N400, **o)
            for k, o in options.items()
        }
        measures = {"Window mean": -tables["Default"]["window_mean"]}
        measures |= {name: own["amplitude"] for name, own in tables.items()}
        rows.append(
            {
                k: roc_auc_score(tables["Default"]["side"], v)
                for k, v in measures.items()
            }
        )
    return [pd.DataFrame(rows).mean()]


def simulated(n_studies):
    """Score studies of ten people with 200 trials each, who are alike or differ."""
    sizes, rows = np.linspace(1, 4, 10), []
    kinds = [DIFFERENT, {**DIFFERENT, "sizes": sizes}, {}]
    for seed in tqdm(range(n_studies)):
        studies = [
            stb.simulation.simulate_erp_study(10, 200, rng=seed, **k) for k in kinds
        ]
        for name, adapt in {
            "Window mean": False,
            "`adapt=False`": False,
            "Default": "auto",
        }.items():
            if name != "`adapt=False`":
                settings = dict(WINDOW, contrast=CONTRAST, roi=ROI, adapt=adapt)
                tables = [
                    stb.compute_amplitudes([p.epochs for p in s], **settings)
                    for s in studies
                ]
            column = "window_mean" if name == "Window mean" else "amplitude"
            equal, unequal = (effects(table, table[column]) for table in tables[:2])
            alike = zip(studies[2], tables[2].groupby("subject")[column], strict=True)
            fits = np.mean(
                [_fits(person, values) for person, (_, values) in alike], axis=0
            )
            gain = (unequal / sizes).to_numpy()
            in_volts = "window_mean" if name == "Window mean" else "peak_amplitude"
            in_volts = (effects(tables[1], tables[1][in_volts]) / sizes).to_numpy()
            rows.append(
                (
                    name,
                    equal.std() / equal.mean(),
                    np.corrcoef(unequal, sizes)[0, 1],
                    gain[-3:].mean() / gain[:3].mean(),
                    in_volts[-3:].mean() / in_volts[:3].mean(),
                    *fits,
                )
            )
    columns = [
        "Method",
        "Scatter of equal effects",
        "r with true sizes",
        "Gain of large ÷ small",
        "The same in volts",
        "Alike: R² with the truth",
        "With the others",
    ]
    return (
        pd.DataFrame(rows, columns=columns)
        .groupby("Method", sort=False)
        .mean()
        .reset_index()
    )


def _fits(person, values):
    others = LinearRegression().fit(person.distractors, values)
    return np.corrcoef(values, person.amplitudes)[0, 1] ** 2, others.score(
        person.distractors, values
    )


def artefacts():
    """Spoil 3% of the trials, and score the rest."""
    for study in ("picture_matching", "error_potentials"):
        people, settings = load(study)
        random, clean = (
            np.random.default_rng(0),
            stb.compute_amplitudes(people, **settings),
        )
        spoiled = [random.random(len(epochs)) < 0.03 for epochs in people]
        rest = ~np.concatenate(spoiled)
        row = {
            "Study": f"`{study}`",
            "None": mean_auc(clean[rest], clean["amplitude"][rest]),
        }
        for name, volts in {"1 mV": 1e-3, "100 V": 100.0}.items():
            copies = [epochs.copy() for epochs in people]
            for epochs, rows in zip(copies, spoiled, strict=True):
                data = epochs.get_data(copy=False)
                shapes = random.standard_normal(data[rows].shape).cumsum(axis=2)
                data[rows] += (
                    volts * shapes / np.abs(shapes).max(axis=(1, 2), keepdims=True)
                )
            table = stb.compute_amplitudes(copies, **settings)
            row[name] = mean_auc(table[rest], table["amplitude"][rest])
        yield row


def main():
    quick = start(__doc__)
    warnings.simplefilter("ignore")
    show("real_studies", real_studies())
    show("few_trials_alone", few_trials_alone(5 if quick else 40))
    show("simulated_studies", simulated(1 if quick else 3))
    show("artefacts", artefacts())


if __name__ == "__main__":
    main()
