"""The dynamic beamformer."""

from dataclasses import replace

import mne
import numpy as np

from .._mne.sensors import Instance
from .._runtime.messages import check_option, logger, warn
from ..core.typing import Array
from ._arguments import check_non_negative
from .dynamic_model import NOTICEABLE, DynamicBeamformer
from .inputs.estimates import Estimates, SourceLayout
from .inputs.forward import Aligned, Picks, Rank, align, good_pieces, oriented_forward
from .inputs.noise_recordings import NoiseRecording, read_noise
from .math import filters as source_filters
from .math.ar_fit import filter_spectra, fit_dynamics, tie_noise
from .math.ar_smoother import Dynamics
from .math.coordinates import sample_covariance
from .math.forgiving import Forgiving, forgiving_filters
from .math.spectral.background import (
    Directions,
    estimated_background,
    measured_background,
)
from .math.spectral.bands import Cosines
from .math.spectral.model import SpectralModel, edges_for

__all__ = ["DynamicBeamformer", "dynamic_beamformer"]

_NORMS = ("unit-noise-gain", "unit-noise-gain-invariant", "nai", None)
_LEAST_SAMPLES = 16
# The power of the data over that of a plausible noise recording. An empty room is
# weak, but not by this much.
_PLAUSIBLE = (0.2, 1e4)


