"""A template from electrode positions and a time window, without any data."""

from collections.abc import Sequence

import mne
import numpy as np

from .._mne import channels
from .._mne.baselines import baseline_of, baseline_samples
from .._mne.electrodes import electrode_directions, site_directions
from .._mne.reference import Reference
from .._mne.results import as_evoked
from .._mne.sensors import check_kind, unwrap
from .._mne.times import time_window
from .._runtime.messages import check_option, listing, logger, warn
from ..core.scalp import MIRROR, bump, distances, scalp_map
from ..core.typing import Array
from .presets import PRESETS, preset_name

__all__ = ["draw_template"]

_MICROVOLT = 1e-6
# An electrode this far from a site is no longer its neighbour in the 10-20 system.
_FAR = 0.06  # m
# The share of a map's height that must be left at its sites after referencing.
_LEAST_HEIGHT = 0.05
# Below this share, the error of an estimated reference is a large part of what is left.
_SAFE_HEIGHT = 0.2


@mne.verbose
def draw_template(
    inst: mne.BaseEpochs | mne.Evoked,
    component: str | None = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    roi: str | Sequence[str] | None = None,
    sign: int | None = None,
    verbose: bool | str | int | None = None,
) -> mne.Evoked:
    """Draw a component as a smooth scalp map times a smooth bump in time.

    The template uses no trial's condition or size, so it can be preregistered, and any
    test of its amplitudes is valid. It is for EEG: an MEG map depends on the direction
    of the source, which a list of sensors does not give.

    Parameters
    ----------
    inst : mne.Epochs | mne.Evoked
        Gives the electrodes, times, reference, projectors and baseline. Positions may
        be in any unit. Electrodes without one are placed by their 10-05 names.
    component : str | None
        A preset for the other arguments: ``"N170"``, ``"MMN"``, ``"N2pc"``, ``"N400"``,
        ``"P3"``, ``"LRP"`` or ``"ERN"``. Arguments that you give override it. The N2pc
        and the LRP are drawn for the result of :func:`lateralize`.
    tmin, tmax : float | None
        The window in which you would take a mean amplitude, in seconds.
    roi : str | list of str | None
        The electrodes at which the component is largest. A 10-05 site that the cap
        lacks is allowed: the map is centred where it would be.
    sign : 1 | -1 | None
        The component's polarity at ``roi``. Without a preset, the default is 1.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    template : mne.Evoked
        The good EEG channels. Its peak, averaged over ``roi``, is ``sign`` times 1 µV,
        so an amplitude of 3 with the N400 preset means a peak of -3 µV at CPz. For the
        N2pc and the LRP, that is the peak of contralateral minus ipsilateral.

    See Also
    --------
    make_template : Learn a template from data.
    compute_amplitudes : Measure a template in each trial.

    References
    ----------
    The presets follow Kappenman, Farrens, Zhang, Stewart and Luck (2021). ERP CORE: An
    open resource for human event-related potential research. NeuroImage, 225, 117465.

    Examples
    --------
    >>> import mne, numpy as np, mne_stbeamformer as stb
    >>> info = mne.create_info(["Fz", "Cz", "Pz", "Oz"], 100.0, "eeg")
    >>> evoked = mne.EvokedArray(np.zeros((4, 90)), info)
    >>> channel, latency = stb.draw_template(evoked, "P3").get_peak()
    >>> print(channel, latency)
    Pz 0.45
    """
    check_kind(inst, "inst", "Epochs", "Evoked")
    name = None if component is None else preset_name(component)
    is_lateral, is_preset_roi = False, name is not None and roi is None
    if name is not None:
        preset = PRESETS[name]
        tmin = preset.tmin if tmin is None else tmin
        tmax = preset.tmax if tmax is None else tmax
        # A lateral preset's second site is the mirror image of its first.
        roi = preset.roi[0] if roi is None else roi
        sign = preset.sign if sign is None else sign
        is_lateral = preset.lateralized
    if tmin is None or tmax is None or roi is None:
        raise ValueError(
            f"Name a component ({listing(PRESETS)}), or give tmin, tmax and roi."
        )
    if sign not in (None, 1, -1):
        check_option("sign", sign, (1, -1))
    time_window(inst.times, inst.info["sfreq"], tmin, tmax)

    electrodes = electrode_directions(inst.info)
    names = _placed_names(inst.info, electrodes)
    sites = _site_names(roi)
    centres = _centres(inst.info, electrodes, sites, is_preset_roi)
    if unknown := np.array(sites)[np.isnan(centres[:, 0])].tolist():
        raise ValueError(
            f"roi names {listing(unknown)}: neither an EEG channel with a position nor "
            f"a 10-05 site. The channels are {listing(names)}."
        )
    sensors = unwrap(inst, names=names)
    electrodes = electrodes[channels.indices(inst.info, names)]
    _warn_of_distant_sites(electrodes, centres, sites, names, is_lateral)
    projector = channels.projector(inst.info, names)
    reference = Reference.of(sensors.data, np.arange(len(names)), inst.info)
    # The differences that lateralize leaves on one hemisphere have no reference.
    is_difference = is_lateral and not _has_right_side(electrodes)
    weights = None if is_difference else reference.likely
    pattern, height = _recorded_map(electrodes, centres, projector, weights, is_lateral)
    if height <= _LEAST_HEIGHT:
        raise ValueError(
            f"With these electrodes, their reference and projectors, almost nothing of "
            f"a component at {listing(sites)} is left there. Choose a reference that "
            "is far from it, or learn the template with make_template."
        )
    if height < _SAFE_HEIGHT and reference.certain is None and weights is not None:
        warn(
            f"The reference is not among these channels, and seems to lie at or near "
            f"{listing(sites)}, so the size of the component there is a guess. Add it "
            "with add_reference_channels(), and choose a reference that is far from it."
        )
    course = bump(inst.times, tmin, tmax)
    if (baseline := baseline_of(sensors.inst)) is not None:
        samples = baseline_samples(baseline, inst.times[0], sensors.sfreq)
        course -= course[np.isin(np.arange(len(course)), samples)].sum() / len(samples)
    wave = (sign or 1) * _MICROVOLT * np.outer(pattern / height, course / course.max())
    # A learned template's description lists the trials that it has seen.
    sensors.info["description"] = None
    return as_evoked(wave, sensors.info, inst.times[0], name or "drawn")


