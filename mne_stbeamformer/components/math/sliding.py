"""A filter's output at every shift."""

import numpy as np

from ...core.batches import blocks
from ...core.typing import Array


def slide(trials: Array, filters: Array) -> Array:
    """Return (trials, filters, shifts), for the shifts at which the filters fit."""
    length = filters.shape[2]
    n_shifts = trials.shape[2] - length + 1
    outputs = np.empty((len(trials), len(filters), n_shifts))
    taps = filters.transpose(0, 2, 1)
    for shifts in blocks(n_shifts, 1, budget=max(2048, 4 * length)):
        samples = trials[..., shifts.start : shifts.stop + length - 1]
        for rows in blocks(len(trials), taps[..., 0].size * samples.shape[2]):
            # Each tap meets each sample once; a shift is a diagonal of these products.
            products = taps @ samples[rows, None]
            windows = np.lib.stride_tricks.sliding_window_view(
                products, length, axis=-1
            )
            outputs[rows, :, shifts] = np.einsum("nktst->nks", windows)
    return outputs
