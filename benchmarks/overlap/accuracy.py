"""What overlap does to amplitudes, and what is left of that after deconvolution."""

import warnings
from functools import partial

import mne
import numpy as np
import pandas as pd
from scipy import stats
from tqdm import tqdm

import mne_stbeamformer as stb

from ..measure import show, start
from . import planted

SETTINGS = dict(contrast=("hard", "easy"), **planted.WINDOW)
N_PEOPLE = 8
# The solver was developed on lower seeds.
FIRST_SEED = 100


def _mean(values, digits=3):
    return f"{np.mean(values):.{digits}f} ± {stats.sem(values):.{digits}f}"


def _effect(epochs):
    table = stb.fit_study(epochs, planted.template(), adapt=False, **SETTINGS).table
    means = table[~table["outlier"]].groupby("condition")["amplitude"].mean()
    return means["hard"] - means["easy"]


def false_effects(n_people):
    """Measure each person with both orders of the labels, so that the noise cancels."""
    rows = []
    for seed in tqdm(range(n_people)):
        for is_swapped in False, True:
            random = np.random.default_rng(seed)
            own = planted.slower_presses(random, 200, is_swapped=is_swapped)
            plain = planted.plain(*own)
            trials = plain, planted.corrected(*own), planted.corrected(plain)
            rows.append([*map(_effect, trials)])
    effects = np.reshape(rows, (n_people, 2, 3)).mean(axis=1)
    names = "Plain epochs", "Corrected, from Raw", "Corrected, from Epochs"
    for name, own in zip(names, effects.T, strict=True):
        yield {"Trials": name, "False effect, in templates": _mean(own)}


