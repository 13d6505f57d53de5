"""Whether people's Az lies above a half, judged by their own permutations.

Without an effect, a cross-validated Az is skewed and its mean need not be a half. So
neither Student's distribution nor changing signs gives an exact test of its t.
"""

import numpy as np

from ...core.typing import Array

_N_DRAWS = 9999
# People can tie, as when all are classified perfectly.
_LEAST_ERROR = 1e-6


def standard_error(az: Array) -> Array:
    """Return the error of the mean over the first axis, which is people."""
    return np.maximum(az.std(axis=0, ddof=1) / np.sqrt(len(az)), _LEAST_ERROR)


def t_above_chance(az: Array) -> Array:
    """Return Student's t of Az against a half, over the first axis."""
    return (az.mean(axis=0) - 0.5) / standard_error(az)


def recombined_maxima(az: Array, rng: np.random.Generator) -> Array:
    """Return the largest t over windows, in draws of one labelling for each person.

    ``az`` is (people, labellings, windows). The true labels are among the labellings,
    which makes the test exact however few those are. A single person has no t.
    """
    n_people, n_labellings, _ = az.shape
    if n_people < 2 or n_labellings < 2:
        return np.zeros(0)
    drawn = rng.integers(n_labellings, size=(n_people, max(_N_DRAWS, n_labellings)))
    each = (np.take_along_axis(window, drawn, 1) for window in az.transpose(2, 0, 1))
    return np.max([t_above_chance(window) for window in each], axis=0)
