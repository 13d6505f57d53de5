"""Whether effects at another time or place than the N400's pass for it."""

import warnings

import numpy as np
from tqdm import trange

import mne_stbeamformer as stb

from ..measure import show, start
from .dipoles import N400, group

N_PEOPLE, N_PERMUTATIONS = 8, 59
CASES = {
    "A P2 at Fz, 200 ms": ["P2"],
    "A P600 at Pz, 680 ms": ["P600"],
    "A glance from 250 ms": ["glance"],
    "An N400": ["N400"],
    "An N400 and a P2": ["N400", "P2"],
}


def through_fit_study(people, random):
    return stb.fit_study(people, **N400).test("people", N_PERMUTATIONS, rng=random)


def through_permutation_test(people, random):
    settings = dict(N400, level="people", n_permutations=N_PERMUTATIONS, rng=random)
    return stb.stats.permutation_test(people, **settings)


def one_run(call, names, seed):
    """Return whether the test is significant, and the warnings about the effect."""
    random = np.random.default_rng([1, seed])
    people = group(random, names, N_PEOPLE)[0]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        test = call(people, random)
    doubts = " ".join(
        str(w.message) for w in caught if "outliers" not in str(w.message)
    )
    is_significant = test.pvalue <= 0.05
    return (
        is_significant,
        bool(doubts),
        is_significant and not doubts,
        "eye mov" in doubts,
    )


def main():
    quick = start(__doc__)
    columns = ["Significant", "Warned", "Significant and unwarned", "Eyes named"]
    rows = []
    for name, call, count in [
        ("`fit_study`", through_fit_study, 200),
        ("`permutation_test`", through_permutation_test, 40),
    ]:
        for case, names in CASES.items():
            n_runs = 3 if quick else count // (4 if "N400" in names else 1)
            runs = [one_run(call, names, seed) for seed in trange(n_runs, desc=case)]
            shares = dict(zip(columns, 100 * np.mean(runs, axis=0), strict=True))
            rows.append(
                {"Call": name, "The only effect": case, "Runs": n_runs, **shares}
            )
    show("named_component", rows)


if __name__ == "__main__":
    main()
