"""Epochs whose hemispheres are contralateral and ipsilateral to a side."""

import mne
import numpy as np
from numpy.typing import ArrayLike

from .._mne import channels
from .._mne.conditions import contrast_labels
from .._mne.electrodes import electrode_directions, mirror_partners
from .._mne.sensors import load_epochs, unwrap
from .._runtime.memory import check_memory
from .._runtime.messages import listing, warn
from ..core.typing import Array

__all__ = ["lateralize"]


@mne.verbose
def lateralize(
    epochs: mne.BaseEpochs,
    left: str | ArrayLike,
    right: str | ArrayLike,
    *,
    difference: bool = False,
    verbose: bool | str | int | None = None,
) -> mne.BaseEpochs:
    """Mirror trials so that the left hemisphere is always the contralateral one.

    In ``left`` trials each electrode swaps its data with its partner across the
    midline. PO7 then means "contralateral" and PO8 "ipsilateral" in every trial.

    Parameters
    ----------
    epochs : mne.Epochs
        EEG or current source density. Partners are found by their 10-05 names, or else
        by their positions. Other channels, such as the EOG, are not mirrored.
    left, right : str | list of str | array
        The trials whose stimulus or responding hand was on that side: anything that
        indexes Epochs, such as a tag or a metadata query. Other trials are dropped.
    difference : bool
        If True, keep only the left electrodes, which then hold contralateral minus
        ipsilateral. All that the hemispheres share cancels, so use this to test
        whether the component differs from zero.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    lateralized : mne.Epochs
        A copy with projectors applied and removed. The partner of a bad channel is bad
        too. An electrode without a partner is dropped, with a warning.

    See Also
    --------
    draw_template : Has presets for the N2pc and the LRP.

    References
    ----------
    Coles (1989). Modern mind-brain reading: psychophysiology, physiology, and
    cognition. Psychophysiology, 26, 251-269.

    Examples
    --------
    >>> import mne, numpy as np, mne_stbeamformer as stb
    >>> info = mne.create_info(["C3", "C4"], 100.0, "eeg")
    >>> data = np.array([[[0.0], [-2.0]], [[-3.0], [0.0]]])
    >>> events = np.array([[0, 0, 1], [100, 0, 2]])
    >>> epochs = mne.EpochsArray(data, info, events, event_id={"left": 1, "right": 2})
    >>> stb.lateralize(epochs, "left", "right").get_data("C3").ravel()
    array([-2., -3.])
    """
    epochs = load_epochs(epochs)
    sides = contrast_labels(epochs, (left, right))
    names = np.array(epochs.ch_names)
    is_scalp = np.isin(channels.channel_types(epochs.info), ["eeg", "csd"])
    electrodes, partners = _pairs(epochs.info, is_scalp)
    is_bad = np.isin(names, epochs.info["bads"])
    if alone := names[is_scalp & (partners < 0) & ~is_bad].tolist():
        warn(
            f"Channel {listing(alone)} has no partner across the midline, and is "
            "dropped. If it lacks a position, call set_montage()."
        )
    rows = np.arange(len(names))
    keep = ~is_scalp | (partners >= 0)
    partners = np.where(partners < 0, rows, partners)
    is_left = (partners != rows) & (electrodes[:, 0] < electrodes[partners, 0])
    check_memory(3 * epochs.get_data(copy=False).nbytes, "Mirroring these epochs")
    good = unwrap(epochs, names=names[is_scalp & ~is_bad].tolist())

    def mirror(data: Array) -> Array:
        data[:, is_scalp & ~is_bad] = good.data
        data[sides > 0] = data[sides > 0][:, partners]
        if difference:
            data[:, is_left] -= data[:, partners[is_left]]
        return data

    result = epochs.copy()
    # A projector describes the channels as they were recorded.
    result.info["projs"].clear()
    result.apply_function(mirror, picks=rows, channel_wise=False)
    result.info["bads"] = names[is_bad | is_bad[partners]].tolist()
    result.drop(sides == 0, reason="NO_SIDE")
    return result.pick(rows[is_left | ~is_scalp if difference else keep])


def _pairs(info: mne.Info, is_scalp: Array) -> tuple[Array, Array]:
    """Return the electrodes' directions and partners."""
    if {"mag", "grad"} & set(info.get_channel_types()):
        raise ValueError(
            "MEG channels cannot be mirrored, since the head is seldom centred "
            "in the helmet. Call epochs.pick('eeg'), or contrast left with right."
        )
    as_eeg = mne.create_info(info.ch_names, 1.0, np.where(is_scalp, "eeg", "misc"))
    for new, old in zip(as_eeg["chs"], info["chs"], strict=True):
        new["loc"] = old["loc"]
    electrodes = electrode_directions(as_eeg)
    partners = mirror_partners(as_eeg, electrodes)
    if np.all((partners < 0) | (partners == np.arange(len(partners)))):
        raise ValueError(
            f"No two EEG channels of {listing(info.ch_names)} mirror each other. Call "
            "set_montage(), or give them their 10-05 names."
        )
    return electrodes, partners
