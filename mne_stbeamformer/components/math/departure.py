"""A person's own template: the posterior of their departure δ from the one lent.

Their difference wave d has the log-likelihood n (θᵀh - θᵀGθ / 2), for the matched
outputs h = AΣ⁻¹d and the gains G = AΣ⁻¹Aᵀ. G is that of the matched filters, which no
label changes, plus ι hhᵀ for taking the effect out of Σ. So δ's posterior covariance
is the same for all labellings, but for one rank.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import softmax

from ...core.batches import blocks
from ...core.typing import Array
from .hierarchy import LOG_PRIOR, VARIANCES
from .matched import Effects, MatchedFilters
from .spectrum import Inverses, Spectrum

# A given template may be quite right, so any small departure is as likely as another.
LOG_PRIOR_IF_GIVEN = np.where(VARIANCES < 1, 0, LOG_PRIOR)
# So many values of templates stay in the processor's cache.
_CACHED = 2**15


@dataclass(frozen=True)
class Lent:
    """The (labellings or 1, shapes) templates μ that a person starts from.

    ``metric`` holds the shapes' plain products, and ``dual`` is the templates times
    that.
    """

    templates: Array
    metric: Array
    dual: Array

    @classmethod
    def of(cls, templates: Array, metric: Array) -> "Lent":
        """Prepare templates, whose coefficients are those of the first shapes."""
        metric = metric[: templates.shape[1], : templates.shape[1]]
        return cls(templates, metric, templates @ metric)

    def __getitem__(self, rows: slice) -> "Lent":
        if len(self.templates) == 1:
            return self
        return Lent(self.templates[rows], self.metric, self.dual[rows])


@dataclass(frozen=True)
class Departure:
    """δ's posterior, for each labelling and each of its variances on the grid.

    Without the labels' part, G has the ``spectrum``, and δ has the ``covariances`` V.
    ``noise_level`` scales Σ.
    """

    gains: Array
    spectrum: Spectrum
    covariances: Inverses
    log_prior: Array
    noise_level: float
    effects: Effects

    @classmethod
    def of(
        cls,
        filters: MatchedFilters,
        effects: Effects,
        spectrum: Spectrum,
        n_nominal: float,
        log_prior: Array = LOG_PRIOR,
    ) -> "Departure":
        """Fit the first shapes, whose gains have the ``spectrum``, to the effects.

        The grid is set for ``n_nominal`` trials, which no labelling changes.
        """
        level = filters.noise_level(len(spectrum.axes))
        covariances = spectrum.inverses(VARIANCES * n_nominal / level)
        log_prior = log_prior - covariances.log_determinants / 2
        return cls(filters.gains, spectrum, covariances, log_prior, level, effects)

    @property
    def axes(self) -> Array:
        """The (shapes, axes) on which all is computed."""
        return self.spectrum.axes

    def alone(self) -> Array:
        """Return the posterior mean of the effect, for a person who is lent nothing."""
        matched, shrinkage, log_evidence = self._without_template()
        shares = softmax(log_evidence, axis=1) * shrinkage
        return self.covariances.mixed(shares, matched) @ self.axes.T

    def near(self, lent: Lent) -> tuple[Array, Array]:
        """Return the person's templates a near the lent ones μ, and each aᵀGa.

        Here G is the part that no label changes. A template is E[s θ] + Var(g) μ, where
        s is θ's size along μ. That direction explains θ best at any size, so it keeps
        μ's sign even if the effect is reversed. Few people's are, so s is raised by one
        standard deviation of g. The template gets μ's norm.
        """
        count = max(len(lent.templates), len(self.effects.matched))
        parts = [
            replace(self, effects=self.effects[rows])._near(lent[rows])
            for rows in blocks(count, len(self.axes), _CACHED)
        ]
        templates, gains = map(np.concatenate, zip(*parts, strict=True))
        return templates, gains

    def _without_template(self) -> tuple[Array, Array, Array]:
        """Return h on the axes, and two (labellings, grid) arrays.

        By Sherman and Morrison, δ's mean is Vh times the first. The second is the log
        evidence for each variance.
        """
        matched = self.effects.matched[:, 0, : len(self.axes)] @ self.axes
        energy = self.covariances.products(matched, matched)
        shrinkage = 1 / (1 + self.effects.information[:, 0] * energy)
        fit = self.effects.spread / self.noise_level * energy * shrinkage
        return matched, shrinkage, (fit + np.log(shrinkage)) / 2 + self.log_prior

    def _near(self, lent: Lent) -> tuple[Array, Array]:
        mu, count, effects = lent.templates, len(self.axes), self.effects
        products, mixed = self.covariances.products, self.covariances.mixed
        matched, shrinkage, log_evidence = self._without_template()
        information = effects.information[:, 0]
        downdate, precision = information * shrinkage, effects.spread / self.noise_level
        output = np.vecdot(mu, effects.matched[:, 0, : mu.shape[1]])[:, None]
        plain_overlap, plain_gain = self._response(mu)
        overlap = plain_overlap + information * output * matched
        gain = plain_gain + information * output**2

        # The size g has a flat prior, and this precision once δ is integrated out.
        with_effect = products(overlap, matched)
        explained = products(overlap, overlap) - downdate * with_effect**2
        certainty = (precision * (gain - explained)).clip(np.finfo(float).tiny ** 0.25)
        size = precision * (output - shrinkage * with_effect) / certainty
        log_evidence = log_evidence + (certainty * size**2 - np.log(certainty)) / 2
        probability = softmax(log_evidence, axis=1)

        # Given its variance, δ's mean is V (toward_effect × h - size × overlap).
        toward_effect = shrinkage + size * downdate * with_effect
        norm = np.vecdot(lent.dual, mu)[:, None]
        dual = lent.dual[:, :count] @ self.axes
        along = toward_effect * products(dual, matched)
        along -= size * products(dual, overlap)
        shares = size + along / np.where(norm > 0, norm, 1) + certainty**-0.5
        shares *= probability
        departure = mixed(shares * toward_effect, matched)
        departure -= mixed(shares * size, overlap)
        weight = np.sum(shares * size + probability / certainty, axis=1, keepdims=True)

        templates = weight * mu
        templates[:, :count] += departure @ self.axes.T
        cross = np.vecdot(departure, plain_overlap)[:, None]
        gains = weight**2 * plain_gain + 2 * weight * cross
        gains += np.vecdot(self.spectrum.times(departure), departure)[:, None]
        length = np.vecdot(templates @ lent.metric, templates)[:, None]
        scale = norm / np.where(length > 0, length, np.inf)
        templates *= np.sqrt(scale)
        return templates, gains * scale

    def _response(self, templates: Array) -> tuple[Array, Array]:
        """Return Ga on the axes, and aᵀGa, for the part of G that no label changes."""
        count, known = len(self.axes), templates.shape[1]
        inside, given = templates[:, :count] @ self.axes, templates[:, count:]
        overlap = self.spectrum.times(inside)
        gain = np.vecdot(overlap, inside)
        if given.size:
            through = given @ self.gains[count:known, :known]
            overlap += through[:, :count] @ self.axes
            gain += np.vecdot(through, templates)
            gain += np.vecdot(through[:, :count], templates[:, :count])
        return overlap, gain[:, None]
