"""Bring data, a forward model and covariances into one set of white coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import mne
import numpy as np
from mne.io.constants import FIFF

from ..._mne import channels
from ..._mne.agreement import (
    UNKNOWN,
    Baseline,
    baseline_of,
    check_head_position,
    unwrap_like,
)
from ..._mne.compensation import compensation_grade, unwrap_at_grade
from ..._mne.sensors import Instance, Sensors, good_segments
from ..._runtime.memory import check_memory
from ..._runtime.messages import listing, logger, warn
from ...core.typing import Array
from ..math.coordinates import SampleCovariance, modality_whitener, sample_covariance

Picks: TypeAlias = str | Sequence[str] | Sequence[int] | slice | Array | None
Rank: TypeAlias = str | int | dict[str, int] | None

_MODEL = "The source model"
_MEG = ("mag", "grad")
_ELECTRODES = ("eeg", "ecog", "seeg", "dbs")


@dataclass(frozen=True)
class SensorFrame:
    """The channels of a source model, and the (rank, channels) map to its space.

    ``info`` and ``baseline`` describe the fitted data; version 0.1 kept neither.
    """

    names: list[str]
    types: Array
    grade: int
    whitener: Array
    info: mne.Info | None = None
    baseline: Baseline = UNKNOWN

    def read(
        self, inst: Instance, tmin: float | None = None, tmax: float | None = None
    ) -> Sensors:
        """Return new data on these channels, if the model is still right for them."""
        names = self.check_channels(inst.info)
        if self.info is None:
            return unwrap_at_grade(inst, names, self.grade, tmin, tmax)
        has_offsets = isinstance(inst, mne.io.BaseRaw) and not inst.info["highpass"]
        if has_offsets and isinstance(self.baseline, tuple):
            warn(
                f"{_MODEL} was fitted with a baseline correction, which a Raw cannot "
                "get, so this recording's offsets and drifts stay in the estimate. "
                "Cut it into epochs, or fit the model on a Raw."
            )
        return unwrap_like(inst, self.info, self.baseline, _MODEL, tmin, tmax)

    def check_channels(self, info: mne.Info) -> list[str]:
        """Return the data's spelling of the channels, if they measure the same."""
        names = channels.require_names(info, self.names, _MODEL)
        _check_types(info, names, self.types, _MODEL.lower())
        for vector in _projection_vectors(info["projs"], names):
            seen = np.linalg.norm(self.whitener @ vector)
            if seen > 1e-3 * np.linalg.norm(self.whitener * vector):
                raise ValueError(
                    "These data have a projector that the source model was fitted "
                    "without. Fit it again on data with the same projectors."
                )
        return names


@dataclass(frozen=True)
class Aligned:
    """Data with their lead fields, (locations, orientations, rank), and covariance.

    ``gain`` and ``covariance`` are whitened; ``sensors`` are left as they are.
    """

    sensors: Sensors
    frame: SensorFrame
    gain: Array
    covariance: Array


def oriented_forward(forward: mne.Forward, pick_ori: str | None) -> mne.Forward:
    """Check the forward model; for ``"normal"``, make the normal its third axis."""
    if not isinstance(forward, mne.Forward):
        raise TypeError(
            f"forward must be an mne.Forward; got {type(forward).__name__}. Make one "
            "with mne.make_forward_solution, or read it with mne.read_forward_solution."
        )
    if not forward["nsource"]:
        raise ValueError("The forward model has no source. Check its source space.")
    if pick_ori != "normal" or mne.forward.is_fixed_orient(forward):
        return forward
    if forward["src"].kind not in ("surface", "discrete"):
        raise ValueError(
            f"pick_ori='normal' needs normals, which a {forward['src'].kind} source "
            "space lacks. Choose another pick_ori, such as 'vector'."
        )
    if forward["surf_ori"]:
        return forward
    return mne.convert_forward_solution(forward, surf_ori=True, verbose="error")


def runs(sensors: Sensors, *, skip_bad: bool) -> list[slice]:
    """Return the stretches of each trial that are unbroken and, if asked, not bad."""
    n_times = len(sensors.times)
    if not isinstance(sensors.inst, mne.io.BaseRaw):
        return [slice(0, n_times)]
    first = round(sensors.times[0] * sensors.sfreq)
    spans = [
        (max(run.start - first, 0), min(run.stop - first, n_times))
        for run in good_segments(sensors.inst, skip_bad=skip_bad)
    ]
    if not (kept := [slice(start, stop) for start, stop in spans if start < stop]):
        raise ValueError(
            "All of these data are annotated as bad. Check raw.annotations."
        )
    return kept


