"""The filters Σ⁻¹A of a set of shapes A, under any number of labellings at once.

Σ is the covariance of the training trials around their conditions' means, so it depends
on the labels. But it differs from the covariance around a fixed design by a low rank,
which is all that each labelling needs to compute.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.typing import Array
from .noise.model import NoiseModel
from .noise.ridge import Ridge
from .shapes import Shapes
from .targets import Targets


@dataclass(frozen=True)
class Effects:
    """The trials' slopes d on regressors y, as (labellings, regressors, ...) arrays.

    ``matched`` is AΣ⁻¹d, for the Σ that lacks them. Taking them out adds
    matchedᵀ ``information`` matched to the gains, and ``leak``ᵀ matched to the outputs.
    ``spread`` is each regressor's weighted sum of squares.
    """

    matched: Array
    information: Array
    leak: Array
    spread: Array

    def __getitem__(self, rows: slice) -> "Effects":
        if len(self.matched) == 1:
            return self
        return Effects(*(own[rows] for own in vars(self).values()))


@dataclass(frozen=True)
class MatchedFilters:
    """``gains`` is AΣ⁻¹Aᵀ, for a Σ of the trials that have ``trial_weights``.

    This Σ is centred on the fixed design F alone. K - ``centring`` ``centring``ᵀ is the
    ridge's K with F taken out, and ``duals`` is its product with the trials'
    ``overlap`` ZAᵀ. ``added``ᵀ ``added`` is the gains' rise in :meth:`without`.
    """

    noise: NoiseModel
    trial_weights: Array
    overlap: Array
    centring: Array
    duals: Array
    gains: Array
    scored: Array
    added: Array

    @classmethod
    def of(
        cls, noise: NoiseModel, shapes: Shapes, design: Array, test: Array
    ) -> "MatchedFilters":
        """Fit around a (trials, columns) design; score ``test`` and the flat trial."""
        ridge, design = noise.ridge, _with_flat_trial(design)
        dual_design = ridge.dual(design)
        centring = dual_design @ _inverse_root(design.T @ dual_design)
        overlap = shapes.overlap(noise.whitening, ridge.trials)
        duals = _centred_dual(ridge, centring, overlap)
        gains = shapes.gram(noise.whitening) - overlap.T @ duals
        weights, scored = ridge.weights[:-1], np.append(test, -1)
        return cls(noise, weights, overlap, centring, duals, gains, scored, gains[:0])

    def without(self, test: Array) -> "MatchedFilters":
        """Leave out some trials and score them, by giving each a column of F."""
        ridge, weights = self.noise.ridge, self.trial_weights.copy()
        weights[test] = 0
        columns = np.arange(len(self.duals))[:, None] == test
        columns = _centred_dual(ridge, self.centring, 1.0 * columns)
        root = _inverse_root(columns[test], ridge.diagonal[test])
        centring, added = columns @ root, root.T @ self.duals[test]
        return replace(
            self,
            trial_weights=weights,
            centring=np.hstack([self.centring, centring]),
            duals=self.duals - centring @ added,
            gains=self.gains + added.T @ added,
            scored=np.append(test, -1),
            added=added,
        )

    @property
    def outputs(self) -> Array:
        """XΣ⁻¹Aᵀ for the ``scored`` trials X."""
        fitted = self.noise.ridge.predict(self.scored, self.duals)
        return self.overlap[self.scored] - fitted

    def effects(self, regressors: Array) -> Effects:
        """Regress the training trials on (labellings, trials, regressors) values."""
        ridge, (n_labellings, _, count) = self.noise.ridge, regressors.shape
        values = _with_flat_trial(np.hstack(list(regressors)))
        duals = _centred_dual(ridge, self.centring, values)

        def stacked(columns: Array) -> Array:
            return columns.T.reshape(n_labellings, count, -1)

        information = stacked(values) @ stacked(duals).mT
        spread = stacked(values[:-1]) ** 2 @ self.trial_weights
        root = _inverse_root(information, spread / ridge.penalty)
        matched = root @ root.mT @ stacked(self.duals.T @ values)
        leak = stacked(ridge.predict(self.scored, duals))
        return Effects(matched, information, leak, spread)

    def with_own_variance(self, effects: Effects) -> Array:
        """Return one regressor's (labellings, shapes) AΣ⁻¹d, for a Σ that holds it."""
        spread = np.where(effects.spread > 0, effects.spread, np.inf)
        share = self.noise.ridge.penalty * effects.information[:, 0] / spread
        return share * effects.matched[:, 0]

    @property
    def chance_gain(self) -> float:
        """The share that this Σ lets through of an effect that is only noise."""
        ridge = self.noise.ridge
        n_free = ridge.weights.sum() - self.centring.any(axis=0).sum()
        return (
            float(ridge.penalty * self._diagonal.sum() / n_free) if n_free > 0 else 1.0
        )

    def amplitudes(
        self,
        templates: Array,
        effects: Effects,
        targets: Targets,
        gains: Array | None = None,
    ) -> Array:
        """Return (labellings, scored trials, templates) outputs at unit gain.

        ``templates`` is (labellings or 1, templates, shapes), and their products
        through ``gains`` may be known. The last shapes are the targets' fixed ones.
        """
        known, start = templates.shape[2], len(self.gains) - len(targets.fixed)

        def of_rows(products: Array) -> Array:
            """Turn products with the shapes into those with the filters' rows."""
            measured, fixed = (
                _times(products[..., :known], templates),
                products[..., start:],
            )
            fixed = np.broadcast_to(fixed, (len(measured), *fixed.shape[-2:]))
            return np.concatenate([measured, fixed], axis=-1)

        if gains is None:
            gains = templates @ _times(self.gains[:known, :known], templates)
        with_fixed, matched = of_rows(self.gains[start:]), of_rows(effects.matched)
        with_measured = np.concatenate(
            [gains, with_fixed[..., : templates.shape[1]].mT], axis=2
        )
        gains = np.concatenate([with_measured, with_fixed], axis=1)
        gains = gains + matched.mT @ effects.information @ matched
        outputs = of_rows(self.outputs) + effects.leak.mT @ matched
        return outputs @ targets.mixtures(gains)

    def at_fitted_size(self, templates: Array, effects: Effects) -> Array:
        """Return (labellings, shapes) templates at the size that fits the effect."""
        known = templates.shape[1]
        output = np.vecdot(templates, effects.matched[:, 0, :known])
        gain = np.vecdot(templates @ self.gains[:known, :known], templates)
        gain += effects.information[:, 0, 0] * output**2
        return templates * (output / np.where(gain > 0, gain, np.inf))[:, None]

    def weights(self, shapes: Shapes, rows: Array, regressors: Array) -> Array:
        """Return Σ⁻¹a on the sensors for (rows, shapes), without these regressors."""
        noise, white = self.noise, self.noise.whitening.white(shapes.combine(rows))
        values = _with_flat_trial(regressors)
        slopes = self.effects(regressors[None]).matched[0] @ rows.T
        duals = self.duals @ rows.T
        duals -= _centred_dual(noise.ridge, self.centring, values) @ slopes
        solved = white - duals.T @ noise.ridge.trials
        shape = noise.whitening.variance.shape
        return noise.whitening.backward(solved.reshape(len(rows), *shape))

    def noise_level(self, count: int) -> float:
        """Return the factor by which new trials vary more than Σ says.

        It is measured along the first ``count`` shapes, leaving out one trial at a
        time.
        """
        ridge, diagonal = self.noise.ridge, self._diagonal
        is_free = diagonal > 1e-9 * diagonal.max()
        duals = self.duals[is_free, :count]
        squares = np.vecdot(duals, duals) / diagonal[is_free] ** 2
        variance = np.average(squares, weights=ridge.weights[is_free])
        expected = np.trace(self.gains[:count, :count])
        return float(variance / expected / (1 - self.noise.leverage) ** 2)

    @property
    def _diagonal(self) -> Array:
        return self.noise.ridge.diagonal - np.sum(self.centring**2, axis=1)


