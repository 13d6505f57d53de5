"""The covariance of channels within a band, as features for a linear decoder."""

import mne
import numpy as np

from .._mne.channels import channel_types, pick_names, projected_info
from .._runtime.memory import check_memory
from .._runtime.messages import listing, progress
from ..core.subspace import find_subspace, spatial_covariance, type_scales
from ..core.typing import Array, Picks
from .rows import Rows, measure_rows
from .spectra import Band

# The reference only has to lie among the matrices, and their mean is slow to find.
_MOST_FOR_REFERENCE = 200


def coefficient_rows(
    inst: mne.io.BaseRaw | mne.BaseEpochs,
    band: Band,
    picks: Picks,
    tmin: float | None,
    tmax: float | None,
) -> Rows:
    """Return rows whose values are (rows, channels x Fourier coefficients, windows)."""
    names = pick_names(inst.info, picks)
    info = projected_info(inst.info, names)
    n_windows = len(getattr(inst, "events", [None])) * band.count(len(inst.times))
    check_memory(
        48 * n_windows * len(names) * len(band.freqs),
        "The band's covariances",
        "Take a longer step, or fewer channels",
    )
    return measure_rows(inst, band, band.coefficients, names, info, tmin, tmax)


def band_samples(rows: Rows) -> Array:
    """Return (rows, channels, samples) values, whose products are the covariances."""
    samples = rows.values.reshape(len(rows.values), rows.info["nchan"], -1)
    if len(flat := np.flatnonzero(~samples.any(axis=(1, 2)))):
        raise ValueError(
            f"All channels are flat in row {listing(flat)}, which has no covariance. "
            "Drop those epochs, or mark those times with a BAD annotation."
        )
    return samples


def recentred_features(samples: Array, types: Array) -> Array:
    """Return a recording in the tangent space at its own mean, on the channels' axes.

    People have other subspaces and other means, so only these axes are the same in all.
    """
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace

    scale = type_scales(np.mean(samples**2, axis=(0, 2)), types)
    matrices = Covariances("oas", assume_centered=True).transform(
        samples / scale[:, None]
    )
    reference = matrices[:: 1 + len(matrices) // _MOST_FOR_REFERENCE]
    features = TangentSpace().fit(reference).transform(matrices)
    return features - features.mean(axis=0)


def tangent_features(rows: Rows, training: list[Array]) -> list[Array]:
    """Return all rows in the tangent space at the mean of each set of training rows."""
    # pyRiemann takes a second to import.
    from pyriemann.estimation import Covariances
    from pyriemann.tangentspace import TangentSpace

    samples = band_samples(rows)
    space = find_subspace(spatial_covariance(samples), channel_types(rows.info))
    check_memory(
        4 * len(samples) * space.rank**2 * (len(training) + 8),
        "The tangent space",
        "Take a longer step, or fewer channels",
    )
    matrices = Covariances("oas", assume_centered=True).transform(
        space.reducer @ samples
    )
    return [
        TangentSpace()
        .fit(matrices[train[:: 1 + len(train) // _MOST_FOR_REFERENCE]])
        .transform(matrices)
        for train in progress(training, "Tangent spaces")
    ]
