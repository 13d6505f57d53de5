"""How much information a decoder's decisions carry."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import xlogy

from ...core.typing import Array

__all__ = ["bits_per_minute", "bits_per_trial"]


def bits_per_trial(accuracy: ArrayLike, n_classes: int = 2) -> float | Array:
    r"""Return the information in one decision among equally likely classes.

    For accuracy :math:`p` and :math:`n` classes, with errors spread evenly, this is
    :math:`\log_2 n + p \log_2 p + (1 - p) \log_2 \frac{1 - p}{n - 1}`.

    Parameters
    ----------
    accuracy : float | array-like
        The fraction of correct decisions, from 0 to 1. If the classes differ in size,
        give the balanced accuracy.
    n_classes : int
        The number of classes.

    Returns
    -------
    bits : float | ndarray
        One value per accuracy. It is 0 at chance and below, where the formula would
        reward a decoder for being wrong.

    See Also
    --------
    bits_per_minute, circular_bits

    References
    ----------
    Parra et al. (2002). Linear spatial integration for single-trial detection in
    encephalography. NeuroImage, 17, 223-230.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> print(f"{stb.stats.bits_per_trial(0.75):.2f}")
    0.19
    """
    if not isinstance(n_classes, int | np.integer) or n_classes < 2:
        raise ValueError(f"n_classes must be an integer from 2 up; got {n_classes!r}.")
    p = np.asarray(accuracy, float)
    if (outside := p[~((p >= 0) & (p <= 1))]).size:
        raise ValueError(
            f"accuracy must be a fraction from 0 to 1; got {outside[0]:g}. Divide a "
            "percentage by 100."
        )
    nats = np.log(n_classes) + xlogy(p, p) + xlogy(1 - p, (1 - p) / (n_classes - 1))
    bits = np.where(p > 1 / n_classes, np.maximum(nats, 0) / np.log(2), 0.0)
    return bits if bits.ndim else float(bits)


def bits_per_minute(
    accuracy: ArrayLike, n_classes: int = 2, *, duration: ArrayLike
) -> float | Array:
    """Return the information transfer rate of decisions that follow each other.

    Parameters
    ----------
    accuracy : float | array-like
        The fraction of correct decisions, as in :func:`bits_per_trial`.
    n_classes : int
        The number of classes.
    duration : float | array-like
        The seconds that one decision takes, with any pause before the next.

    Returns
    -------
    rate : float | ndarray
        Bits per minute.

    See Also
    --------
    bits_per_trial, score_by_length

    References
    ----------
    Parra et al. (2002). Linear spatial integration for single-trial detection in
    encephalography. NeuroImage, 17, 223-230.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> stb.stats.bits_per_minute(1.0, n_classes=4, duration=3)
    40.0
    """
    seconds = np.asarray(duration, float)
    if not np.all(seconds > 0):
        raise ValueError(f"duration must be above 0, in seconds; got {duration!r}.")
    rate = bits_per_trial(accuracy, n_classes) * 60 / seconds
    return rate if rate.ndim else float(rate)
