"""A person's own template: the posterior of their departure δ from the common one.

Their difference wave d has the log-likelihood n (θᵀh - θᵀGθ / 2), for the matched
outputs h = AΣ⁻¹d and the gains G = AΣ⁻¹Aᵀ. G is that of the matched filters, which no
label changes, plus ι hhᵀ for taking the effect out of Σ. So on the eigenvectors of the
first part, δ's posterior covariance is diagonal but for one rank.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import softmax

from ...core.typing import Array
from .hierarchy import LOG_PRIOR, VARIANCES
from .matched import Effects, MatchedFilters


@dataclass(frozen=True)
class Anchor:
    """(labellings or 1, shapes) common templates, and a metric for comparing with them.

    ``metric`` holds the shapes' plain products, and ``dual`` is the templates times
    that.
    """

    templates: Array
    metric: Array
    dual: Array

    @classmethod
    def of(cls, templates: Array, metric: Array) -> "Anchor":
        """Prepare templates, whose coefficients are those of the first shapes."""
        metric = metric[: templates.shape[1], : templates.shape[1]]
        return cls(templates, metric, templates @ metric)


@dataclass(frozen=True)
class Departure:
    """δ's posterior, for each labelling and each of its variances on the grid.

    ``gains`` and ``matched`` are G's eigenvalues and h on its ``axes``. The covariance
    is C = V - ``downdate`` VhhᵀV over n, for the (grid, axes) diagonals V in
    ``variance``. The log ``evidence`` is that of a person without a common template.
    """

    filters: MatchedFilters
    effects: Effects
    gains: Array
    axes: Array
    matched: Array
    variance: Array
    downdate: Array
    kept: Array
    precision: Array
    evidence: Array

    @classmethod
    def of(
        cls,
        filters: MatchedFilters,
        effects: Effects,
        count: int,
        n_nominal: float,
    ) -> "Departure":
        """Fit the first ``count`` shapes to the effects.

        The grid is set for ``n_nominal`` trials, which no labelling changes.
        """
        level = filters.noise_level(count)
        gains, axes = np.linalg.eigh(filters.gains[:count, :count])
        grid = (VARIANCES * n_nominal / level)[:, None]
        widening = 1 + grid * gains.clip(0)
        variance, matched = grid / widening, effects.matched[:, 0, :count] @ axes
        energy, information = matched**2 @ variance.T, effects.information[:, 0]
        # By Sherman and Morrison, Ch is this share of Vh.
        kept, precision = 1 / (1 + information * energy), effects.spread / level
        fit = precision * energy * kept + np.log(kept) - np.log(widening).sum(axis=1)
        parts = (
            matched,
            variance,
            information * kept,
            kept,
            precision,
            fit / 2 + LOG_PRIOR,
        )
        return cls(filters, effects, gains, axes, *parts)

    def alone(self) -> Array:
        """Return the posterior mean of the effect, without a common template."""
        shares = softmax(self.evidence, axis=1) * self.kept
        return shares @ self.variance * self.matched @ self.axes.T

    def near(self, anchor: Anchor) -> tuple[Array, Array]:
        """Return the person's templates a near the common ones μ, and each aᵀGa.

        Here G is the part that no label changes. A template is E[s θ] + Var(g) μ, where
        s is θ's size along μ. That direction explains θ best at any size, so it keeps
        μ's sign even if the effect is reversed. Few people's are, so s is raised by one
        standard deviation of g. The template gets μ's norm.
        """
        common, count = anchor.templates, len(self.axes)
        information = self.effects.information[:, 0]
        output = np.vecdot(common, self.effects.matched[:, 0, : common.shape[1]])[
            :, None
        ]
        plain_overlap, plain_gain = self._response(common)
        overlap = plain_overlap + information * output * self.matched
        gain = plain_gain + information * output**2

        # The size g has a flat prior, and this precision once δ is integrated out.
        with_effect = self._products(overlap, self.matched)
        explained = self._products(overlap, overlap) - self.downdate * with_effect**2
        certainty = np.maximum(
            self.precision * (gain - explained), np.finfo(float).tiny ** 0.25
        )
        size = self.precision * (output - self.kept * with_effect) / certainty
        fit = self.evidence + (certainty * size**2 - np.log(certainty)) / 2
        probability = softmax(fit, axis=1)

        # Given its variance, δ's mean is V (toward_effect × h - size × overlap).
        toward_effect = self.kept + size * self.downdate * with_effect
        norm = np.vecdot(anchor.dual, common)[:, None]
        dual = anchor.dual[:, :count] @ self.axes
        along = toward_effect * self._products(dual, self.matched)
        along -= size * self._products(dual, overlap)
        shares = probability * (
            size + along / np.where(norm > 0, norm, 1) + certainty**-0.5
        )
        departure = shares * toward_effect @ self.variance * self.matched
        departure -= shares * size @ self.variance * overlap
        weight = np.sum(shares * size + probability / certainty, axis=1, keepdims=True)

        templates = weight * common
        templates[:, :count] += departure @ self.axes.T
        gains = (
            weight**2 * plain_gain
            + 2 * weight * np.vecdot(departure, plain_overlap)[:, None]
        )
        gains += (departure**2 @ self.gains)[:, None]
        length = np.vecdot(templates @ anchor.metric, templates)[:, None]
        scale = norm / np.where(length > 0, length, np.inf)
        templates *= np.sqrt(scale)
        return templates, gains * scale

    def _response(self, templates: Array) -> tuple[Array, Array]:
        """Return Ga on the axes, and aᵀGa, for the part of G that no label changes."""
        count, known = len(self.axes), templates.shape[1]
        inside, given = templates[:, :count] @ self.axes, templates[:, count:]
        overlap = self.gains * inside
        gain = np.vecdot(overlap, inside)
        if given.size:
            through = given @ self.filters.gains[count:known, :known]
            overlap += through[:, :count] @ self.axes
            gain += np.vecdot(through, templates) + np.vecdot(
                through[:, :count], templates[:, :count]
            )
        return overlap, gain[:, None]

    def _products(self, first: Array, second: Array) -> Array:
        """Return firstᵀ V second, for each labelling and each V on the grid."""
        if len(second) == 1:
            return first @ (self.variance * second).T
        return (first * second) @ self.variance.T