def drawn_wave(
    info: mne.Info,
    times: Array,
    tmin: float | None,
    tmax: float | None,
    roi: str | Sequence[str] | None,
    trials: Array | None = None,
) -> Array | None:
    """Return (channels, times) with a peak of 1 at ``roi``, or None if there is none.

    It never warns. Channels that are not EEG at a known place get zeros. The reference
    is read from (trials, channels, times) ``trials``, if they are given.
    """
    electrodes = electrode_directions(info)
    rows = np.flatnonzero(np.isfinite(electrodes[:, 0]))
    if roi is None or not len(rows):
        return None
    sites = [roi] if isinstance(roi, str) else [str(site) for site in roi]
    centres = _centres(info, electrodes, sites, is_standard=False)
    centres = centres[np.isfinite(centres[:, 0])]
    course = bump(
        times, times[0] if tmin is None else tmin, times[-1] if tmax is None else tmax
    )
    if not len(centres) or not course.any():
        return None
    with mne.use_log_level("error"):
        projector = channels.projector(info, [info.ch_names[row] for row in rows])
    weights = None if trials is None else Reference.of(trials, rows, info).likely
    pattern, height = _recorded_map(electrodes[rows], centres, projector, weights)
    if height <= _LEAST_HEIGHT:
        return None
    wave = np.zeros((len(electrodes), len(times)))
    wave[rows] = np.outer(pattern / height, course / course.max())
    return wave


def _site_names(roi: str | Sequence[str]) -> list[str]:
    sites = list(roi) if np.iterable(roi) and not isinstance(roi, str) else [roi]
    if not sites or not all(isinstance(site, str) for site in sites):
        raise TypeError(f"roi must hold channel names; got {roi!r}.")
    return [str(site) for site in sites]


def _placed_names(info: mne.Info, electrodes: Array) -> list[str]:
    """Return the good EEG channels whose place is known."""
    eeg = mne.pick_types(info, eeg=True, exclude="bads")
    if not len(eeg):
        raise ValueError(
            "Only an EEG template can be drawn, and these data have no good EEG "
            "channel. For MEG and other sensors, learn one with make_template. For "
            "current source density, draw on the EEG, and transform the template too."
        )
    names, is_placed = np.array(info.ch_names)[eeg], np.isfinite(electrodes[eeg, 0])
    problem = f"Channel {listing(names[~is_placed])} has no position and no 10-05 name"
    if not is_placed.any():
        raise ValueError(f"{problem}. Call set_montage().")
    if not is_placed.all():
        warn(f"{problem}, and is left out. Call set_montage() or set_channel_types().")
    return names[is_placed].tolist()


def _centres(
    info: mne.Info, electrodes: Array, sites: list[str], is_standard: bool
) -> Array:
    """Return the sites' directions; a user's names mean the cap's channels first."""
    centres = site_directions(info, electrodes, sites)
    if not is_standard:
        for site, name in channels.match_names(sites, info.ch_names).items():
            centres[np.array(sites) == site] = electrodes[info.ch_names.index(name)]
    return centres


def _warn_of_distant_sites(
    electrodes: Array, centres: Array, sites: list[str], names: list[str], lateral: bool
) -> None:
    apart = distances(centres, electrodes)
    if lateral:
        apart = np.minimum(apart, distances(centres * MIRROR, electrodes))
    for site, row in zip(sites, apart, strict=True):
        nearest = f"{names[row.argmin()]!r}, {100 * row.min():.0f} cm away"
        if row.min() > _FAR:
            warn(
                f"The good electrode nearest to {site!r} is {nearest}, so the size of "
                "the component there is a guess. Give an roi that the cap covers."
            )
        elif row.min() > 0.005:
            logger.info(f"The good electrode nearest to {site!r} is {nearest}.")


def _recorded_map(
    electrodes: Array,
    centres: Array,
    projector: Array,
    reference: Array | None,
    is_lateral: bool = False,
) -> tuple[Array, float]:
    """Return the map as the data would show it, and its mean at the centres."""
    if is_lateral:
        centres = np.where(centres[:, :1] > 0, centres * MIRROR, centres)
    places = np.vstack([electrodes, centres])
    values = scalp_map(places, centres)
    if is_lateral:
        values -= scalp_map(places, centres * MIRROR)
    pattern, height = values[: len(electrodes)], values[len(electrodes) :].mean()
    offset = 0.0 if reference is None else reference @ pattern
    recorded = projector @ (pattern - offset)
    # What the reference and the projectors take away is read at the nearest electrodes.
    lost = pattern - recorded
    height -= lost[distances(centres, electrodes).argmin(axis=1)].mean()
    if is_lateral and _has_right_side(electrodes):
        opposite = distances(centres * MIRROR, electrodes).argmin(axis=1)
        height += values[len(electrodes) :].mean() + lost[opposite].mean()
    return recorded, height


def _has_right_side(electrodes: Array) -> bool:
    return bool(electrodes[:, 0].max() > 0.1)