def indicators(classes: Array) -> Array:
    """Return (..., trials, classes) ones and zeros; a negative class gets none."""
    return (classes[..., None] == np.arange(classes.max() + 1)).astype(float)


def _with_flat_trial(columns: Array) -> Array:
    return np.pad(columns, ((0, 1), (0, 0)))


def _centred_dual(ridge: Ridge, centring: Array, values: Array) -> Array:
    return ridge.dual(values) - centring @ (centring.T @ values)


def _times(products: Array, templates: Array) -> Array:
    """Return ``products @ templates.mT``, as one large product where it can be."""
    if products.ndim == 3 and len(products) > 1:
        return products @ templates.mT
    flat = templates.reshape(-1, templates.shape[2])
    each = flat @ products.reshape(-1, flat.shape[1]).T
    return each.reshape(*templates.shape[:2], each.shape[1]).mT


def _inverse_root(information: Array, sizes: Array | None = None) -> Array:
    """Return R such that RRᵀ inverts the matrix, except where it is null.

    Dividing by each column's size keeps its unit out of the decision on rank.
    """
    sizes = np.einsum("...kk->...k", information) if sizes is None else sizes
    scale = np.where(sizes > 0, sizes, np.inf)[..., None] ** -0.5
    values, vectors = np.linalg.eigh(information * scale * scale.mT)
    return (
        scale * vectors * np.where(values > 1e-12, values, np.inf)[..., None, :] ** -0.5
    )
