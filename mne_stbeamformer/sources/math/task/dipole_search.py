"""Find the few locations whose lead fields make up one whitened sensor pattern."""

from dataclasses import dataclass

import numpy as np

from ....core.typing import Array
from ..filters import apply_right, reciprocal

# No head model is right to better than this share of a pattern's power.
LEAST_MISFIT = 1e-3
# The ridge, per unit of misfit. It keeps large opposed dipoles, and orientations that
# the sensors hardly see, from soaking up noise.
_RIDGE = 0.03
_MOST_LOCATIONS = 20
_PATIENCE = 2
# When two locations move at once, so many of the best are tried for each.
_FIRSTS, _SECONDS = 24, 500


@dataclass(frozen=True)
class SparseEffect:
    """Slopes (sources, outputs) of sources on the design, and how the search went."""

    effect: Array
    n_iter: int
    converged: bool


def fit_dipoles(
    fields: Array, pattern: Array, n_free: float, max_iter: int
) -> SparseEffect:
    """Explain a pattern by few of the (locations, orientations, sensors) fields.

    Each location's field is scaled to unit size, so that deep and superficial sources
    compete on equal terms. ``n_free`` counts the pattern's independent values.
    """
    gram = fields @ fields.mT
    power = np.linalg.eigvalsh(gram)[:, -1]
    scale = reciprocal(np.sqrt(power * (power > 1e-11 * np.median(power))))
    scale = scale[:, None, None]
    fit = _Search(fields * scale, gram * scale**2, pattern).run(n_free, max_iter)
    effect = fit.effect * np.repeat(scale, fields.shape[1])[:, None]
    return SparseEffect(effect, fit.n_iter, fit.converged)


