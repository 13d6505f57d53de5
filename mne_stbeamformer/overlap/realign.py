"""Cut trials anew, around each one's latency or another event in it."""

import mne
import numpy as np

from .._mne.conditions import PerEpoch
from .._mne.results import as_epochs
from .._mne.sensors import load_epochs, unwrap
from .._mne.times import span
from .._runtime.messages import logger, warn
from ..core.typing import Array
from .timing import seconds_per_epoch

__all__ = ["realign"]


@mne.verbose
def realign(
    epochs: mne.BaseEpochs,
    times: PerEpoch,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    verbose: bool | str | int | None = None,
) -> mne.BaseEpochs:
    """Move time 0 of each trial to its latency, or to another event in it.

    Trials move by whole samples, and keep the baseline correction that they had.
    Latencies that were estimated from these trials follow their noise a little, so the
    aligned average has a higher peak than the component.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials.
    times : str | array-like
        A metadata column, or one time per epoch, in seconds. NaN drops a trial.
    tmin, tmax : float | None
        The span around the new time 0. Trials that do not cover it are dropped. By
        default, it is the longest that all trials cover.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    realigned : mne.Epochs
        The trials. Their events and metadata are those of the old time 0.

    See Also
    --------
    compute_latencies, deconvolve, mne_stbeamformer.viz.plot_sorted_trials

    References
    ----------
    Woody (1967). Characterization of an adaptive filter for the analysis of variable
    latency neuroelectric signals. Medical and Biological Engineering, 5(6).

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(60, trial_jitter=0.05, rng=0)
    >>> aligned = stb.realign(person.epochs, person.latencies, tmin=-0.1, tmax=0.1)
    >>> print(aligned.times[[0, -1]])
    [-0.1  0.1]
    """
    epochs = unwrap(load_epochs(epochs)).inst
    sfreq, n_times = epochs.info["sfreq"], len(epochs.times)
    zeros = np.round((seconds_per_epoch(epochs, times, "times") - epochs.tmin) * sfreq)
    is_inside = (zeros >= 0) & (zeros < n_times)
    first = -int(zeros[is_inside].min()) if tmin is None else round(tmin * sfreq)
    last = n_times - 1 - int(zeros[is_inside].max())
    last = last if tmax is None else round(tmax * sfreq)
    is_kept = (zeros + first >= 0) & (zeros + last < n_times)
    if first > last or not is_kept.any():
        raise ValueError(
            f"No trial covers {first / sfreq:.4g} to {last / sfreq:.4g} s around its "
            f"new time 0; the epochs run from {span(epochs.times)}. Give tmin < tmax "
            "in seconds, or cut longer epochs."
        )
    if n_lost := np.sum(~is_kept & ~np.isnan(zeros)):
        warn(
            f"{n_lost} of {len(epochs)} trials do not cover {first / sfreq:.4g} to "
            f"{last / sfreq:.4g} s around their new time 0, and are dropped. They are "
            "the earliest or the latest, so cut longer epochs or give a shorter span."
        )
    logger.info(f"Realigning {is_kept.sum()} of {len(epochs)} trials.")
    kept = epochs.copy().drop(~is_kept, "NOT_REALIGNED", verbose="error")
    kept.set_annotations(None)
    samples: Array = zeros[is_kept, None].astype(int) + np.arange(first, last + 1)
    data = np.take_along_axis(kept.get_data(copy=False), samples[:, None], axis=2)
    return as_epochs(data, kept.info, first / sfreq, kept)
