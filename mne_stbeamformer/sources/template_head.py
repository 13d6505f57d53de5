"""A head model for recordings that have no MRI, from the files that MNE installs."""

from importlib.resources import files
from typing import Any

import mne
import numpy as np
from mne.transforms import apply_trans, invert_transform
from scipy.spatial import ConvexHull

from .._mne.channels import has_position
from .._runtime.messages import listing
from ..core.typing import Array

__all__ = ["template_forward"]

_FSAVERAGE = files("mne") / "data" / "fsaverage"
# The centre of fsaverage's brain in the head's coordinates, and that of a cap on its
# scalp in MNI coordinates.
_MEG_CENTRE, _CAP_CENTRE = np.array([0.0, 0.01, 0.05]), np.array([0.0, -0.016, 0.0])


def template_forward(info: mne.Info, spacing: float = 10.0) -> mne.Forward:
    """Make a forward model for a recording that has no MRI. Nothing is downloaded.

    The sources are a grid in the skull of the fsaverage template. The head conducts
    like a sphere, which for EEG is fitted to the electrodes. A realistic head places
    sources better, so use the person's own if you have it.

    Parameters
    ----------
    info : mne.Info
        The sensors, with their positions.
    spacing : float
        The distance between sources, in millimetres, as in MNE.

    Returns
    -------
    forward : mne.Forward
        The fields of three dipoles at each place.

    See Also
    --------
    task_specific_inverse, dynamic_beamformer, Study.sources

    References
    ----------
    Fischl B, Sereno MI, Tootell RBH, Dale AM (1999). High-resolution intersubject
    averaging and a coordinate system for the cortical surface. Hum Brain Mapp 8(4),
    272-284.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> info = stb.simulation.simulate_erp(10, rng=0).epochs.info
    >>> stb.template_forward(info, 20)["nchan"]
    32
    """
    if not isinstance(info, mne.Info):
        raise TypeError(f"Give an mne.Info, such as epochs.info; got {type(info)}.")
    if not 1 <= spacing <= 50:
        raise ValueError(f"spacing is in millimetres, from 1 to 50; got {spacing}.")
    eeg = mne.pick_types(info, eeg=True, exclude=[])
    places = np.array([info["chs"][row]["loc"][:3] for row in eeg]).reshape(-1, 3)
    if not (is_placed := has_position(places)).all():
        lost = np.array(info.ch_names)[eeg][~is_placed]
        raise ValueError(
            f"Channel {listing(lost)} has no position, so a template head cannot give "
            "its lead field. Call set_montage() on the epochs, or leave it out."
        )
    if 0 < len(eeg) < 8:
        raise ValueError(
            f"{len(eeg)} electrodes cannot place a source; that takes at least 8, and "
            "better 30 or more."
        )
    with mne.use_log_level("error"):
        to_mri = mne.read_trans(_FSAVERAGE / "fsaverage-trans.fif")
        centre, radius = _fit_sphere(places) if len(eeg) else (_MEG_CENTRE, None)
        if len(eeg):
            # By their landmarks alone, idealised caps sit 15 mm too far back.
            to_mri["trans"][:3, 3] += _CAP_CENTRE - apply_trans(to_mri, centre)
        to_head = invert_transform(to_mri)
        src = mne.setup_volume_source_space(
            pos=spacing, surface=_coarse_skull(), mindist=7.0
        )
        src[0].update(_fsaverage_mri())
        # MNE would compare the sphere with the sources in the MRI's coordinates.
        src[0]["rr"] = apply_trans(to_head, src[0]["rr"])
        sphere = mne.make_sphere_model(centre, radius)
        forward = mne.make_forward_solution(info, None, src, sphere)
    for holder in (forward, forward["info"]):
        holder["mri_head_t"]["trans"] = to_head["trans"]
    return forward


def _fsaverage_mri() -> dict[str, Any]:
    """Return what MNE would read from fsaverage's T1.mgz, and its viewers need."""
    voxels = np.array(
        [[-1, 0, 0, 128], [0, 0, 1, -128], [0, -1, 0, 128], [0, 0, 0, 1e3]]
    )
    return {
        "type": "vol",
        "subject_his_id": "fsaverage",
        "mri_width": 256,
        "mri_height": 256,
        "mri_depth": 256,
        "vox_mri_t": mne.Transform("mri_voxel", "mri", voxels / 1e3),
        "mri_ras_t": mne.Transform("mri", "ras"),
        "mri_volume_name": "T1.mgz",
        "interpolator": None,
    }


def _coarse_skull() -> dict[str, Array]:
    """Return the inner skull in mm. With all its triangles, a grid is slow."""
    (skull,) = mne.read_bem_surfaces(_FSAVERAGE / "fsaverage-inner_skull-bem.fif")
    # The first vertices of a subdivided icosahedron are those of a coarser one.
    points = 1e3 * skull["rr"][:642]
    rays = points - points.mean(axis=0)
    triangles = ConvexHull(rays / np.linalg.norm(rays, axis=1, keepdims=True)).simplices
    is_inward = np.linalg.det(rays[triangles]) < 0
    triangles[is_inward] = triangles[is_inward, ::-1]
    return {"rr": points, "tris": triangles}


def _fit_sphere(places: Array) -> tuple[Array, float]:
    """Return the centre and radius, by linear least squares."""
    terms = np.column_stack([2 * places, np.ones(len(places))])
    centre = np.linalg.lstsq(terms, np.sum(places**2, axis=1))[0][:3]
    return centre, float(np.linalg.norm(places - centre, axis=1).mean())