@mne.verbose
def dynamic_beamformer(
    inst: Instance,
    forward: mne.Forward,
    *,
    noise: mne.io.BaseRaw | mne.BaseEpochs | None = None,
    data_cov: mne.Covariance | None = None,
    noise_cov: mne.Covariance | None = None,
    reg: float = 0.05,
    pick_ori: str | None = "max-power",
    weight_norm: str | None = "unit-noise-gain",
    noise_model: str = "fitted",
    tolerance: float = 0.2,
    causal: bool = False,
    reduce_rank: bool = False,
    picks: Picks = None,
    rank: Rank = None,
    return_generator: bool = False,
    return_model: bool = False,
    verbose: bool | str | int | None = None,
) -> Estimates | tuple[Estimates, DynamicBeamformer]:
    """Estimate sources with a beamformer that also learns how they change in time.

    An LCMV beamformer gives each source's time course with some noise left in it. This
    function finds the spectra of the source and of that noise, and weighs earlier and
    later samples so as to keep the one and remove the other. A source that does not
    differ from its noise is not smoothed. The model's maps say what was changed, and a
    warning is given if no source was smoothed.

    Parameters
    ----------
    inst : mne.Evoked | mne.Epochs | mne.io.Raw
        The data. Epochs share their parameters. The state restarts with each epoch and
        at each boundary in a Raw, whose bad segments are estimated but not fitted on.
    forward : mne.Forward
        The forward model, of any source space and with fixed or free orientation.
    noise : mne.io.Raw | mne.Epochs | None
        A recording without the activity of interest: rest, a baseline or an empty room.
        It gives each source's noise spectrum, which is otherwise estimated from
        ``inst``. It needs the channels and the frequencies that ``inst`` has, at any
        sampling rate. For an Evoked, give single trials: ``nave`` scales them.
    data_cov : mne.Covariance | None
        The covariance whose output the filters minimise. By default, that of ``inst``.
    noise_cov : mne.Covariance | None
        The covariance to whiten with. Without it, several sensor types are each scaled
        by their own variance.
    reg : float
        Diagonal loading of the whitened data covariance, relative to its mean variance.
    pick_ori : "max-power" | "normal" | "vector" | None
        The orientation of most power, the normal, all three, or the length of those
        three. It has no effect if the forward model has fixed orientation.
    weight_norm : "unit-noise-gain" | "unit-noise-gain-invariant" | "nai" | None
        As in :func:`mne.beamformer.make_lcmv`. None gives unit gain, in A·m, and the
        least error. With the others, each source keeps the variance of its LCMV
        estimate, so that a map of power is LCMV's.
    noise_model : "fitted" | "white" | "proportional"
        ``"fitted"`` allows any spectrum for source and noise. The other two take the
        source as a first-order autoregression in white noise, whose level is free
        (``"white"``) or follows from the data covariance (``"proportional"``, the
        published model). They suit only data that hold white noise.
    tolerance : float
        The largest error of a lead field to forgive, as a share of its size. LCMV
        cancels part of a strong source whose field is not quite the forward model's.
        Where the data show that, the filter is regularised until it stops. 0 keeps
        LCMV's filters everywhere, as the other two noise models always do.
    causal : bool
        Use past samples only (the Kalman filter). The fit still uses all of ``inst``.
    reduce_rank : bool
        Drop each location's weakest orientation. One that the sensors cannot see at
        all, as with MEG in a sphere, is always dropped.
    picks : str | list | slice | None
        The channels to use. By default, all good ones that the other inputs have too.
    rank : None | "info" | "full" | dict | int
        The most sensor directions to keep. By default it is found from the projectors,
        the SSS header, ``noise_cov`` and the data; ``"full"`` ignores header and data.
    return_generator : bool
        For Epochs, yield the estimates one by one, to save memory.
    return_model : bool
        Also return the fitted model.
    verbose : bool | str | int | None
        The log level, as in MNE.

    Returns
    -------
    stc : source estimate | list | generator
        The class that matches ``forward`` and ``pick_ori``; one per epoch for Epochs.
    model : DynamicBeamformer
        Only with ``return_model=True``.

    See Also
    --------
    DynamicBeamformer : Maps of the fitted dynamics, and estimates for new data.
    mne.beamformer.make_lcmv : The spatial filters alone.

    References
    ----------
    Bahramisharif, A., van Gerven, M. A. J., Schoffelen, J. M., Ghahramani, Z., and
    Heskes, T. (2011). The dynamic beamformer. NIPS workshop on Machine Learning and
    Interpretation in Neuroimaging.

    Examples
    --------
    Find a 10 Hz rhythm at the second of two places.

    >>> import mne
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> montage = mne.channels.make_standard_montage("biosemi32")
    >>> info = mne.create_info(montage.ch_names, 100.0, "eeg").set_montage(montage)
    >>> places = {"rr": 0.05 * np.eye(3)[1:], "nn": np.eye(3)[1:]}
    >>> src = mne.setup_volume_source_space(pos=places)
    >>> forward = mne.make_forward_solution(info, None, src, mne.make_sphere_model())
    >>> rhythm = 1e-8 * np.sin(2 * np.pi * 10 * np.arange(3000) / 100)
    >>> data = np.random.default_rng(0).normal(0, 1e-6, (32, 3000))
    >>> raw = mne.io.RawArray(data + forward["sol"]["data"][:, [5]] * rhythm, info)
    >>> stc, model = stb.dynamic_beamformer(raw, forward, return_model=True)
    >>> peak = stc.data.var(axis=1).argmax()
    >>> int(peak), round(model.get_map("frequency").data[peak, 0])
    (1, 10)
    """
    check_option("pick_ori", pick_ori, ("max-power", "normal", "vector", None))
    check_option("weight_norm", weight_norm, _NORMS)
    check_option("noise_model", noise_model, ("fitted", "white", "proportional"))
    check_non_negative("reg", reg)
    check_non_negative("tolerance", tolerance)
    if tolerance >= 0.5:
        raise ValueError(
            "tolerance is a share of a lead field's size, and must be below 0.5; got "
            f"{tolerance!r}. For 10 percent, give 0.1."
        )
    if noise is not None and noise_model != "fitted":
        raise ValueError(
            f"noise_model={noise_model!r} takes the noise to be white, so it has no "
            "use for noise. Leave out one of the two."
        )
    forward = oriented_forward(forward, pick_ori)
    if mne.forward.is_fixed_orient(forward):
        pick_ori = None
    layout = SourceLayout.of(forward, vector=pick_ori == "vector")
    layout.check_room(inst, return_generator)
    aligned = align(
        inst, forward, noise_cov=noise_cov, data_cov=data_cov, picks=picks, rank=rank
    )
    sensors, whitener = aligned.sensors, aligned.frame.whitener
    pieces = good_pieces(sensors)
    _check_length(pieces)
    recording = None if noise is None else read_noise(noise, aligned)

    loading = reg * np.trace(aligned.covariance) / len(sensors.names)
    covariance = source_filters.load_diagonal(aligned.covariance, loading, "reg")
    filters, gain, layout = _lcmv_filters(
        aligned.gain, covariance, layout, pick_ori, weight_norm, reduce_rank
    )
    sums = np.sum([piece.sum(axis=1) for piece in pieces], axis=0)
    mean = sums / sum(piece.shape[1] for piece in pieces)
    dynamics: SpectralModel | Dynamics
    forgiving = None
    if noise_model == "fitted":
        white = [whitener @ (piece - mean[:, None]) for piece in pieces]
        lcmv = filters.reshape(gain.shape)
        forgiving = forgiving_filters(lcmv, gain, covariance, tolerance, reduce_rank)
        if weight_norm is not None:
            forgiving = forgiving.as_loud_as(lcmv, white)
        unit_gain = gain if weight_norm is None else None
        dynamics = _fit_spectra(
            filters, forgiving, white, sensors.sfreq, recording, unit_gain
        )
        forgiving = replace(forgiving, filters=forgiving.filters @ whitener)
        del white
    else:
        tied_to = covariance.matrix if noise_model == "proportional" else None
        dynamics = _fit_first_order(filters, aligned, pieces, tied_to)
    model = DynamicBeamformer(
        aligned.frame,
        layout,
        filters @ whitener,
        mean,
        dynamics,
        sensors.sfreq,
        noise_model,
        bool(causal),
        forgiving,
    )
    if noise_model == "fitted":
        _say_what_changed(model, sensors.info, noise is not None)
    stc = model._estimate(sensors, causal, return_generator)
    return (stc, model) if return_model else stc


