"""Use the thesis's AR(1) model in place of a gain per band, wherever it fits."""

import numpy as np

from ....core.typing import Array
from ..ar_fit import Bands, Spectra, fit_dynamics
from .background import TINY, Background
from .bands import centres, pooled
from .gains import Split

# The model fits below this deviance per band, which chance seldom exceeds.
_MOST_DEVIANCE = 1.6
# Two noise levels count as equal within this ratio.
_SAME_LEVEL = 1.25
# It must beat a white spectrum by this deviance, as chance does once in tens of
# thousands.
_LEAST_IMPROVEMENT = 20


def use_first_order(
    power: Array, split: Split, background: Background, edges: Array, counts: Array
) -> None:
    """Overwrite the spectra that a first-order autoregression in white noise explains.

    The noise that it finds must be the background: else it is part of the source.
    """
    level = background.power @ counts / counts.sum() + TINY
    bumps = pooled(background.power, counts, 1000) / level[:, None] - 1
    is_white = bumps**2 @ counts / counts.sum() < (_SAME_LEVEL - 1) ** 2
    rows = np.flatnonzero(is_white & power.all(axis=1))
    roughness = 4 * np.sin(np.pi * centres(edges)) ** 2
    fit = fit_dynamics(Spectra(power[rows], Bands(counts, roughness, 0 * counts)))
    source = fit.spectrum(centres(edges))
    whole = source + fit.noise[:, None]
    deviance = _deviance(power[rows] / whole, counts)
    flat = power[rows] / (power[rows] @ counts / counts.sum())[:, None]
    fits = deviance < np.minimum(
        _MOST_DEVIANCE * len(counts), _deviance(flat, counts) - _LEAST_IMPROVEMENT
    )
    fits &= (fit.noise < _SAME_LEVEL * level[rows]) & (
        level[rows] < _SAME_LEVEL * fit.noise
    )
    rows = rows[fits]
    power[rows], split.gain[rows] = whole[fits], source[fits] / whole[fits]
    split.noise[rows], split.rhythm[rows] = fit.noise[fits, None], 0


def _deviance(ratio: Array, counts: Array) -> Array:
    return (ratio - 1 - np.log(ratio)) @ counts
