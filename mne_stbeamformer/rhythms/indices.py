"""Contrasts of power between hemispheres and between conditions."""

from typing import Any

import mne
import numpy as np
from mne.time_frequency import AverageTFR, AverageTFRArray, EpochsTFR

from .._mne.channels import indices, pick_names
from .._mne.conditions import Contrast, contrast_labels
from .._mne.results import component_info
from .._mne.sites import check_one_type, posterior_sides
from .._runtime.messages import check_option, listing
from ..core.typing import Array, Picks, Verbose
from .tfr import as_epochs_tfr, check_power, power_of

__all__ = ["lateralization_index", "modulation_index"]


@mne.verbose
def lateralization_index(
    power: EpochsTFR,
    left: Picks = None,
    right: Picks = None,
    *,
    method: str = "normalized",
    verbose: Verbose = None,
) -> EpochsTFR:
    """Compare the power over the left hemisphere with that over the right.

    Attention to the left raises the index of posterior alpha, and attention to the
    right lowers it.

    Parameters
    ----------
    power : mne.time_frequency.EpochsTFR
        Power without baseline correction, as from :func:`sliding_band_power`. It is
        averaged over the good channels of each hemisphere.
    left, right : str | list | None
        The channels of each hemisphere, all of one type. By default, those more than
        2 cm behind the ears and 1 cm from the midline.
    method : "normalized" | "ratio"
        (L - R) / (L + R), from -1 to 1, or L / R.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    index : mne.time_frequency.EpochsTFR
        One unitless (``"misc"``) channel, ``"lateralization"``, with the frequencies,
        times, events and metadata of ``power``.

    See Also
    --------
    modulation_index, sliding_band_power

    References
    ----------
    Bahramisharif, Heskes, Jensen and van Gerven (2011). Lateralized responses during
    covert attention are modulated by target eccentricity. Neuroscience Letters, 491,
    35-39.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs, _ = stb.simulation.simulate_cued_attention(60, modulation=1, rng=0)
    >>> power = stb.oscillations.sliding_band_power(epochs, tmin=0.5)
    >>> index = stb.oscillations.lateralization_index(power)
    >>> print(index["left"].data.mean() > index["right"].data.mean())
    True
    """
    check_option("method", method, ("normalized", "ratio"))
    sides = hemispheres(check_power(power).info, left, right)
    first, second = (power_of(power, names).mean(axis=1) for names in sides)
    index = compare_sides(first, second, method)[:, None]
    info = component_info(["lateralization"], power.sfreq)
    return as_epochs_tfr(index, info, power.times, power.freqs, power, power.method)


def modulation_index(
    power: EpochsTFR, contrast: Contrast, *, picks: Picks = None
) -> AverageTFR:
    """Compare the mean power of two conditions, as (a - b) / (a + b).

    Parameters
    ----------
    power : mne.time_frequency.EpochsTFR
        Power without baseline correction, as from :func:`sliding_band_power`.
    contrast : tuple
        Conditions a and b. Each is anything that indexes epochs: an event name, a tag,
        a list or a metadata query.
    picks : str | list | None
        The channels. By default, all good data channels.

    Returns
    -------
    index : mne.time_frequency.AverageTFR
        A value from -1 to 1 per channel, frequency and time, ready for
        ``plot_topomap``. It is 0 where a channel is flat.

    See Also
    --------
    lateralization_index, sliding_band_power

    References
    ----------
    Bahramisharif, Heskes, Jensen and van Gerven (2011). Lateralized responses during
    covert attention are modulated by target eccentricity. Neuroscience Letters, 491,
    35-39.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs, _ = stb.simulation.simulate_cued_attention(60, modulation=1, rng=0)
    >>> power = stb.oscillations.sliding_band_power(epochs, tmin=0.5)
    >>> index = stb.oscillations.modulation_index(power, ("left", "right"))
    >>> print(index.get_data("PO7").mean() > 0 > index.get_data("PO8").mean())
    True
    """
    names = pick_names(check_power(power).info, picks)
    labels, values = contrast_labels(power, contrast), power_of(power, names)
    first, second = values[labels > 0].mean(axis=0), values[labels < 0].mean(axis=0)
    total = first + second
    return AverageTFRArray(
        mne.pick_info(power.info, indices(power.info, names), verbose="error"),
        (first - second) / np.where(total > 0, total, 1),
        power.times.copy(),
        power.freqs.copy(),
        nave=int(np.count_nonzero(labels)),
        comment="modulation index",
        method=power.method,
    )


def hemispheres(info: mne.Info, left: Any, right: Any) -> tuple[list[str], list[str]]:
    """Return the good channels of each hemisphere; by default the posterior ones."""
    if (left is None) != (right is None):
        raise ValueError("Only one side was named. Give left and right, or neither.")
    if left is None:
        left, right = posterior_sides(info)
    left, right = pick_names(info, left), pick_names(info, right)
    if shared := sorted(set(left) & set(right)):
        raise ValueError(f"{listing(shared)} is on both sides. Keep it on one.")
    check_one_type(info, left + right)
    return left, right


def compare_sides(left: Array, right: Array, method: str) -> Array:
    """Return the lateralisation index of the two sides' power."""
    if len(flat := np.argwhere((left == 0) | (right == 0))):
        raise ValueError(
            f"All channels of one side are flat in epoch {flat[0, 0]}. Drop that "
            "epoch, or choose other channels."
        )
    return left / right if method == "ratio" else (left - right) / (left + right)