class _Search:
    """Forward selection, then backward elimination, moving the others at each step.

    Neighbouring lead fields are so alike that a greedy or lasso path alone places its
    first location between two true ones, and never takes it back. Two close sources
    are often found only if two locations move at once.
    """

    def __init__(self, fields: Array, gram: Array, pattern: Array) -> None:
        self.fields, self.gram = fields, gram
        self.size = np.linalg.norm(pattern)
        self.pattern = pattern / (self.size or 1)
        self.ridge = _RIDGE * LEAST_MISFIT

    def run(self, n_free: float, max_iter: int) -> SparseEffect:
        """Return the fit of least extended BIC, which also penalises the search."""
        n_locations, n_orientations, n = self.fields.shape
        most = min(max(n // (3 * n_orientations), 1), n_locations, _MOST_LOCATIONS)
        penalty = n_orientations * np.log(n_free) + 2 * np.log(n_locations)
        chosen: list[int] = []
        fits: list[SparseEffect] = []
        criteria: list[float] = []

        def consider() -> None:
            fit, misfit = self._refine(chosen, max_iter)
            fits.append(fit)
            criteria.append(n_free * np.log(misfit) + len(chosen) * penalty)

        while len(chosen) < most and (
            not fits or len(fits) - 1 - np.argmin(criteria) < _PATIENCE
        ):
            chosen.append(self._best_addition(chosen))
            if len(chosen) > 1:
                self._move_pair(chosen)
            consider()
        # The way back often finds a smaller set that the way out went past.
        while len(chosen) > 1:
            chosen.remove(min(chosen, key=lambda one: self._without(chosen, one)))
            consider()
        return fits[np.argmin(criteria)]

    def _without(self, chosen: list[int], location: int) -> float:
        return self._fit([other for other in chosen if other != location])[1]

    def _refine(self, chosen: list[int], max_iter: int) -> tuple[SparseEffect, float]:
        """Settle the locations in place, and return their fit with its misfit."""
        self.ridge = _RIDGE * self._fit(chosen)[1]
        n_iter, converged = self._relocate(chosen, max_iter)
        self.ridge = _RIDGE * self._fit(chosen)[1]
        moments, misfit = self._fit(chosen)
        effect = np.zeros(self.fields.shape[:2])
        effect[chosen] = self.size * moments.reshape(len(chosen), -1)
        return SparseEffect(effect.reshape(-1, 1), n_iter, converged), misfit

    def _relocate(self, chosen: list[int], max_iter: int) -> tuple[int, bool]:
        """Move each location to its best place given the others, until none moves."""
        for sweep in range(1, max_iter + 1):
            before = list(chosen)
            for slot, current in enumerate(before):
                others = chosen[:slot] + chosen[slot + 1 :]
                chosen[slot] = self._best_addition(others, current)
            if chosen == before:
                return sweep, True
        return max_iter, False

    def _rows(self, chosen: list[int]) -> tuple[Array, Array]:
        rows = self.fields[chosen].reshape(-1, len(self.pattern))
        return rows, rows @ rows.T + self.ridge * np.eye(len(rows))

    def _fit(self, chosen: list[int]) -> tuple[Array, float]:
        rows, gram = self._rows(chosen)
        moments = np.linalg.solve(gram, rows @ self.pattern)
        return moments, np.sum((self.pattern - moments @ rows) ** 2) + LEAST_MISFIT

    def _best_addition(self, others: list[int], current: int | None = None) -> int:
        """Return the location that, fitted along with ``others``, explains most."""
        explained = self._explained(others)
        best = int(np.argmax(explained))
        if current is not None and explained[best] <= explained[current] * (1 + 1e-9):
            return current
        return best

    def _explained(self, others: list[int]) -> Array:
        rows, gram = self._rows(others)
        basis = np.linalg.solve(np.linalg.cholesky(gram), rows)
        rest = self.pattern - (basis @ self.pattern) @ basis
        products = apply_right(self.fields, np.vstack([rest, basis]).T)
        explained = _gains(self.gram, products, self.ridge)
        explained[others] = -np.inf
        return explained

    def _move_pair(self, chosen: list[int]) -> None:
        """Move the newest location and the one most like it, both at once."""
        overlap = np.sum((self.fields[chosen[:-1]] @ self.fields[chosen[-1]].T) ** 2, 2)
        slot = int(overlap.sum(axis=1).argmax())
        others, pair = chosen[:slot] + chosen[slot + 1 : -1], [chosen[slot], chosen[-1]]
        ranked = np.argsort(-self._explained(others))[: len(self.fields) - len(others)]
        firsts, seconds = (np.union1d(ranked[:n], pair) for n in (_FIRSTS, _SECONDS))

        rows, gram = self._rows(others)
        basis = np.linalg.solve(np.linalg.cholesky(gram), rows)
        left = np.eye(len(self.pattern)) - basis.T @ basis
        fields = apply_right(plain := self.fields[seconds], left)
        own = fields @ plain.mT
        index = np.searchsorted(seconds, firsts)
        roots = np.linalg.cholesky(own[index] + self.ridge * np.eye(own.shape[1]))
        totals = []
        for row, added in zip(
            index, np.linalg.solve(roots, fields[index]), strict=True
        ):
            match = added @ self.pattern
            rest = left @ self.pattern - match @ added
            products = apply_right(plain, np.vstack([rest, added]).T)
            totals.append(match @ match + _gains(own, products, self.ridge))
            totals[-1][row] = -np.inf
        first, second = np.unravel_index(np.argmax(totals), np.shape(totals))
        chosen[slot], chosen[-1] = int(firsts[first]), int(seconds[second])


def _gains(gram: Array, products: Array, ridge: float) -> Array:
    """Return what each location explains of a remainder, beside an orthonormal basis.

    ``products`` holds its fields' products with the remainder, and then with the basis.
    """
    match, overlap = products[..., 0], products[..., 1:]
    own = gram - overlap @ overlap.mT + ridge * np.eye(match.shape[1])
    # Elimination by hand is several times faster than thousands of tiny solves.
    gains = np.zeros(len(match))
    for _ in range(match.shape[1]):
        gains += match[:, 0] ** 2 / own[:, 0, 0]
        factors = own[:, 1:, 0] / own[:, :1, 0]
        match = match[:, 1:] - factors * match[:, :1]
        own = own[:, 1:, 1:] - factors[..., None] * own[:, :1, 1:]
    return gains
