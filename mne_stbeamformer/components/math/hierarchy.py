"""The template that people share.

In coefficients of the prior's shapes, person j's effect is θⱼ = gⱼ μ + δⱼ: the common
template μ at their own size gⱼ, plus a Gaussian departure δⱼ. Their difference wave
dⱼ shows θⱼ with the noise Σⱼ / nⱼ.
"""

import operator
from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ...core.typing import Array
from .matched import Effects, MatchedFilters
from .noise.ridge import ridge_inverse

# The variance of a departure, and that of μ, is an unknown multiple of the prior's. Its
# logarithm has a standard deviation of 1.5, and is integrated over a grid.
VARIANCES = 3.0 ** np.arange(-5, 6)
LOG_PRIOR = -0.5 * (np.log(VARIANCES) / 1.5) ** 2


@dataclass(frozen=True)
class Evidence:
    """What people say of μ: a precision matrix, and (labellings, shapes) sums.

    The evidence of independent people adds up, and μ's posterior follows from the
    total. ``chance_gains`` sums each recording's ``MatchedFilters.chance_gain``.
    """

    precision: Array
    sums: Array
    n_recordings: int
    chance_gains: float

    @classmethod
    def of(
        cls, filters: MatchedFilters, effects: Effects, count: int, n_nominal: float
    ) -> "Evidence":
        """Return one person's, for the first ``count`` shapes.

        Their effect is as precise as a mean of ``n_nominal`` trials. Their departure
        counts as noise, so that many trials do not outweigh the other people. So does
        the effect's own variance: then a huge effect does not either, and all
        labellings share one precision.
        """
        gain = n_nominal / filters.noise_level(count)
        inverse = ridge_inverse(gain * filters.gains[:count, :count], 1.0)
        matched = filters.with_own_variance(effects)[:, :count]
        return cls(
            np.eye(count) - inverse, gain * matched @ inverse, 1, filters.chance_gain
        )

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(*map(operator.add, vars(self).values(), vars(other).values()))

    def __sub__(self, other: "Evidence") -> "Evidence":
        return Evidence(*map(operator.sub, vars(self).values(), vars(other).values()))

    def common(self) -> Array:
        """Return μ's posterior mean, at the size that fits the people best.

        Without that, a weak effect's template would shrink, and inflate each amplitude.
        """
        strengths, axes = np.linalg.eigh(self.precision)
        sums, widening = self.sums @ axes, 1 + np.outer(VARIANCES, strengths.clip(0))
        variance = VARIANCES[:, None] / widening
        fit = (sums**2 @ variance.T - np.log(widening).sum(axis=1)) / 2 + LOG_PRIOR
        mean = softmax(fit, axis=1) @ variance * sums
        found, expected = np.vecdot(mean, sums), mean**2 @ strengths
        # Each person's covariance cancels a little of their effect. In one person the
        # precision is as much too low; in many it is not.
        expected *= (self.chance_gains / self.n_recordings) ** (
            1 - 1 / self.n_recordings
        )
        return (
            mean * (found / np.where(expected > 0, expected, np.inf))[:, None] @ axes.T
        )