def _lcmv_filters(
    gain: Array,
    covariance: source_filters.LoadedCovariance,
    layout: SourceLayout,
    pick_ori: str | None,
    weight_norm: str | None,
    reduce_rank: bool,
) -> tuple[Array, Array, SourceLayout]:
    """Return the (components, rank) filters, with their lead fields and layout."""
    if pick_ori in ("max-power", "normal"):
        directions = np.array([0.0, 0.0, 1.0])
        if pick_ori == "max-power":
            directions = source_filters.max_power_orientations(
                gain,
                covariance.inverse,
                normalised=weight_norm is not None,
                reduce_rank=reduce_rank,
            )
        gain, layout = directions[..., None, :] @ gain, layout.along(directions)
    filters = source_filters.normalised_filters(
        gain, covariance, weight_norm, reduce_rank
    )
    if not filters.any():
        raise ValueError(
            "No source of the forward model reaches these channels. Check the forward "
            "model, and the projectors."
        )
    return filters.reshape(-1, gain.shape[2]), gain, layout


def _fit_spectra(
    lcmv: Array,
    forgiving: Forgiving,
    pieces: list[Array],
    sfreq: float,
    recording: NoiseRecording | None,
    unit_gain: Array | None,
) -> SpectralModel:
    """Fit sources and noise of any spectrum to centred, whitened data."""
    edges = edges_for(sfreq, max(piece.shape[1] for piece in pieces))
    directions = Directions.of(Cosines.of(pieces, edges))
    filters = forgiving.replacing(lcmv)
    if recording is None:
        loading = np.zeros(len(lcmv)).reshape(-1, forgiving.filters.shape[1])
        loading[forgiving.locations] = forgiving.loading[:, None]
        background = estimated_background(filters, loading.ravel(), directions)
    else:
        noise = Cosines.of(recording.pieces, edges, recording.rate)
        low, high = recording.shared_band
        comparable = (edges[:-1] >= low) & (edges[1:] <= high)
        _warn_of_level(np.exp(directions.change_from(noise)[0])[comparable])
        background = measured_background(filters, directions, noise, comparable)
    offsets = np.array([p.sum(axis=1) / np.sqrt(p.shape[1]) for p in pieces])
    return SpectralModel.fit(
        filters, directions.data, offsets, background, sfreq, unit_gain
    )


