"""Statistics of angles, all in radians."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from ..._runtime.memory import check_draw_memory
from ..._runtime.messages import check_option, warn
from ..._runtime.summaries import Summary
from ...core.nulls import null_pvalues, random_shifts
from ...core.typing import Array, Seed
from ..math import circular
from ..math.circular import check_angles
from ..math.information import angle_information

__all__ = [
    "ShiftTest",
    "circular_bits",
    "circular_error",
    "circular_mean",
    "t_linear_association",
    "t_linear_test",
    "von_mises_concentration",
]


@dataclass(frozen=True, repr=False, eq=False)
class ShiftTest(Summary):
    """The result of :func:`t_linear_test`.

    Attributes
    ----------
    statistic : float
        The T-linear association.
    pvalue : float
        The one-sided probability of so large an association between unrelated series.
    null : ndarray, shape (n_shifts,)
        Another name for ``null_distribution``.

    See Also
    --------
    t_linear_test
    """

    statistic: float
    pvalue: float
    null: Array

    @property
    def null_distribution(self) -> Array:
        """The association after each shift."""
        return self.null

    def _summary(self) -> dict[str, str]:
        return {
            "Association": f"{self.statistic:.3g}",
            "p": f"{self.pvalue:.3g}",
            "Shifts": str(len(self.null)),
        }


def circular_mean(angles: ArrayLike) -> float:
    """Return the mean direction.

    Parameters
    ----------
    angles : array-like, shape (n_samples,)
        Radians.

    Returns
    -------
    mean : float
        Radians from -π to π. It is NaN, with a warning, if the angles cancel.

    See Also
    --------
    von_mises_concentration

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> print(f"{np.rad2deg(stb.stats.circular_mean(np.deg2rad([350, 30]))):.0f}")
    10
    """
    angles = check_angles(angles, "angles")
    if stats.circvar(angles) > 1 - 1e-12:
        warn("The angles cancel each other, so they have no mean direction.")
        return float("nan")
    return float(stats.circmean(angles, high=np.pi, low=-np.pi))


def circular_error(
    true: ArrayLike, predicted: ArrayLike, *, average: str = "arithmetic"
) -> float:
    """Return the mean absolute angle between true and predicted directions.

    Parameters
    ----------
    true, predicted : array-like, shape (n_samples,)
        Radians.
    average : "arithmetic" | "circular"
        How the absolute errors, from 0 to π, are averaged. Their circular mean gives
        less weight to the largest, and so is lower for a good decoder.

    Returns
    -------
    error : float
        Radians. Chance is π/2, or 90°, if the true angles are spread evenly, and
        less if they are not: ``DirectionDecoding.chance`` gives the level.

    See Also
    --------
    circular_bits, t_linear_association

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> error = stb.stats.circular_error(np.deg2rad([350, 90]), np.deg2rad([10, 80]))
    >>> print(f"{np.rad2deg(error):.0f}")
    15
    """
    check_option("average", average, ("arithmetic", "circular"))
    true, predicted = circular.check_pair(true, predicted)
    errors = np.abs(circular.wrap(predicted - true))
    return float(errors.mean() if average == "arithmetic" else stats.circmean(errors))


def von_mises_concentration(angles: ArrayLike) -> float:
    """Return the concentration κ of the von Mises distribution that fits best.

    It solves I₁(κ) / I₀(κ) = r, the mean resultant length.

    Parameters
    ----------
    angles : array-like, shape (n_samples,)
        Radians, such as the errors of a decoder.

    Returns
    -------
    kappa : float
        0 for uniform angles, near 1 / variance for close ones, infinite for equal ones.

    See Also
    --------
    circular_mean

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> angles = np.random.default_rng(0).vonmises(0, 4, 5000)
    >>> print(f"{stb.stats.von_mises_concentration(angles):.0f}")
    4
    """
    angles = check_angles(angles, "angles")
    if (spread := stats.circvar(angles)) < 1e-15:
        return float("inf")
    return 0.0 if spread > 1 - 1e-12 else float(stats.vonmises.fit(angles, fscale=1)[0])


def circular_bits(true: ArrayLike, predicted: ArrayLike) -> float:
    """Return the information about the true angle in one prediction.

    This is the mutual information, with the errors modelled as von Mises around zero
    plus blind guesses. It holds for a few directions as for a continuum, and for a few
    equally likely ones with even errors it equals :func:`bits_per_trial`.

    Parameters
    ----------
    true, predicted : array-like, shape (n_samples,)
        Radians.

    Returns
    -------
    bits : float
        Bits per prediction; 0 for a decoder no better than a constant guess.

    See Also
    --------
    bits_per_trial, circular_error

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> true = np.pi * np.array([0, 0, 0, 0, 1, 1, 1, 1])
    >>> predicted = np.pi * np.array([0, 0, 0, 1, 1, 1, 1, 0])
    >>> print(f"{stb.stats.circular_bits(true, predicted):.2f}")
    0.19
    """
    true, predicted = circular.check_pair(true, predicted)
    return float(angle_information(true, predicted) / np.log(2))


def t_linear_association(true: ArrayLike, predicted: ArrayLike) -> float:
    r"""Return the T-linear association, a correlation between two sets of angles.

    Over all pairs of samples it is

    .. math::

        T = \frac{\sum \sin(\theta_i - \theta_j) \sin(\phi_i - \phi_j)}
        {\sqrt{\sum \sin^2(\theta_i - \theta_j) \sum \sin^2(\phi_i - \phi_j)}},

    computed in linear time. It ignores a constant offset, so report
    :func:`circular_error` with it.

    Parameters
    ----------
    true, predicted : array-like, shape (n_samples,)
        Radians.

    Returns
    -------
    association : float
        1 if the two turn together, -1 if they mirror each other, 0 if unrelated.

    See Also
    --------
    t_linear_test, circular_error

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> rng = np.random.default_rng(0)
    >>> true = rng.uniform(0, 2 * np.pi, 500)
    >>> predicted = true + rng.vonmises(0, 2, 500)
    >>> print(f"{stb.stats.t_linear_association(true, predicted):.1f}")
    0.5
    """
    first, second = _bases(true, predicted)
    return float(np.clip(circular.determinants(first.T @ second), -1, 1))


def t_linear_test(
    true: ArrayLike,
    predicted: ArrayLike,
    *,
    runs: ArrayLike | None = None,
    n_shifts: int = 9999,
    rng: Seed = None,
) -> ShiftTest:
    """Test the T-linear association of two series against their circular shifts.

    A shift keeps each series' dependence over time, so the test holds for overlapping
    windows and slow targets, where shuffling does not. It assumes that the decoder
    never saw ``true``. Cross-validated predictions were trained on the other folds'
    angles: test those with :func:`decode_direction`, which refits after each shift.

    Parameters
    ----------
    true, predicted : array-like, shape (n_samples,)
        Radians, in order of time.
    runs : array-like, shape (n_samples,) | None
        A label per sample. Each run is shifted on its own, at random. With one run,
        all possible shifts are used.
    n_shifts : int
        The number of random shifts, if there are several runs.
    rng : int | numpy.random.Generator | None
        The seed of the random shifts.

    Returns
    -------
    result : ShiftTest
        The association, its p-value and the null distribution.

    See Also
    --------
    t_linear_association, decode_direction

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> rng = np.random.default_rng(0)
    >>> true = rng.uniform(0, 2 * np.pi, 500)
    >>> predicted = true + rng.vonmises(0, 2, 500)
    >>> stb.stats.t_linear_test(true, predicted).pvalue
    0.002
    """
    first, second = _bases(true, predicted)
    labels = np.zeros(len(first)) if runs is None else np.asarray(runs)
    if labels.shape != (len(first),) or np.any(labels != labels):
        raise ValueError(
            f"runs must have one label for each of the {len(first)} angles, and no "
            f"NaN; got shape {labels.shape}."
        )
    if not isinstance(n_shifts, int | np.integer) or n_shifts < 1:
        raise ValueError(f"n_shifts must be an integer from 1 up; got {n_shifts!r}.")
    members = [np.flatnonzero(labels == label) for label in np.unique(labels)]
    if len(members) > 1:
        check_draw_memory(n_shifts, 10 * len(members), "n_shifts")
    rng = np.random.default_rng(rng)
    shifts = [
        random_shifts(len(rows), n_shifts, rng) if len(members) > 1 else slice(1, None)
        for rows in members
    ]

    def shifted(other: Array) -> Array:
        products = [
            circular.shifted_products(first[rows], other[rows])[chosen]
            for rows, chosen in zip(members, shifts, strict=True)
        ]
        return circular.determinants(np.sum(products, axis=0))

    if np.mean(shifted(first) > 0.95) > 0.25:
        warn(
            "Shifting the true angles hardly changes them, as when they turn at one "
            "steady speed, so the test cannot detect even a perfect decoder. Give "
            "several runs, or a target that changes its direction."
        )
    statistic, null = float(circular.determinants(first.T @ second)), shifted(second)
    return ShiftTest(statistic, float(null_pvalues(null, statistic)), null)


def _bases(true: Any, predicted: Any) -> tuple[Array, Array]:
    true, predicted = circular.check_pair(true, predicted)
    return (
        circular.orthonormal_vectors(true, "true"),
        circular.orthonormal_vectors(predicted, "predicted"),
    )
