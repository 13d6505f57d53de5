"""False positives of the tests that the manual advises for a study without effects."""

import warnings

import mne
import numpy as np
import pandas as pd
from scipy import stats
from tqdm import trange

import mne_stbeamformer as stb

from ..measure import show, start
from .populations import NO_EFFECTS, SETTINGS, people

GROUPS = "window_amplitude ~ condition * group + cloze + (condition + cloze | subject)"
LEVELS = "window_amplitude ~ kind + (1 + kind | subject)"


def cluster_pvalue(study, names, random):
    """Test the difference between the conditions' courses, as the manual does."""
    differences = []
    for name in names:
        is_outlier = study.table.query("subject == @name")["outlier"].to_numpy()
        courses = study.time_courses(name)
        data, is_first = courses.get_data()[:, 0], courses.events[:, 2] == 2
        first, second = (data[~is_outlier & own] for own in (is_first, ~is_first))
        differences.append(first.mean(axis=0) - second.mean(axis=0))
    test = mne.stats.permutation_cluster_1samp_test
    return test(np.array(differences), n_permutations=200, rng=random)[2].min(initial=1)


def pvalues(run):
    """Return each test's p in one study, whose template is learned from noise."""
    random = np.random.default_rng([1, run])
    group = people(random, 10, 12, NO_EFFECTS)
    # People in the group have effects of their own. One who is tested alone must not.
    person = people(np.random.default_rng([2, run]), 1, 12, NO_EFFECTS, (0, 0))["s0"]
    study, alone = (stb.fit_study(own, **SETTINGS) for own in (group, person))
    test = study.test(n_permutations=199, rng=random)
    alone.test(n_permutations=199, rng=random)
    model, levels = study.fit_model(GROUPS), study.fit_model(LEVELS)
    terms = model.anova().set_index("term")
    simple = model.marginal_means("condition", within="group", pairwise=True)
    regression = alone.fit_model("window_amplitude ~ condition + cloze").anova()
    cluster = cluster_pvalue(study, group, random)
    own = terms.loc["condition"]
    return {
        "The contrast: `test`": test.pvalue,
        "The contrast: `anova`": own["pvalue"],
        "The contrast in one group: `marginal_means`": simple["pvalue"][0],
        "Contrast × group: `anova`": terms["pvalue"]["condition:group"],
        "A slope: `anova`": terms["pvalue"]["cloze"],
        "Another factor with three levels: `anova`": levels.anova()["pvalue"][0],
        "Any of its pairs, by Tukey's method": levels.marginal_means(
            "kind", pairwise=True
        )["pvalue"].min(),
        "One person, the contrast: `fit_model`": regression["pvalue"][0],
        "One person, a slope: `fit_model`": regression["pvalue"][1],
        "Clusters in time courses, if `test` is significant": max(cluster, test.pvalue),
        "Not advised: those clusters alone": cluster,
        "Not advised: the model's own F test of the contrast": stats.f.sf(
            own["F"], own["df_num"], own["df_den"]
        ),
    }


def new_people(n_runs):
    """Apply a study with an effect to eight people without, and test them."""
    random, found = np.random.default_rng(2), []
    for run in trange(n_runs):
        if run % 20 == 0:
            study = stb.fit_study(people(random, 10, 24), **SETTINGS)
        table = study.apply(people(random, 8, 12, NO_EFFECTS)).query("not outlier")
        means = table.pivot_table("window_amplitude", "subject", "condition")
        found.append(stats.ttest_rel(means["a"], means["b"]).pvalue <= 0.05)
    return [{"Runs": n_runs, "False positives": f"{np.mean(found):.1%}"}]


def main():
    n_runs = 20 if start(__doc__) else 400
    warnings.simplefilter("ignore", RuntimeWarning)
    rates = (pd.DataFrame(map(pvalues, trange(n_runs))) <= 0.05).mean()
    show(
        "advised_tests",
        [{"Test": k, "False positives": f"{v:.1%}"} for k, v in rates.items()],
    )
    show("advised_new_people", new_people(n_runs))


if __name__ == "__main__":
    main()
