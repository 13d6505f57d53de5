"""Bias, false positives and coverage of each design, up to the user's final test."""

import warnings
from itertools import product

import mne
import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from scipy.stats import ttest_1samp, ttest_ind
from tqdm import tqdm

import mne_stbeamformer as stb

from ..measure import OUTPUT, show, start
from .planted import PEAK, WINDOW, backgrounds, study

RECORDINGS = ("picture_matching", "error_potentials")
SPREAD = 0.3
GIVEN, ADAPTED = "True template", "True template, adapted"
LEARNED, WINDOW_MEAN = "Learned and adapted", "Window mean"
# The runs without an effect, and with one.
RUNS = {GIVEN: (200, 200), ADAPTED: (200, 120), LEARNED: (200, 120)}
# Each kind of study: how its patients differ, its folds, and its predictors.
STUDIES = {
    "noise": (None, ["rare", "cloze", "progress", "patient", "interaction"]),
    "trials": ("after", ["after", "patient", "interaction"]),
}
NAMES = {
    "condition_code": "Two conditions",
    "rare": "Unequal trial counts",
    "cloze": "A continuous predictor",
    "progress": "A trend over trials",
    "after": "Before and after",
    "patient": "Two groups that differ in {}",
    "interaction": "Group × condition, groups differ in {}",
}
CONTRASTS = {
    "condition_code": ("a", "b"),
    "cloze": "cloze",
}


def formula_of(measure, predictor):
    fixed = own = predictor
    if predictor == "interaction":
        fixed, own = "condition_code * patient", "condition_code"
    return f"{measure} ~ {fixed} + (1 + {own} | subject)"


def final_test(table, measure, predictor):
    """Return the estimate, its interval and p, as the manual advises for a design."""
    if predictor == "patient":
        measure = measure.replace("amplitude", "absolute_amplitude")
        means = table.groupby(["patient", "subject"])[measure].mean()
        test = ttest_ind(means[0.5], means[-0.5], equal_var=False)
        return (
            means[0.5].mean() - means[-0.5].mean(),
            *test.confidence_interval(),
            test.pvalue,
        )
    model = stb.stats.fit_mixed_model(table, formula_of(measure, predictor))
    return model.coefficients.iloc[-1][
        ["estimate", "ci_low", "ci_high", "pvalue"]
    ].tolist()


def over_people(table, measure, predictor):
    """Return the same for a t-test of people's slopes."""
    slopes = [
        np.polyfit(t[predictor], t[measure], 1)[0] for _, t in table.groupby("subject")
    ]
    test = ttest_1samp(slopes, 0)
    return np.mean(slopes), *test.confidence_interval(), test.pvalue


def row(method, predictor, differ, truth, result, unit=1.0):
    estimate, low, high = np.divide(result[:3], unit)
    return {
        "method": method,
        "design": NAMES[predictor].format(differ),
        "truth": truth,
        "estimate": estimate,
        "covers": low <= truth <= high,
        "rejects": result[3] <= 0.05,
    }


def side_questions(random, recording, differ, size, method):
    """Ask about other predictors, in a study whose conditions truly differ."""
    groups, predictors = STUDIES[differ]
    effects = {"condition_code": 1.0, **dict.fromkeys(predictors, size)}
    people, template = study(random, effects, SPREAD, differ, recording)
    settings = dict(WINDOW, contrast=("a", "b"), groups=groups)
    if method == LEARNED:
        table = stb.compute_amplitudes(people, **settings)
        measures = {method: ("peak_amplitude", PEAK)}
    else:
        adapt = method == ADAPTED or "auto"
        table = stb.compute_amplitudes(people, template, **settings, adapt=adapt)
        measures = {method: ("amplitude", 1)}
    if method == GIVEN:
        measures[WINDOW_MEAN] = "window_mean", window_mean(template.data, template)
    for name, (measure, unit) in measures.items():
        for predictor in predictors:
            if predictor != "patient" or method == GIVEN:
                result = final_test(table[~table["outlier"]], measure, predictor)
                yield row(name, predictor, differ, size, result, unit)


