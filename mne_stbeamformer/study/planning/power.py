"""The chance that a planned study's test is significant."""

from dataclasses import dataclass

import numpy as np
from scipy import special, stats

from ...core.typing import Array
from .effects import Effect
from .learning import Learning


@dataclass(frozen=True)
class Truths:
    """What the population may be like: the pilot's estimate, and then draws around it.

    ``spread`` is the variance of people's true effects, and ``noise`` that of one
    person's error with the pilot's ``n_trials``; ``spent`` is the effect's.
    """

    size: Array
    spread: Array
    noise: Array
    n_trials: float
    spent: float

    @classmethod
    def of(
        cls, effect: Effect, is_alone: bool, n_draws: int, rng: np.random.Generator
    ) -> "Truths":
        """Draw from the usual posterior of a normal mean and variance."""
        ratio = np.r_[1, effect.freedom / rng.chisquare(effect.freedom, n_draws)]
        errors = effect.error * np.sqrt(ratio) * np.r_[0, rng.standard_normal(n_draws)]
        variance = effect.variance * ratio
        noise = variance if is_alone else np.full_like(ratio, effect.noise)
        # An effect of the other sign is not the one that is looked for.
        size = (abs(effect.size) + errors).clip(0)
        spread = (variance - noise).clip(0)
        return cls(size, spread, noise, effect.n_trials, effect.spent)

    def noise_with(self, share: float) -> Array:
        """Return one person's noise with a share of the pilot's trials."""
        return self.noise * (1 - self.spent) / max(share - self.spent, share / 10)


@dataclass(frozen=True)
class Question:
    """One measure of one effect, and all that its power depends on.

    ``n_people`` are the pilot's, and ``contrast`` is its effect that a template was
    learned from, if any. The test is a t-test, unless it ``is_permuted``.
    ``n_conditions`` gives the freedom of a person alone.
    """

    truths: Truths
    n_people: int
    n_groups: int
    n_conditions: int
    alpha: float
    learning: Learning = Learning()
    is_permuted: bool = False
    contrast: Effect | None = None

    def power(self, n_people: int, n_trials: float) -> Array:
        """Return the power under each of the truths. All groups have the same size."""
        truths, share = self.truths, n_trials / self.truths.n_trials
        own, added = self.learning.parts(share)
        freedom: float | Array = (
            n_people - self.n_groups
            if n_people > 1
            else self.n_conditions * n_trials - 2
        )
        noise, count, alpha = truths.noise_with(share), np.ones(1), self.alpha
        if self.is_permuted:
            # The test pays for the template's error, as an F test does for more terms.
            noise = own * noise
            weight = noise / (truths.spread + noise)
            # A lent template's error was measured at the pilot's trials only.
            template = self.learning.template if n_people > 1 else added * share
            count = 1 + weight**2 * self._n_directions(template)
            # People's spread is pooled over those terms only in part. Whole simulated
            # studies lie between none and all of that freedom, near their geometric
            # mean.
            freedom = freedom * (np.sqrt(count) if n_people > 1 else 1)
            alpha = _reachable(alpha, n_people)
        else:
            noise = noise * (own + added * _lenders(self.n_people) / _lenders(n_people))
        signal = n_people * truths.size**2 / (truths.spread + noise) / self.n_groups**2
        critical = special.fdtri(count, freedom, 1 - alpha)
        # Far below this, power is 1; far above it, SciPy's series is slow.
        signal = signal.clip(1e-9, 100 * count * critical)
        return stats.ncf.sf(critical, count, freedom, signal)

    def _n_directions(self, template: float) -> float:
        """Return how many directions of noise would give the template this share."""
        if self.contrast is None:
            return 0.0
        rest = 1 - self.learning.template
        noise = self.contrast.noise * rest
        seen = _lenders(self.n_people) * self.contrast.size**2 / noise
        return template / rest * seen


def _lenders(n_people: int) -> int:
    return max(n_people - 1, 1)


def _reachable(alpha: float, n_people: int) -> float:
    """Return the level of a test that has only so many ways to reverse people."""
    ways = 2.0 ** (min(n_people, 30) - 1)
    return alpha if n_people == 1 else np.floor(alpha * ways) / ways
