"""Band power in sliding windows, and folds of those windows."""

import mne
import numpy as np
import pandas as pd
from mne.time_frequency import EpochsTFR

from .._mne.channels import placeholder
from .._mne.conditions import PerEpoch, group_codes
from ..core.folds import CV, purged_splits, window_row_folds
from ..core.typing import Array, Picks, Verbose
from .rows import Rows, power_rows, sampling_rate
from .spectra import make_band
from .tfr import Trials, as_epochs_tfr, check_power

__all__ = ["sliding_band_power", "window_folds"]


@mne.verbose
def sliding_band_power(
    inst: mne.io.BaseRaw | mne.BaseEpochs,
    fmin: float = 8.0,
    fmax: float = 12.0,
    *,
    window: float = 0.5,
    step: float = 0.1,
    taper: str | tuple = "hann",
    picks: Picks = None,
    tmin: float | None = None,
    tmax: float | None = None,
    planar: bool = False,
    verbose: Verbose = None,
) -> EpochsTFR:
    """Return the power of a frequency band in sliding windows.

    Each window's spectrum is that of :func:`mne.time_frequency.psd_array_welch`,
    integrated over the bins in the band: a sine of amplitude A has power A²/2. No
    window reaches into a bad segment or across a boundary.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs
        The data.
    fmin, fmax : float
        The edges of the band in hertz, both included.
    window : float
        The length of a window in seconds, rounded to whole samples.
    step : float
        The seconds from one window to the next, rounded to whole samples.
    taper : str | tuple
        A window function of :func:`scipy.signal.get_window`.
    picks : str | list | None
        The channels. By default, all good data channels.
    tmin, tmax : float | None
        The times in seconds within which the windows lie.
    planar : bool
        Whether to sum the power of the two planar gradients at each MEG site; see
        :func:`planar_gradient`.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    power : mne.time_frequency.EpochsTFR
        Power in the square of the data's unit, at one frequency: the band's centre.
        Epochs keep their events and metadata, and have a time point at the centre of
        each window. A Raw gives one epoch of one time point per window, with the
        metadata ``time`` and ``sample`` (its centre, as in ``raw.times``), ``start``
        and ``stop`` (its samples, as a slice), ``segment`` (its good stretch) and
        ``run`` (the boundaries before it). ``power.data.mean(axis=(2, 3))`` has one row
        per trial or window, and one column per channel.

    See Also
    --------
    BandPower, window_folds, modulation_index

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import mne
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> wave = 2 * np.sin(2 * np.pi * 10 * np.arange(500) / 100)
    >>> raw = mne.io.RawArray(wave[None], mne.create_info(1, 100, "eeg"))
    >>> print(f"{stb.oscillations.sliding_band_power(raw).data.mean():.1f}")
    2.0
    """
    band = make_band(sampling_rate(inst), fmin, fmax, window, step, taper)
    rows = power_rows(inst, band, picks, tmin, tmax, planar)
    values, freqs = rows.values[:, :, None], band.freqs.mean(keepdims=True)
    if rows.continuous:
        return as_epochs_tfr(values, rows.info, rows.times, freqs, _windows(rows))
    info = placeholder(rows.info).decimate(band.step, verbose="error").info
    return as_epochs_tfr(values, info, rows.times, freqs, rows.inst)


def window_folds(
    power: EpochsTFR, cv: CV = 5, *, groups: PerEpoch | None = None
) -> list[tuple[Array, Array]]:
    """Split the windows of a Raw so that training and test data share no sample.

    Folds hold whole runs, which are the stretches between boundaries. If one run has
    more than two thirds of the windows, the folds are equal blocks of time. Windows
    that overlap a test window are left out of its training set.

    Parameters
    ----------
    power : mne.time_frequency.EpochsTFR
        What :func:`sliding_band_power` gave for a Raw.
    cv : int | scikit-learn splitter
        The number of folds; there are fewer if there are fewer runs or groups.
    groups : str | array-like | None
        A metadata column, or a label per window, to keep together instead of runs.

    Returns
    -------
    splits : list of tuple
        The training and the test windows of each fold: a ``cv`` for scikit-learn.

    See Also
    --------
    sliding_band_power

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> raw, truth = stb.simulation.simulate_rotating_attention(2, 60, rng=0)
    >>> power = stb.oscillations.sliding_band_power(raw, step=0.5)
    >>> [len(test) for _, test in stb.oscillations.window_folds(power)]
    [120, 120]
    """
    table = check_power(power).metadata
    if table is None or not {"start", "stop", "run"} <= set(table.columns):
        raise ValueError(
            "power has no metadata 'start', 'stop' and 'run', so it does not hold the "
            "windows of a Raw. The windows of an epoch share a row: fold the epochs."
        )
    labels = None if groups is None else group_codes(power, groups, "groups")
    folds = window_row_folds(table["run"].to_numpy(), np.zeros(len(table)), cv, labels)
    return purged_splits(folds, table["start"].to_numpy(), table["stop"].to_numpy())


def _windows(rows: Rows) -> Trials:
    n_windows = len(rows.start)
    events = np.tile([0, 0, 1], (n_windows, 1))
    events[:, 0] = rows.centre + rows.inst.first_samp
    columns = {
        "time": rows.centre / rows.info["sfreq"],
        "sample": rows.centre,
        "start": rows.start,
        "stop": rows.stop,
        "segment": rows.segment,
        "run": rows.run,
    }
    return Trials(
        events,
        {"window": 1},
        np.arange(n_windows),
        ((),) * n_windows,
        pd.DataFrame(columns),
    )