def main_question(random, recording, predictor, size, method):
    """Test the contrast itself, over people whose own effects scatter."""
    people, template = study(random, {predictor: size}, SPREAD, "noise", recording)
    settings = dict(WINDOW, contrast=CONTRASTS[predictor], level="people", rng=random)
    if method == LEARNED:
        test = stb.stats.permutation_test(people, n_permutations=39, **settings)
        # The test gives no interval in volts, and this shows why.
        ends = np.sort(np.multiply(test.interval, test.peak_effect / test.effect))
        result = test.peak_effect, *ends, test.pvalue
        yield row(f"{method}, from this contrast", predictor, "", size, result, PEAK)
        return
    test = stb.stats.permutation_test(people, template, **settings)
    yield row(method, predictor, "", size, (test.effect, *test.interval, test.pvalue))
    tables = [
        epochs.metadata.assign(
            subject=name, mean=window_mean(epochs.get_data(), epochs)
        )
        for name, epochs in people.items()
    ]
    result = over_people(pd.concat(tables), "mean", predictor)
    unit = window_mean(template.data, template)
    yield row(WINDOW_MEAN, predictor, "", size, result, unit)


def window_mean(data, like):
    first, last = (
        np.argmin(np.abs(like.times - WINDOW[end])) for end in ("tmin", "tmax")
    )
    rows = mne.pick_channels(like.ch_names, WINDOW["roi"])
    return data[..., rows, first : last + 1].mean(axis=(-2, -1))


def one_run(seed, methods=(GIVEN, ADAPTED, LEARNED)):
    """Return the rows of every design, without an effect and with one."""
    recording, rows = RECORDINGS[seed % 2], []
    with warnings.catch_warnings(action="ignore"), mne.use_log_level("error"):
        for method, size in product(methods, (0.0, 1.0)):
            if seed >= RUNS[method][int(size)]:
                continue
            random = np.random.default_rng([seed, int(size)])
            for differ in STUDIES:
                rows += side_questions(random, recording, differ, size, method)
            tested = [] if method == ADAPTED else ["condition_code"]
            for predictor in CONTRASTS if (method, size) == (LEARNED, 0) else tested:
                rows += main_question(random, recording, predictor, size, method)
    return [{"run": seed, **own} for own in rows]


def absolute_offsets(n_runs):
    """Return what the recordings' own ERP adds to people's mean amplitudes, in µV."""
    rows = []
    for seed in range(n_runs):
        random, recording = np.random.default_rng(seed), RECORDINGS[seed % 2]
        people, template = study(random, {}, 0, "noise", recording)
        response = backgrounds(recording)[0].mean(axis=(0, 1))
        for epochs in people.values():
            weights = stb.make_st_lcmv(epochs, template).weight_data
            window = window_mean(response, template) / window_mean(
                template.data, template
            )
            is_noisier = epochs.metadata["patient"].iloc[0] > 0
            rows.append(
                (f"`{recording}`", is_noisier, np.vdot(weights, response), window)
            )
    table = pd.DataFrame(rows, columns=["Recording", "noisier", "filter", "window"])
    table[["filter", "window"]] *= 1e6 * PEAK
    by_group = table.pivot_table("filter", "Recording", "noisier")
    grouped = table.groupby("Recording")
    columns = {
        "Offset": by_group[False],
        "In noisier people": by_group[True],
        "SD over people": grouped["filter"].std(),
        "Offset of the window mean": grouped["window"].mean(),
    }
    return pd.DataFrame(columns).round(2).reset_index()


def summary(rows):
    null, real = (
        rows[rows["truth"] == size].groupby(["method", "design"], sort=False)
        for size in (0, 1)
    )
    columns = {
        "Found ÷ true": real["estimate"].mean().round(2),
        "Its error": real["estimate"].sem().round(2),
        "False positives (%)": (100 * null["rejects"].mean()).round(1),
        "Coverage (%)": (100 * real["covers"].mean()).round(1),
        "Power (%)": (100 * real["rejects"].mean()).round(),
    }
    table = pd.DataFrame(columns).rename_axis(["Method", "Design"]).reset_index()
    order = {name: place for place, name in enumerate([GIVEN, ADAPTED, LEARNED])}
    table = table.sort_values("Design")
    return table.sort_values(
        "Method",
        key=lambda m: m.map(order).fillna(3 + (m == WINDOW_MEAN)),
        kind="stable",
    )


def main():
    count = 10 if start(__doc__) else 200
    runs = Parallel(-1, return_as="generator")(map(delayed(one_run), range(count)))
    rows = pd.DataFrame([own for run in tqdm(runs, total=count) for own in run])
    rows.to_csv(OUTPUT / "designs_runs.csv", index=False)
    show("designs", summary(rows))
    show("absolute_offsets", absolute_offsets(min(count, 20)))


if __name__ == "__main__":
    main()