def good_pieces(sensors: Sensors, values: Array | None = None) -> list[Array]:
    """Cut the data, or (trials, rows, times) ``values``, into the stretches to fit."""
    good = runs(sensors, skip_bad=True)
    trials = sensors.data if values is None else values
    return [trial[:, run] for trial in trials for run in good]


def align(
    inst: Instance,
    forward: mne.Forward,
    *,
    noise_cov: mne.Covariance | None = None,
    data_cov: mne.Covariance | None = None,
    picks: Picks = None,
    rank: Rank = None,
    tmin: float | None = None,
    tmax: float | None = None,
) -> Aligned:
    """Match channels by name, and whiten in the directions that all inputs share."""
    given = {"noise_cov": noise_cov, "data_cov": data_cov}
    covariances = {name: cov for name, cov in given.items() if cov is not None}
    names = _shared_names(inst.info, forward, covariances, picks)
    check_memory(
        8.0 * 8 * len(names) * forward["sol"]["data"].shape[1],
        f"A model of {forward['nsource']} sources",
        "Use a coarser source space, or fewer channels",
    )
    modelled = _rows(names, forward["info"].ch_names)
    types = channels.channel_types(forward["info"])[modelled]
    _check_types(inst.info, names, types, "the forward model")
    if np.isin(types, _MEG).any():
        check_head_position(inst.info, forward["info"], "The forward model")
    grade = compensation_grade([forward["info"]["chs"][row] for row in modelled])
    sensors = unwrap_at_grade(
        inst,
        names,
        grade,
        tmin,
        tmax,
        locked=bool(covariances),
        owner="The forward model",
    )
    if flat := _flat_channels(sensors):
        logger.info(f"Leaving out {listing(flat, 400)}: flat.")
        names = [name for name in names if name not in flat]
        sensors = unwrap_at_grade(sensors.inst, names, grade, tmin, tmax)

    if data_cov is None:
        observed = sample_covariance(good_pieces(sensors))
    else:
        observed = SampleCovariance(
            _matrix(data_cov, names, "data_cov"), data_cov["nfree"] + 1
        )
    noise = None if noise_cov is None else _matrix(noise_cov, names, "noise_cov")
    # Projecting again on these channels alone undoes any difference in how, and on
    # which channels, each input was projected before.
    projs = list(inst.info["projs"])
    projs += [p for cov in covariances.values() for p in cov["projs"] if p["active"]]
    whitener = _whitener(sensors, observed, noise, projs, rank)
    logger.info(f"Using {len(names)} channels, of rank {len(whitener)}.")
    gain = _lead_fields(forward, names).T @ whitener.T
    return Aligned(
        sensors,
        SensorFrame(
            names,
            sensors.types,
            grade,
            whitener,
            sensors.info,
            baseline_of(sensors.inst),
        ),
        gain.reshape(forward["nsource"], -1, len(whitener)),
        whitener @ observed.covariance @ whitener.T,
    )


def _shared_names(
    info: mne.Info, forward: mne.Forward, covariances: dict[str, Any], picks: Any
) -> list[str]:
    names = channels.pick_names(info, picks)
    modelled = forward["sol"]["row_names"]
    names = list(channels.common_names(names, modelled, "the forward model"))
    for label, cov in covariances.items():
        if not isinstance(cov, mne.Covariance):
            raise TypeError(
                f"{label} must be an mne.Covariance or None; got {type(cov).__name__}. "
                "Make one with mne.compute_covariance."
            )
        good = [name for name in cov.ch_names if name not in cov["bads"]]
        names = list(channels.common_names(names, good, label))
    return names


def _rows(names: Sequence[str], available: Sequence[str]) -> list[int]:
    position = {name: row for row, name in enumerate(available)}
    return [position[name] for name in channels.match_names(names, available).values()]


def _check_types(info: mne.Info, names: list[str], types: Array, owner: str) -> None:
    rows = channels.indices(info, names)
    found = channels.channel_types(info)[rows]
    for row, kind, expected in zip(rows, found, types, strict=True):
        if info["chs"][row]["coil_type"] == FIFF.FIFFV_COIL_EEG_BIPOLAR:
            kind = "bipolar"
        if kind != expected and not {kind, expected} <= set(_ELECTRODES):
            raise ValueError(
                f"Channel {info.ch_names[row]!r} is {kind} in the data and {expected} "
                f"in {owner}, so its lead field does not describe it. Give the data "
                "as they were before that transform, or leave the channel out."
            )