def false_positives(n_people, n_studies):
    """Test studies that are drawn from a pool of people, each with either labelling."""
    pool = [
        [
            planted.slower_presses(np.random.default_rng(seed), is_swapped=is_swapped)
            for is_swapped in (False, True)
        ]
        for seed in range(n_people)
    ]
    kinds = {"Plain epochs": planted.plain, "Corrected": planted.corrected}
    for name, cut in kinds.items():
        trials = [[cut(*own) for own in pair] for pair in pool]
        random, found = np.random.default_rng(0), []
        for _ in tqdm(range(n_studies if name == "Corrected" else n_studies // 8)):
            chosen = random.choice(n_people, N_PEOPLE, replace=False)
            people = [trials[index][random.integers(2)] for index in chosen]
            test = stb.fit_study(people, **SETTINGS).test("people", rng=random)
            found.append(100 * (test.pvalue <= 0.05))
        yield {"Trials": name, "Studies": len(found), "p ≤ 0.05 (%)": _mean(found, 1)}


def _window_means(raw, events):
    """Subtract the neighbours' responses as MNE finds them, and average the window."""
    evokeds = mne.stats.linear_regression_raw(raw, events, planted.EVENT_ID, -0.2, 0.8)
    waves = {planted.EVENT_ID[k]: own.get_data("Pz")[0] for k, own in evokeds.items()}
    rest, times = raw.get_data("Pz")[0], evokeds["easy"].times
    lags = np.round(times * planted.SFREQ).astype(int)
    for sample, _, code in events:
        rest[sample + lags] -= waves[code]
    trials = np.array([rest[sample + lags] + waves[code] for sample, _, code in events])
    is_inside = (times > 0.299) & (times < 0.501)
    return trials[:, is_inside].mean(axis=1) - trials[:, times <= 0].mean(axis=1)


def _streams(seed, n_people, *settings):
    """Return the same people twice, with their sizes' departures reversed."""
    return [
        [
            planted.fast_stream(
                np.random.default_rng([seed, person]), *settings, spread
            )
            for person in range(n_people)
        ]
        for spread in (2, -2)
    ]


def _amplitudes(streams, template, cut=planted.corrected):
    people = {str(index): cut(*own) for index, own in enumerate(streams)}
    table = stb.fit_study(people, template, **SETTINGS).table
    return [
        rows.set_index("epoch")["amplitude"].reindex(range(len(own[1])))
        for own, (_, rows) in zip(streams, table.groupby("subject"), strict=True)
    ]


def _apart(*stream):
    trials = planted.corrected(*stream)
    trials.events[:, 0] *= 100
    return trials


def _shares(measure, pair):
    """Yield people's shares and R². The difference of a pair is nearly noiseless."""
    for first, second, own in zip(*map(measure, pair), pair[0], strict=True):
        change, found, sizes = (
            x - x.groupby(own[1][:, 2]).transform("mean")
            for x in (first - second, first, own[2]["size"])
        )
        shares = planted.neighbours_share(change.fillna(0).to_numpy(), sizes.to_numpy())
        yield *shares, found.corr(sizes) ** 2


def _table_of_shares(rows, name):
    columns = [name, "Share of the last", "Share of the next", "R²"]
    runs = pd.DataFrame(rows, columns=columns).groupby(name, sort=False)
    table = runs.agg(_mean)
    largest = runs[columns[1:3]].agg(lambda shares: shares.abs().max()).max(axis=1)
    table.insert(2, "Largest share", largest.round(3))
    return table.reset_index()


def neighbours(n_runs):
    given = partial(_amplitudes, template=planted.template())
    learned = partial(_amplitudes, template=None)
    measures = {
        "Plain epochs": partial(given, cut=planted.plain),
        "Means subtracted": partial(given, cut=_apart),
        "And solved together": given,
        "Means subtracted, learned template": partial(learned, cut=_apart),
        "And solved together, learned template": learned,
        "MNE's regression, window mean": lambda streams: [
            pd.Series(_window_means(*own[:2])) for own in streams
        ],
    }
    rows = []
    for seed in tqdm(range(FIRST_SEED, FIRST_SEED + n_runs)):
        pair = _streams(seed, 1, 1500, 0.27, 2)
        rows += [(k, *row) for k, own in measures.items() for row in _shares(own, pair)]
    return _table_of_shares(rows, "Measure")


def neighbours_with_less_evidence(n_runs):
    """Learn the template from fewer trials, or from a smaller effect in a group."""
    designs = {
        "One person, 500 trials, effect of 2": (n_runs, 1, 500, 0.27, 2),
        "Eight people, 300 trials, effect of 1": (n_runs // 2, 8, 300, 0.27, 1),
    }
    rows = [
        (name, *row)
        for name, (count, *design) in designs.items()
        for seed in tqdm(range(FIRST_SEED, FIRST_SEED + count))
        for row in _shares(partial(_amplitudes, template=None), _streams(seed, *design))
    ]
    return _table_of_shares(rows, "Study")


def coverage(n_runs):
    rows = {"Raw": [], "Epochs": []}
    for seed in range(n_runs):
        own = planted.slower_presses(np.random.default_rng(seed))
        for name, arguments in {"Raw": own, "Epochs": [planted.plain(*own)]}.items():
            found = planted.deconvolved(*arguments)
            press = found.evokeds["press"]
            error = np.abs(press.data - planted.press(press.times))
            rows[name].append(
                np.mean(error < 1.96 * found.standard_errors["press"].data)
            )
    for name, own in rows.items():
        yield {"From": name, "Coverage (%)": _mean(100 * np.array(own), 1)}


def speller():
    """Read each person's P3 filter at the flashes around a target."""
    for file in sorted(stb.datasets.find_recording("p300_speller_raw").glob("*.fif")):
        raw = mne.io.read_raw(file, preload=True)
        events, event_id = mne.events_from_annotations(raw)
        is_target = events[:, 2] == event_id["target"]
        plain = mne.Epochs(raw, events, event_id, -0.1, 0.8, preload=True)
        responses = stb.deconvolve(raw, tmin=-0.1, tmax=0.8, baseline=(None, 0))
        row = {"Person": file.name[:6]}
        trials = {"Plain": plain, "Corrected": responses.get_epochs(list(event_id))}
        for name, epochs in trials.items():
            table = stb.fit_study(
                epochs, contrast=("target", "nontarget"), tmin=0.2, tmax=0.5, roi="Cz"
            ).table.query("~outlier")
            steps = [0, -4, -3, -2, -1, 1, 2, 3, 4]
            design = [np.roll(is_target, -step)[table["epoch"]] for step in steps]
            design = np.c_[np.transpose(design), np.ones(len(table))]
            slopes = np.linalg.lstsq(design, table["amplitude"])[0]
            row[name] = np.sqrt(np.mean(slopes[1:-1] ** 2)) / slopes[0]
            error = np.std(table["amplitude"] - design @ slopes) / slopes[0]
        row["From noise alone"] = error / np.sqrt(len(table) * is_target.var())
        yield row


def main():
    quick = start(__doc__)
    warnings.simplefilter("ignore", RuntimeWarning)
    people = pd.DataFrame(speller()).set_index("Person")
    people.loc["RMS"] = np.sqrt(np.mean(people**2, axis=0))
    show("overlap_speller", people.round(3).reset_index())
    show("overlap_neighbours", neighbours(2 if quick else 8))
    show("overlap_weak_neighbours", neighbours_with_less_evidence(2 if quick else 8))
    show("overlap_false_effect", false_effects(2 if quick else 16))
    show("overlap_coverage", coverage(3 if quick else 40))
    show("overlap_false_positives", false_positives(*(8, 8) if quick else (40, 400)))


if __name__ == "__main__":
    main()
