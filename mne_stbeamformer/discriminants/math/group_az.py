"""Whether people's Az lies above a half, judged by their own permutations.

Without an effect, a cross-validated Az is skewed and its mean need not be a half. So
neither Student's distribution nor changing signs gives an exact test of its t.
"""

import numpy as np

from ...core.nulls import recombined_t, standard_error
from ...core.typing import Array

_N_DRAWS = 9999


def t_above_chance(az: Array) -> Array:
    """Return Student's t of Az against a half, over the first axis."""
    return (az.mean(axis=0) - 0.5) / standard_error(az)


def recombined_maxima(az: Array, rng: np.random.Generator) -> Array:
    """Return the largest t over windows, in draws of one labelling for each person.

    ``az`` is (people, labellings, windows). A single person has no t.
    """
    n_people, n_labellings, _ = az.shape
    if n_people < 2 or n_labellings < 2:
        return np.zeros(0)
    return recombined_t(az - 0.5, max(_N_DRAWS, n_labellings), rng).max(axis=1)
