"""P-values that allow for testing many pairs or channels at once."""

import numpy as np

from ...core.nulls import null_pvalues, recombined_t, reversals, standard_error
from ...core.typing import Array, Seed

_N_REVERSALS = 9999


def reversed_means(effects: Array, rng: Seed) -> Array:
    """Return the (draws, tests) means of (people, tests) effects with random signs.

    Up to 13 people, all other choices of signs are used. NaN marks a missing effect.
    """
    signs = reversals(len(effects), _N_REVERSALS, np.random.default_rng(rng))
    return signs @ np.nan_to_num(effects) / np.sum(~np.isnan(effects), axis=0)


def recombined_changes(scores: Array, rng: Seed) -> Array:
    """Return (draws, tests) changes of the mean score that would give each draw's t.

    ``scores`` is (people, labellings, tests), and the first labelling is the true one.
    """
    gains = scores - scores.mean(axis=1, keepdims=True)
    t = recombined_t(gains, _N_REVERSALS, np.random.default_rng(rng))
    return t * standard_error(gains[:, 0]) - gains[:, 0].mean(axis=0)


def family_pvalues(
    observed: Array, null: Array, *, two_sided: bool = False, scaled: bool = True
) -> tuple[Array, Array]:
    """Return each test's own p-value, and that against the largest of all tests.

    ``null`` is (draws, tests). Unless each test is ``scaled`` by its own spread, the
    noisiest sets the threshold for all. Without draws, the p-values are NaN.
    """
    if not len(null):
        return np.full(len(observed), np.nan), np.full(len(observed), np.nan)
    values = np.vstack([observed, null])
    values = np.abs(values) if two_sided else values - values.mean(axis=0)
    spread = np.sqrt(np.mean(values**2, axis=0))
    # Below this, scores and correlations differ by rounding alone.
    values = values / np.where(spread > 1e-12, spread if scaled else 1, np.inf)
    own = np.array([null_pvalues(test[1:], test[0]) for test in values.T])
    return own, null_pvalues(values[1:].max(axis=1), values[0])
