"""What posterior alpha goes with: eccentricity over trials, performance over people."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import stats

from ..._mne.conditions import PerEpoch, per_epoch
from ..._mne.exchangeable import Blocks, check_mixed, exchange_blocks, warn_if_blocked
from ..._mne.sensors import check_kind
from ..._mne.sites import check_one_type, posterior_sides
from ..._runtime.messages import check_option, listing, progress
from ..._runtime.summaries import Summary
from ...core.nulls import null_pvalues, shuffled_labels
from ...core.typing import Array, Picks, Seed, Verbose
from ..indices import compare_sides, hemispheres
from ..rows import power_rows, sampling_rate
from ..spectra import make_band

__all__ = [
    "RankCorrelation",
    "lateralization_by_eccentricity",
    "resting_alpha_predictor",
]

Recording: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs

# Up to this many pairs, the t approximation to Spearman's null is too rough.
_MOST_TO_PERMUTE = 30


@dataclass(frozen=True, repr=False, eq=False)
class RankCorrelation(Summary):
    """Spearman's correlation, and the values behind it.

    Attributes
    ----------
    rho : float
        The rank correlation.
    pvalue : float
        Its two-sided p-value, by permutation for 30 pairs or fewer.
    table : pandas.DataFrame
        The values, as the function that made this result describes.

    See Also
    --------
    lateralization_by_eccentricity, resting_alpha_predictor
    """

    rho: float
    pvalue: float
    table: pd.DataFrame

    def _summary(self) -> dict[str, str]:
        return {"Rho": f"{self.rho:.2f}", "p": f"{self.pvalue:.3g}"}


@mne.verbose
def lateralization_by_eccentricity(
    epochs: mne.BaseEpochs,
    position: PerEpoch,
    *,
    left: Picks = None,
    right: Picks = None,
    method: str = "normalized",
    fmin: float = 8.0,
    fmax: float = 12.0,
    window: float = 0.5,
    step: float = 0.1,
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    planar: bool = False,
    groups: PerEpoch | None = None,
    blocks: Blocks = None,
    rng: Seed = None,
    verbose: Verbose = None,
) -> RankCorrelation:
    """Relate each trial's lateralisation index to how far to the side attention was.

    Left against right alone gives a negative correlation. To ask whether eccentricity
    matters beyond the side, pass the trials of one side.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials.
    position : str | array-like
        A metadata column, or a number per epoch: the target's eccentricity, negative
        to the left of fixation.
    left, right : str | list | None
        The channels of each hemisphere, as in
        :func:`~mne_stbeamformer.oscillations.lateralization_index`.
    method : "normalized" | "ratio"
        (L - R) / (L + R), or L / R, of each trial's mean power.
    fmin, fmax : float
        The edges of the band in hertz.
    window, step : float
        The length and spacing of the windows in seconds.
    picks : str | list | None
        The channels among which the hemispheres are found.
    tmin, tmax : float | None
        The times in seconds within which the windows lie.
    planar : bool
        Whether to use the power of the planar gradient of MEG.
    groups, blocks : str | array-like | None
        A metadata column or a label per epoch, such as the run. The p-value then comes
        from shuffling the positions within each. ``blocks`` overrides ``groups``.
    rng : int | numpy.random.Generator | None
        The seed of the permutations, if there are few trials or several blocks.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    result : RankCorrelation
        The correlation over trials. Its table has a row per ``position``, with
        ``n_trials``, the mean ``lateralization`` and its standard error ``sem``.

    See Also
    --------
    mne_stbeamformer.oscillations.lateralization_index

    References
    ----------
    Bahramisharif, Heskes, Jensen and van Gerven (2011). Lateralized responses during
    covert attention are modulated by target eccentricity. Neuroscience Letters, 491,
    35-39.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> epochs, _ = stb.simulation.simulate_cued_attention(60, modulation=1, rng=0)
    >>> result = stb.stats.lateralization_by_eccentricity(epochs, "position", tmin=0.5)
    >>> print(f"{result.rho:.1f}")
    -0.9
    """
    check_kind(epochs, "epochs", "Epochs")
    check_option("method", method, ("normalized", "ratio"))
    band = make_band(sampling_rate(epochs), fmin, fmax, window, step)
    rows = power_rows(epochs, band, picks, tmin, tmax, planar)
    positions = _numbers(per_epoch(rows.inst, position, "position"), "position")
    first, second = (
        rows.values[:, np.isin(rows.info.ch_names, names)].mean(axis=(1, 2))
        for names in hemispheres(rows.info, left, right)
    )
    index = pd.Series(compare_sides(first, second, method))
    table = index.groupby(pd.Series(positions, name="position")).agg(
        n_trials="size", lateralization="mean", sem="sem"
    )
    result = _correlate(positions, index.to_numpy(), table.reset_index(), rng)
    codes = exchange_blocks(rows.inst, groups, blocks)
    check_mixed(positions, codes)
    warn_if_blocked(rows.inst, positions, codes)
    if not codes.any():
        return result
    return replace(result, pvalue=_pvalue_within(positions, index, codes, rng))


@mne.verbose
def resting_alpha_predictor(
    recordings: Sequence[Recording] | Mapping[str, Recording],
    performance: ArrayLike | Mapping[str, float],
    *,
    fmin: float = 8.0,
    fmax: float = 12.0,
    window: float = 2.0,
    picks: Picks = None,
    rng: Seed = None,
    verbose: Verbose = None,
) -> RankCorrelation:
    """Test whether people with more alpha at rest are decoded better.

    Parameters
    ----------
    recordings : list | dict
        One resting Raw or Epochs per person, with the same reference and sensor type.
        Channels and sampling rates may differ.
    performance : array-like | dict | pandas.Series
        One score per person: in order for a list, and by name for a dict of recordings
        with a dict or Series of scores.
    fmin, fmax : float
        The edges of the band in hertz.
    window : float
        The length of the windows in seconds. They overlap by half.
    picks : str | list | None
        The channels whose power is averaged. By default, the posterior ones of both
        hemispheres, as in :func:`~mne_stbeamformer.oscillations.lateralization_index`.
    rng : int | numpy.random.Generator | None
        The seed of the permutations. For seven people or fewer, all are used.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    result : RankCorrelation
        The correlation over people. Its table has a row per ``subject``, with the band
        ``power`` and the ``performance``.

    See Also
    --------
    decode_direction

    References
    ----------
    Treder, Bahramisharif, Schmidt, van Gerven and Blankertz (2011). Brain-computer
    interfacing using modulations of alpha activity induced by covert shifts of
    attention. Journal of NeuroEngineering and Rehabilitation, 8, 24.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> simulate = stb.simulation.simulate_rotating_attention
    >>> rest = [simulate(1, 10, amplitude=a, rng=0)[0] for a in (1e-8, 2e-8, 4e-8)]
    >>> print(f"{stb.stats.resting_alpha_predictor(rest, [0.6, 0.7, 0.9]).rho:.1f}")
    1.0
    """
    if not isinstance(recordings, Mapping | list | tuple):
        raise TypeError(
            "recordings must be a list or dict with one recording per person; got "
            f"{type(recordings).__name__}."
        )
    named = isinstance(recordings, Mapping)
    people: dict[Any, Any] = dict(recordings if named else enumerate(recordings))
    if isinstance(performance, Mapping) or (
        named and isinstance(performance, pd.Series)
    ):
        if missing := [name for name in people if name not in performance]:
            raise ValueError(
                f"performance has no score for {listing(missing)}. Add it."
            )
        performance = [performance[name] for name in people]
    scores = _numbers(performance, "performance")
    if scores.shape != (len(people),):
        raise ValueError(
            f"performance must have one score for each of the {len(people)} people; "
            f"got shape {scores.shape}."
        )
    powers, kinds = [], set()
    for name, inst in progress(people.items(), "People"):
        try:
            band = make_band(sampling_rate(inst), fmin, fmax, window, window / 2)
            chosen = sum(posterior_sides(inst.info), []) if picks is None else picks
            rows = power_rows(inst, band, chosen, None, None)
            kinds.add(check_one_type(rows.info, rows.info.ch_names))
        except (ValueError, TypeError) as error:
            kind = TypeError if isinstance(error, TypeError) else ValueError
            raise kind(f"Person {name!r}: {error}") from error
        powers.append(rows.values.mean())
    if len(kinds) > 1:
        raise ValueError(
            f"The people were recorded with {listing(sorted(kinds))}, whose power "
            "cannot be compared. Pick one sensor type."
        )
    table = pd.DataFrame(
        {"subject": list(people), "power": powers, "performance": scores}
    )
    return _correlate(np.array(powers), scores, table, rng)


def _pvalue_within(x: Array, y: Array, blocks: Array, rng: Seed) -> float:
    """Return the two-sided p-value of Spearman's rho, from shuffles within blocks."""
    x, y = stats.rankdata(x), stats.rankdata(y)
    # Differences between blocks stay in every shuffle, and would shift the null.
    x -= (np.bincount(blocks, x) / np.bincount(blocks))[blocks]
    null = shuffled_labels(x, 9999, np.random.default_rng(rng), blocks) @ y
    return float(null_pvalues(np.abs(null), abs(x @ y)))


def _numbers(values: Any, name: str) -> Array:
    try:
        numbers = np.array(values, float)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must hold numbers ({error}).") from error
    if not np.isfinite(numbers).all():
        raise ValueError(f"{name} holds NaN or infinity. Leave those cases out.")
    return numbers


def _correlate(x: Array, y: Array, table: pd.DataFrame, rng: Seed) -> RankCorrelation:
    if len(x) < 3 or np.ptp(x) == 0 or np.ptp(y) == 0:
        raise ValueError(
            "A correlation needs three or more cases that differ in both measures; got "
            f"{len(x)}, with {len(set(x))} and {len(set(y))} distinct values."
        )
    method = None
    if len(x) <= _MOST_TO_PERMUTE:
        method = stats.PermutationMethod(rng=np.random.default_rng(rng))
    result = stats.pearsonr(stats.rankdata(x), stats.rankdata(y), method=method)
    return RankCorrelation(float(result.statistic), float(result.pvalue), table)
