"""A template that people share, and each person's departure from it.

In coefficients of the prior's shapes, person j's effect is θⱼ = gⱼ μ + δⱼ: the common
template μ at their own size gⱼ, plus a Gaussian departure δⱼ. Their difference wave
dⱼ shows θⱼ with the noise Σⱼ / nⱼ.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ...core.typing import Array
from .matched import Effects, MatchedFilters
from .noise.ridge import ridge_inverse

# The variance of a departure, as a multiple of the prior's, is log-normal with this
# deviation. It is integrated over a grid.
_LOG_DEVIATION = 1.5
_VARIANCES = 3.0 ** np.arange(-5, 6)


@dataclass(frozen=True)
class Evidence:
    """What people say of μ: a precision matrix, and (labellings, shapes) sums.

    The evidence of independent people adds up, and μ's posterior follows from the total.
    """

    precision: Array
    sums: Array

    @classmethod
    def of(
        cls, filters: MatchedFilters, effects: Effects, count: int, n_nominal: float
    ) -> "Evidence":
        """Return one person's, for the first ``count`` shapes.

        Their effect is as precise as a mean of ``n_nominal`` trials. Their departure
        counts as noise, so that many trials do not outweigh the other people. So does
        the effect's own variance: then a huge effect does not either, and all labellings
        share one precision.
        """
        gain = n_nominal / filters.noise_level(count)
        inverse = ridge_inverse(gain * filters.gains[:count, :count], 1.0)
        matched = filters.with_own_variance(effects)[:, :count]
        return cls(np.eye(count) - inverse, gain * matched @ inverse)

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.precision + other.precision, self.sums + other.sums)

    def __sub__(self, other: "Evidence") -> "Evidence":
        return Evidence(self.precision - other.precision, self.sums - other.sums)

    def common(self) -> Array:
        """Return μ's posterior mean, at the size that fits the people best.

        Without that, a weak effect's template would shrink, and inflate each amplitude.
        """
        mean = self.sums @ ridge_inverse(self.precision.copy(), 1.0)
        found = np.vecdot(mean, self.sums)
        expected = found - np.vecdot(mean, mean)
        return mean * (found / np.where(expected > 0, expected, np.inf))[:, None]


@dataclass(frozen=True)
class Posterior:
    """The posterior of a person's departure δ, for each of its variances on the grid.

    It is held on the eigenvectors ``axes`` of the gains G. There the effect's matched
    output h is ``matched``, and the posterior covariance is diagonal but for one rank:
    ``variance`` less ``downdate`` times the square of ``variance`` × h. The log
    ``evidence`` is that of a person without the common template. Arrays are
    (labellings, grid), or have an axis of shapes in the grid's or the labellings' place.
    """

    filters: MatchedFilters
    effects: Effects
    axes: Array
    matched: Array
    variance: Array
    downdate: Array
    precision: Array
    evidence: Array

    @classmethod
    def of(
        cls,
        filters: MatchedFilters,
        effects: Effects,
        count: int,
        n_trials: Array,
        n_nominal: float,
    ) -> "Posterior":
        """Fit the first ``count`` shapes to effects that are worth ``n_trials`` each.

        The grid is set for ``n_nominal`` trials, which no labelling changes.
        """
        level = filters.noise_level(count)
        gains, axes = np.linalg.eigh(filters.gains[:count, :count])
        grid = (_VARIANCES * n_nominal / level)[:, None]
        widening = 1 + grid * gains.clip(0)
        variance, matched = grid / widening, effects.matched[:, 0, :count] @ axes
        energy, information = matched**2 @ variance.T, effects.information[:, 0]
        growth, precision = 1 + information * energy, (n_trials / level)[:, None]
        evidence = precision * energy / growth - np.log(growth)
        evidence -= (
            np.log(widening).sum(axis=1) + (np.log(_VARIANCES) / _LOG_DEVIATION) ** 2
        )
        parts = axes, matched, variance, information / growth, precision, evidence / 2
        return cls(filters, effects, *parts)

    def effect(self) -> Array:
        """Return the posterior mean of the effect of a person who is alone."""
        return self._mean(softmax(self.evidence, axis=1), self.matched) @ self.axes.T

    def at_fitted_size(self, templates: Array) -> Array:
        """Return templates at the size that fits the effect best."""
        _, output, gain = self._response(templates)
        return templates * output / np.where(gain > 0, gain, np.inf)

    def _response(self, templates: Array) -> tuple[Array, Array, Array]:
        """Return Ga, the matched output aᵀh, and the gain without the effect's variance."""
        known = templates.shape[1]
        through = templates @ self.filters.gains[:known, :known]
        output = np.vecdot(templates, self.effects.matched[:, 0, :known])[:, None]
        added = self.effects.information[:, 0] * output**2
        return through, output, np.vecdot(through, templates)[:, None] + added

    def template(self, common: Array, metric: Array) -> Array:
        """Return the person's template near each (labellings or 1, shapes) common one.

        It is E[s θ] + Var(g) μ, where s is θ's size along μ. That direction explains θ
        best at any size, so it keeps μ's sign even if the effect is reversed. Few people
        are, so s is raised by one standard deviation of g. The template gets μ's norm.
        ``metric`` holds the shapes' plain products, which define size and norm.
        """
        count, known = len(self.axes), common.shape[1]
        (through, output, gain), information = (
            self._response(common),
            self.effects.information[:, 0],
        )
        overlap = through[:, :count] @ self.axes + information * output * self.matched

        # The size g has a flat prior, and this precision once δ is integrated out.
        certainty = self.precision * (gain - self._product(overlap, overlap))
        certainty = np.maximum(certainty, np.finfo(float).tiny ** 0.25)
        size = (
            self.precision * (output - self._product(overlap, self.matched)) / certainty
        )
        fit = self.evidence + (certainty * size**2 - np.log(certainty)) / 2
        probability = softmax(fit, axis=1)

        dual = common @ metric[:known, :known]
        norm = np.vecdot(dual, common)[:, None]
        dual = dual[:, :count] @ self.axes / np.where(norm > 0, norm, 1)
        along = self._product(dual, self.matched) - size * self._product(dual, overlap)
        shares = probability * (size + along + certainty**-0.5)
        departure = self._mean(shares, self.matched) - self._mean(
            shares * size, overlap
        )
        weight = np.sum(shares * size + probability / certainty, axis=1, keepdims=True)
        template = weight * common
        template[:, :count] += departure @ self.axes.T
        length = np.vecdot(template @ metric[:known, :known], template)[:, None]
        return template * np.sqrt(norm / np.where(length > 0, length, np.inf))

    def _product(self, first: Array, second: Array) -> Array:
        """Return firstᵀ C second, for each posterior covariance C on the grid."""
        plain, left, right = (
            (a * b) @ self.variance.T
            for a, b in ((first, second), (first, self.matched), (second, self.matched))
        )
        return plain - self.downdate * left * right

    def _mean(self, shares: Array, values: Array) -> Array:
        """Return the sum over the grid of a share times C values."""
        taken = shares * self.downdate * ((values * self.matched) @ self.variance.T)
        return shares @ self.variance * values - taken @ self.variance * self.matched
