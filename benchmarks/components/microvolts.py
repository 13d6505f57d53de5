"""Size and coverage of `window_amplitude` in each design, up to the final model."""

import warnings

import numpy as np
import pandas as pd
from tqdm import trange

import mne_stbeamformer as stb

from ..measure import show, start
from .designs import NAMES, RECORDINGS, SPREAD, STUDIES, formula_of, window_mean
from .planted import WINDOW, study


def one_run(seed):
    """Yield each design's estimate and interval, as shares of the truth."""
    random, recording = np.random.default_rng([1, seed]), RECORDINGS[seed % 2]
    for differ, (groups, predictors) in STUDIES.items():
        predictors = ["condition_code", *(p for p in predictors if p != "patient")]
        effects = dict.fromkeys(predictors, 1.0)
        people, template = study(random, effects, SPREAD, differ, recording)
        fitted = stb.fit_study(people, **WINDOW, contrast=("a", "b"), groups=groups)
        truth = window_mean(template.data, template)
        for predictor in predictors[differ != "noise" :]:
            if predictor == "condition_code":
                test = fitted.test("people", 1, rng=random)
                found = test.window_effect, *test.window_interval, np.nan
            else:
                model = fitted.fit_model(formula_of("window_amplitude", predictor))
                columns = ["estimate", "ci_low", "ci_high", "pvalue"]
                found = model.coefficients.iloc[-1][columns].tolist()
            estimate, low, high = np.divide(found[:3], truth)
            is_found = np.nan if np.isnan(found[3]) else found[3] <= 0.05
            yield NAMES[predictor].format(differ), estimate, low <= 1 <= high, is_found


def main():
    count = 6 if start(__doc__) else 400
    warnings.simplefilter("ignore")
    rows = [row for seed in trange(count) for row in one_run(seed)]
    runs = pd.DataFrame(rows, columns=["Design", "size", "covers", "found"])
    runs = runs.astype({"found": float}).groupby("Design", sort=False)
    columns = {
        "Found ÷ true": runs["size"].mean().round(2),
        "Its error": runs["size"].sem().round(2),
        "Coverage (%)": 100 * runs["covers"].mean(),
        "Power (%)": (100 * runs["found"].mean()).round(),
    }
    show("study_designs", pd.DataFrame(columns).reset_index())


if __name__ == "__main__":
    main()
