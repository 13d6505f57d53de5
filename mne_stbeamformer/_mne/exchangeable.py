"""Which epochs a permutation test may exchange, and when that cannot be trusted."""

from typing import Literal, TypeAlias

import mne
import numpy as np
from scipy.stats import rankdata

from .._runtime.messages import warn
from ..core.nulls import null_pvalues, shuffled_labels
from ..core.typing import Array
from .conditions import PerEpoch, group_codes

Blocks: TypeAlias = PerEpoch | Literal[False] | None

# Two conditions that alternate in runs of four trials give this correlation.
_LONG_BLOCKS = 0.5
_N_ORDERS = 999


def exchange_blocks(
    epochs: mne.BaseEpochs, groups: PerEpoch | None, blocks: Blocks
) -> Array:
    """Return an integer per epoch; labels are shuffled only among equal integers.

    ``groups`` restricts shuffling unless ``blocks`` says otherwise: a column or a value
    per epoch takes its place, and False lifts the restriction.
    """
    if blocks is True:
        raise ValueError(
            "blocks must be a metadata column, a value per epoch, None (shuffle within "
            "groups) or False (shuffle freely); got True."
        )
    if blocks is False or (blocks is None and groups is None):
        return np.zeros(len(epochs), int)
    if blocks is not None:
        return group_codes(epochs, blocks, "blocks")
    assert groups is not None
    return group_codes(epochs, groups, "groups")


def check_mixed(values: Array, blocks: Array) -> None:
    """Raise if shuffling within the blocks would change nothing."""
    if len({*zip(blocks, values, strict=True)}) == len({*blocks}):
        raise ValueError(
            "Labels are permuted within groups or blocks, and each holds one condition "
            "only. Give blocks that hold both, or blocks=False to shuffle freely."
        )


def warn_if_blocked(epochs: mne.BaseEpochs, values: Array, blocks: Blocks) -> None:
    """Warn if neighbours in time have like values, which shuffling would not keep.

    ``values`` has a condition or a predictor per epoch, and NaN outside the contrast.
    ``blocks`` is what :func:`exchange_blocks` gave. Differences between blocks stay in
    every shuffle, so only the order within them counts.
    """
    values = np.asarray(values, float)
    codes = exchange_blocks(epochs, None, blocks)
    order = np.lexsort((epochs.events[:, 0], codes))
    order = order[~np.isnan(values[order])]
    codes = np.unique(codes[order], return_inverse=True)[1]
    ranks = rankdata(values[order])
    ranks -= (np.bincount(codes, ranks) / np.bincount(codes))[codes]
    if not ranks.any():
        return
    follows = codes[1:] == codes[:-1]

    def likeness(series: Array) -> Array:
        return (series[..., 1:] * series[..., :-1]) @ follows / (ranks @ ranks)

    if (found := likeness(ranks)) < _LONG_BLOCKS:
        return
    # A short or lopsided series can look so by chance. The seed makes this repeatable.
    orders = shuffled_labels(ranks, _N_ORDERS, np.random.default_rng(0), codes)
    if null_pvalues(likeness(orders), found) <= 0.002:
        warn(
            "The conditions come in long blocks, or the predictor changes slowly "
            f"(neighbouring trials correlate by {found:.2f}), so slow drift cannot be "
            "told from an effect, and the p-value may be far too small. Give blocks "
            "within which the order was random, or test across people. If the epochs "
            "were only sorted by condition, give their events the true onsets."
        )
