"""Signs that a mixed model does not suit its data."""

import numpy as np
from scipy import special

from ...core.typing import Array
from .design import Block, independent_columns, level_means, standardize


def heterogeneity(residuals: Array, base: Block, added: Array) -> tuple[float, float]:
    """Test whether the coefficients of ``added`` differ between the levels of ``base``.

    Returns F and its p-value, from a regression in each level. Columns that vary in no
    level beyond those of ``base`` give (0, 1).
    """
    explained, rank = _regressions(residuals, base.columns, base.levels)
    more, more_rank = _regressions(residuals, np.c_[base.columns, added], base.levels)
    gained, left = more_rank - rank - added.shape[1], len(residuals) - more_rank
    if min(gained, left) < 1:
        return 0.0, 1.0
    error = max(residuals @ residuals - more, 1e-12 * more) / left
    ratio = max(more - explained, 0) / gained / error
    return ratio, float(special.fdtrc(gained, left, ratio))


def is_centred(values: Array, levels: Array) -> bool:
    """Say whether the levels' means are much closer to zero than chance allows."""
    n_between, n_within = levels.max(), len(levels) - levels.max() - 1
    means = level_means(values[:, None], levels)[:, 0]
    within = np.sum((values - means) ** 2)
    if min(n_between, n_within) < 1 or not within > 0:
        return False
    ratio = means @ means / (n_between + 1) / (within / n_within)
    return bool(special.fdtr(n_between + 1, n_within, ratio) < 1e-5)


def gains_after_centring(fixed: Array, levels: Array) -> Array:
    """Return the share of each coefficient that survives centring within levels."""
    x, to_fixed = standardize(fixed)
    centred = fixed - level_means(fixed, levels)
    return np.diag(to_fixed @ (x.T @ centred)) / len(x)


def spans_constant(columns: Array) -> bool:
    """Say whether the columns hold an intercept, or add up to one."""
    return not independent_columns(np.c_[columns, np.ones(len(columns))])[-1]


def _regressions(values: Array, columns: Array, levels: Array) -> tuple[float, int]:
    """Return the explained squares and the rank, summed over the levels."""
    if not (kept := independent_columns(columns)).any():
        return 0.0, 0
    block = Block(standardize(columns[:, kept])[0], levels)
    products = block.products(np.c_[block.columns, values])
    sizes, axes = np.linalg.eigh(products[..., :-1])
    real = sizes > 1e-10 * sizes.max()
    along = (axes.mT @ products[..., -1:])[..., 0]
    return float(np.sum(along[real] ** 2 / sizes[real])), int(real.sum())