def _say_what_changed(
    model: DynamicBeamformer, info: mne.Info, has_noise: bool
) -> None:
    n_smoothed, n_forgiven = map(model._count, ("noise_removed", "cancellation"))
    logger.info(
        f"Of {model._layout.n_locations} sources, {n_smoothed} lose {NOTICEABLE:.0%} "
        f"or more of their noise, and {n_forgiven} get back as much of their variance "
        "from LCMV's cancellation. The others are about as LCMV gives them."
    )
    if n_smoothed:
        return
    cure = (
        "Check that noise lacks the activity of interest"
        if has_noise
        else "If a rhythm fills the whole head, give a recording without it as noise"
    )
    but = f", but for {n_forgiven} that LCMV would cancel" if n_forgiven else ""
    warn(
        f"The dynamic beamformer found nothing to use: from {info['highpass']:g} to "
        f"{info['lowpass']:g} Hz, no source's spectrum stands out from that of its "
        f"noise. So the estimates are about those of LCMV{but}. {cure}."
    )


def _warn_of_level(ratios: Array) -> None:
    if len(ratios) and not _PLAUSIBLE[0] < (ratio := np.median(ratios)) < _PLAUSIBLE[1]:
        outcome = "was scaled down to them" if ratio < 1 else "explains none of them"
        warn(
            f"noise has {1 / ratio:.2g} times the power of the data at most "
            f"frequencies, so it {outcome}. Check that both are in the same unit and "
            "were cleaned alike."
        )


def _fit_first_order(
    filters: Array, aligned: Aligned, pieces: list[Array], tied_to: Array | None
) -> Dynamics:
    """Fit in white noise, which may be proportional to the covariance ``tied_to``."""
    whitener = aligned.frame.whitener
    spectra = filter_spectra(filters, whitener, pieces)
    if tied_to is not None:
        observed = whitener @ sample_covariance(pieces).covariance @ whitener.T
        return fit_dynamics(tie_noise(spectra, filters, tied_to, observed))
    dynamics = fit_dynamics(spectra)
    _warn_of_misfit(dynamics, aligned.sensors.info)
    return dynamics


def _check_length(pieces: list[Array]) -> None:
    longest = max(piece.shape[1] for piece in pieces)
    if longest < _LEAST_SAMPLES:
        raise ValueError(
            f"Fitting the dynamics needs at least {_LEAST_SAMPLES} consecutive good "
            f"samples; got {longest}. Give longer data, or use mne.beamformer."
        )


def _warn_of_misfit(dynamics: Dynamics, info: mne.Info) -> None:
    """Say so if the smoother will remove nothing, or everything."""
    is_active = dynamics.noise > 0
    if np.median(dynamics.smoothing[is_active]) < 0.01:
        warn(
            "Most sources show no white noise to remove, so their estimate is that of "
            "the LCMV beamformer. That happens when data are low-passed far below the "
            f"Nyquist frequency (here {info['lowpass']:g} and {info['sfreq'] / 2:g} "
            "Hz). Use noise_model='fitted'."
        )
    elif np.all(dynamics.variance[is_active] < dynamics.noise[is_active] / 4):
        warn(
            "No source is smooth enough to stand out from white noise, so the smoother "
            "removes most of the activity everywhere. Use noise_model='fitted'."
        )
