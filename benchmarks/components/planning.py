"""Planned power, against whole studies that were run, and against real recordings."""

import itertools
import warnings

import numpy as np
import pandas as pd
from tqdm import tqdm

import mne_stbeamformer as stb

from ..measure import best_time, show, start
from .populations import SETTINGS, outcome, people
from .studies import GROUPS
from .validity import N400, PRIMING

PEOPLE, TRIALS = (8, 16), (6, 12, 24)
QUESTIONS = {"contrast": {}, "slope": {"slope": "cloze"}, "group": {"group": "group"}}
MEASURES = {"amplitude": "Amplitude", "window_mean": "Window mean"}
LARGE = "picture_matching", "word_pairs"


def whole_studies(n_runs):
    """Return each run's p-values, by people, trials and run."""
    runs = list(itertools.product(PEOPLE, TRIALS, range(n_runs)))
    return {run: outcome(np.random.default_rng(run), *run[:2]) for run in tqdm(runs)}


def against_whole_studies(runs, n_pilots):
    """Compare the plans of pilots of 20 people with the share of significant runs."""
    found = (pd.DataFrame(runs).T <= 0.05).groupby(level=[0, 1]).mean()
    plans = []
    for seed in tqdm(range(n_pilots)):
        pilot = stb.fit_study(
            people(np.random.default_rng([0, seed]), 20, 24), **SETTINGS
        )
        for question, settings in QUESTIONS.items():
            plan = pilot.plan(PEOPLE, TRIALS, rng=seed, **settings)
            plans.append(plan.assign(question=question))
    keys, rows, gaps = ["question", "n_people", "n_trials", "measure"], {}, []
    for (question, *design, measure), own in pd.concat(plans).groupby(keys):
        truth, planned = (
            found.loc[tuple(design), (question, measure)],
            own["power"].median(),
        )
        row = dict(
            zip(["Effect", "People", "Trials"], [question, *design], strict=True)
        )
        row = rows.setdefault(tuple(row.values()), row)
        row[f"{MEASURES[measure]}, planned"] = f"{planned:.0%}"
        row[f"{MEASURES[measure]}, found"] = f"{truth:.0%}"
        is_held = (own["ci_low"] <= truth) & (truth <= own["ci_high"])
        single = (own["power"] - truth).abs().median()
        gaps.append((measure, abs(planned - truth), single, is_held.mean()))
    show("plan_grid", list(rows.values()))
    gaps = pd.DataFrame(gaps, columns=["measure", "mean", "single", "held"])
    show(
        "plan_errors",
        [
            {
                "Measure": MEASURES[measure],
                "Within 10 points": f"{(own['mean'] <= 0.1).sum()} of {len(own)}",
                "Mean gap": f"{100 * own['mean'].mean():.0f}",
                "Largest gap": f"{100 * own['mean'].max():.0f}",
                "One pilot's median gap": f"{100 * own['single'].median():.0f}",
                "Its interval holds what was found": f"{own['held'].mean():.0%}",
            }
            for measure, own in gaps.groupby("measure")
        ],
    )


def fit_real(name, part=slice(None)):
    contrast, tmin, tmax, roi = GROUPS[name]
    files = sorted(stb.datasets.find_recording(name).glob("*-epo.fif"))[part]
    return stb.fit_study(
        files, contrast=contrast, tmin=tmin, tmax=tmax, roi=roi.split()
    )


def effect_sizes(study):
    """Return each measure's mean effect over the standard deviation of people's."""
    rows = study.table.query("not outlier").groupby(["side", "subject"])
    means = rows[["window_amplitude", "window_mean"]].mean()
    effects = means.loc[1] - means.loc[-1]
    return dict(zip(MEASURES, (effects.mean() / effects.std()).abs(), strict=True))


def halves():
    """Plan from every second person, and see what the other people show."""
    for name in LARGE:
        parts = {
            k: fit_real(name, slice(i, None, 2)) for i, k in enumerate(["odd", "even"])
        }
        # With ten people, both studies' power is too near 1 to tell plans apart.
        plans = {k: own.plan(6, rng=0).set_index("measure") for k, own in parts.items()}
        for (pilot, other), measure in itertools.product(
            itertools.permutations(parts), MEASURES
        ):
            own, theirs = plans[pilot].loc[measure], plans[other].loc[measure, "power"]
            outside = max(own["ci_low"] - theirs, theirs - own["ci_high"])
            sizes = (effect_sizes(parts[k])[measure] for k in (pilot, other))
            yield {
                "Study": f"`{name}`",
                "Pilot": pilot,
                "Measure": MEASURES[measure],
                "dz in the pilot; in the others": "; ".join(f"{d:.2f}" for d in sizes),
                "Planned": _with_interval(own),
                "From the others": f"{theirs:.0%}",
                "Points outside": f"{100 * outside:.1f}" if outside > 0 else "none",
            }


def _with_interval(row):
    return f"{row['power']:.0%} ({row['ci_low']:.0%} to {row['ci_high']:.0%})"


def times(name):
    study = fit_real(name)
    test = best_time(study.test, 1)
    plans = {
        "A plan for 20 people": lambda: study.plan(20),
        "A grid of 10 × 8 designs": lambda: study.plan(
            range(6, 46, 4), range(5, 45, 5)
        ),
    }
    found = {k: f"{best_time(plan, 1) / test:.1f} tests" for k, plan in plans.items()}
    return {"Study": f"`{name}`", **found}


def one_person(n_runs):
    """Run the real N400 again on random subsets of its trials."""
    epochs, settings = stb.datasets.n400(), {"contrast": PRIMING, **N400}
    study, random = stb.fit_study(epochs, **settings), np.random.default_rng(0)
    sides = [np.flatnonzero(study.table["side"] == side) for side in (1, -1)]
    size = stb.stats.measurement_quality(study.table)["effect_size"]["amplitude"]
    for name, given in {"The amplitude's d": size, "The study": study}.items():
        count, pvalues = int(stb.stats.trials_for_power(given)), []
        for _ in tqdm(range(n_runs)):
            rows = np.concatenate([random.choice(own, count, False) for own in sides])
            again = stb.fit_study(epochs[np.sort(rows)], **settings)
            pvalues.append(again.test(n_permutations=99, rng=random).pvalue)
        yield {
            "`trials_for_power` is given": name,
            "Trials per condition": count,
            "Power found": f"{np.mean(np.array(pvalues) <= 0.05):.0%}",
        }


def main():
    quick = start(__doc__)
    warnings.simplefilter("ignore", RuntimeWarning)
    against_whole_studies(whole_studies(3 if quick else 200), 2 if quick else 40)
    show("plan_halves", halves())
    show("plan_time", map(times, LARGE))
    show("plan_one_person", one_person(5 if quick else 100))


if __name__ == "__main__":
    main()
