"""The combined planar gradient of MEG data."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np

from .._mne import sites
from .._mne.channels import channel_types, pick_names
from .._mne.results import as_epochs, as_evoked
from .._mne.sensors import Instance, check_kind, unwrap
from .._runtime.memory import check_memory
from .._runtime.messages import listing, logger
from ..core.typing import Array, Picks, Verbose
from .math.planar import planar_operator

__all__ = ["planar_gradient"]

_LEAST_SENSORS = 5


@dataclass(frozen=True)
class Planar:
    """The (2, sites, channels) map from the channels ``names`` to ``info``'s sites."""

    names: list[str]
    operator: Array
    info: mne.Info


@mne.verbose
def planar_gradient(
    inst: Instance, *, picks: Picks = None, verbose: Verbose = None
) -> Instance:
    """Return the size of the magnetic field's gradient along the helmet.

    It peaks above a source, where magnetometers and axial gradiometers show two poles
    beside it. Planar gradiometers are combined in pairs. For other sensors the two
    slopes are estimated from the neighbours first.

    The size is not linear in the data: average trials before, and for oscillations
    use :func:`sliding_band_power` with ``planar=True`` instead.

    Parameters
    ----------
    inst : mne.Evoked | mne.Epochs | mne.io.Raw
        MEG data.
    picks : str | list | None
        Sensors of one type. By default the planar gradiometers, or else all MEG
        sensors. Sensors that are not picked still serve as neighbours.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    gradient : mne.Evoked | mne.Epochs | mne.io.Raw
        The root of the two squared slopes in T/m, on one channel per site. A pair has
        the first of its two names, and is left out if either channel is bad.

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
    >>> import mne
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> info = mne.create_info(["MEG 0112", "MEG 0113"], 100.0, "grad")
    >>> for channel in info["chs"]:  # two gradiometers at one site
    ...     channel["loc"][:] = [0, 0, 0.1, *np.eye(3).ravel()]
    >>> evoked = mne.EvokedArray([[3e-12], [4e-12]], info)
    >>> print(f"{stb.oscillations.planar_gradient(evoked).data.item():.1e} T/m")
    5.0e-12 T/m
    """
    kind = check_kind(inst, "inst", "Epochs", "Evoked", "Raw")
    planar = make_planar(inst.info, picks)
    sensors = unwrap(inst, names=planar.names)
    check_memory(2 * sensors.data.nbytes, "The planar gradient")
    size = planar.operator[0] @ sensors.data
    np.hypot(size, planar.operator[1] @ sensors.data, out=size)
    if kind == "Epochs":
        return as_epochs(size, planar.info, sensors.times[0], sensors.inst)
    if kind == "Evoked":
        return as_evoked(size[0], planar.info, inst.times[0], inst.comment, inst.nave)
    raw = mne.io.RawArray(size[0], planar.info, inst.first_samp, verbose="error")
    annotations = inst.annotations.copy()
    if annotations.orig_time is None:
        annotations.onset -= inst.first_time
    # The channels that an annotation names may be gone.
    annotations.ch_names.fill(())
    return raw.set_annotations(annotations, verbose="error")


def make_planar(info: mne.Info, picks: Any) -> Planar:
    """Return the two planar slopes at the picked sensors."""
    types = set(channel_types(info))
    if picks is None:
        picks = next((kind for kind in ("grad", "mag") if kind in types), None)
    picked = pick_names(info, picks)
    kind = sites.check_one_type(info, picked)
    if kind not in ("grad", "mag"):
        raise ValueError(
            f"The planar gradient needs MEG sensors; got {kind!r} channels. For EEG, "
            "mne.preprocessing.compute_current_source_density() serves the same end."
        )
    cure = "Read the recording with its sensor geometry"
    if kind == "grad":
        return _pairs(info, picked, sites.locations(info, picked, cure)[:, :3])
    names = pick_names(info, "mag")
    if len(names) < _LEAST_SENSORS:
        raise ValueError(
            f"The planar gradient needs at least {_LEAST_SENSORS} good sensors; got "
            f"{listing(names)}. Keep all sensors, and choose among them with picks."
        )
    loc = sites.locations(info, names, cure)
    if len(sites.shared_sites(loc[:, :3])) < len(names):
        raise ValueError(
            "Some sensors share a position, as the axes of an OPM do. Keep the radial "
            "channels only."
        )
    rows = np.array([names.index(name) for name in picked])
    operator = planar_operator(loc[:, :3], loc[:, 9:12], rows)
    return Planar(names, operator, sites.gradient_info(info, picked))


def _pairs(info: mne.Info, names: list[str], positions: Array) -> Planar:
    groups = [sorted(names[i] for i in site) for site in sites.shared_sites(positions)]
    pairs = [group for group in groups if len(group) == 2]
    if not pairs:
        raise ValueError(
            f"No two of {listing(names)} form a planar pair. Pick both gradiometers of "
            "each site, and do not combine them twice."
        )
    if single := [name for group in groups if len(group) != 2 for name in group]:
        logger.info(f"Leaving out {listing(single, 400)}: no good partner.")
    used = [name for pair in pairs for name in pair]
    operator = np.stack([np.eye(len(used))[side::2] for side in (0, 1)])
    return Planar(used, operator, sites.gradient_info(info, used[::2]))