def _flat_channels(sensors: Sensors) -> list[str]:
    """Return the channels that recorded nothing, which a reference electrode is not."""
    flat = np.ptp(sensors.data, axis=(0, 2)) == 0
    if flat.all():
        raise ValueError(
            "The data do not vary: every channel is flat, or there is one sample. "
            "Pick channels and times that hold a signal."
        )
    electrodes = np.isin(sensors.types, _ELECTRODES)
    if sensors.info["custom_ref_applied"] and np.sum(flat & electrodes) == 1:
        flat &= ~electrodes
    return [sensors.names[row] for row in np.flatnonzero(flat)]


def _matrix(cov: mne.Covariance, names: list[str], label: str) -> Array:
    rows = _rows(names, cov.ch_names)
    values = np.asarray(cov.data, float)
    matrix = np.diag(values[rows]) if values.ndim == 1 else values[np.ix_(rows, rows)]
    broken = ~np.isfinite(np.diag(matrix)) | (np.diag(matrix) < 0)
    if not broken.any():
        broken = ~np.isfinite(matrix).all(axis=1)
    if broken.any():
        raise ValueError(
            f"{label} holds NaN, infinity or a negative variance for channel "
            f"{listing(np.array(names)[broken])}. Mark it as bad, or compute {label} "
            "again."
        )
    return matrix


def _lead_fields(forward: mne.Forward, names: list[str]) -> Array:
    gain = forward["sol"]["data"][_rows(names, forward["sol"]["row_names"])]
    gain = np.asarray(gain, float).reshape(len(names), forward["nsource"], -1)
    undefined = ~np.isfinite(gain).all(axis=2)
    if (everywhere := undefined.all(axis=1)).any():
        raise ValueError(
            f"The forward model holds NaN for {listing(np.array(names)[everywhere])}. "
            "Set the position of that channel and compute it again, or mark it as bad."
        )
    if (lost := undefined.any(axis=0)).any():
        warn(
            f"The forward model holds NaN for source {listing(np.flatnonzero(lost))}, "
            "as happens at the very centre of a sphere. Its estimate is set to zero."
        )
        gain[:, lost] = 0
    return gain.reshape(len(names), -1)


def _projection_vectors(projs: Sequence[Any], names: list[str]) -> Array:
    """Return what the projectors remove, as rows over the named channels."""
    vectors = [np.zeros((0, len(names)))]
    for proj in projs:
        columns = proj["data"]["col_names"]
        shared = channels.match_names(names, columns)
        rows = np.zeros((len(proj["data"]["data"]), len(names)))
        found = proj["data"]["data"][:, _rows(names, columns)]
        rows[:, [name in shared for name in names]] = found
        vectors.append(rows)
    return np.concatenate(vectors)


def _whitener(
    sensors: Sensors,
    observed: SampleCovariance,
    noise: Array | None,
    projs: list[Any],
    rank: Any,
) -> Array:
    """Whiten MEG and EEG each on their own, as MNE does."""
    types = sensors.types
    # Any common reference drops out when the mean is taken from data and lead fields.
    references = [types == kind for kind in _ELECTRODES]
    removed = np.vstack([_projection_vectors(projs, sensors.names), *references])
    if noise is None and len(set(types)) == 1:
        noise = np.eye(len(types))
    elif noise is None:
        logger.info("No noise_cov: scaling each sensor type by its own variance.")
    is_meg = np.isin(types, _MEG)
    groups = [np.flatnonzero(group) for group in (is_meg, ~is_meg) if group.any()]
    if len(groups) > 1 and isinstance(rank, int | np.integer):
        raise ValueError(
            f"rank={rank} does not say how much is MEG and how much EEG. Give a dict, "
            "such as dict(meg=70, eeg=59)."
        )
    parts = []
    for rows in groups:
        block = np.ix_(rows, rows)
        # Copying an Info takes as long as the whitening itself.
        info = mne.pick_info(sensors.info, rows) if len(groups) > 1 else sensors.info
        part = modality_whitener(
            replace(observed, covariance=observed.covariance[block]),
            None if noise is None else noise[block],
            removed[:, rows],
            types[rows],
            channels.rank_limit(info, rank),
            trust_data=rank != "full",
        )
        parts.append(part @ np.eye(len(types))[rows])
    whitener = np.concatenate(parts)
    if not len(whitener):
        raise ValueError(
            f"Nothing is left of {listing(sensors.names)} after the reference and the "
            "projectors. Use more channels, and check that noise_cov is not zero."
        )
    return whitener
