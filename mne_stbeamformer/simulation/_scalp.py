"""Ongoing activity and evoked responses at any sensors, from dipoles in a sphere."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import mne
import numpy as np
from mne.bem import ConductorModel
from mne.io.constants import FIFF
from scipy import fft

from ..core.typing import Array
from ._spheres import THREE_SHELLS

_N_SOURCES = 100
# The standard deviation of the ongoing activity at a typical sensor of each type.
_LEVELS = {"eeg": 8e-6, "eog": 8e-6, "mag": 2e-13, "grad": 4e-12}


def cap(names: list[str], sfreq: float) -> mne.Info:
    """Return electrodes of the 10-05 system."""
    known = mne.channels.get_builtin_montages()
    # MNE 1.13 has renamed this montage.
    montage = "colin27_1005" if "colin27_1005" in known else "standard_1005"
    return mne.create_info(names, sfreq, "eeg").set_montage(montage)


def with_helmet(electrodes: mne.Info) -> mne.Info:
    """Add 102 places above a cap, each with two gradiometers and a magnetometer."""
    names = [f"MEG {place:03}{coil}" for place in range(1, 103) for coil in (3, 2, 1)]
    types = ["grad", "grad", "mag"] * 102 + ["eeg"] * electrodes["nchan"]
    info = mne.create_info(names + electrodes.ch_names, electrodes["sfreq"], types)
    info.set_montage(electrodes.get_montage())
    info["dev_head_t"] = mne.transforms.Transform("meg", "head")
    centre = _sphere()["r0"]
    for place, height in enumerate(np.linspace(0.99, -0.2, 102)):
        angle = place * np.pi * (3 - np.sqrt(5))
        east = np.array([-np.sin(angle), np.cos(angle), 0])
        out = np.r_[np.sqrt(1 - height**2) * np.array([east[1], -east[0]]), height]
        north = np.cross(out, east)
        for coil, axes in enumerate([(east, north), (north, -east), (east, north)]):
            channel = info["chs"][3 * place + coil]
            channel["loc"] = np.concatenate([centre + 0.125 * out, *axes, out])
            channel["coord_frame"] = FIFF.FIFFV_COORD_DEVICE
    return info


@cache
def _sphere() -> ConductorModel:
    """Fit the head to a whole cap, since a few electrodes do not fix it."""
    whole = mne.channels.make_standard_montage("biosemi64").ch_names
    return THREE_SHELLS.fitted_to(cap(whole, 1.0))


@dataclass(frozen=True)
class Scalp:
    """Sensors around a sphere, and the random numbers of one recording."""

    info: mne.Info
    random: np.random.Generator

    def fields(self, places: Array, moments: Array) -> Array:
        """Return the (dipoles, channels) fields of 1 A·m; places are in head radii."""
        moments = moments / np.linalg.norm(moments, axis=1, keepdims=True)
        points = {"rr": _sphere()["r0"] + _sphere().radius * places, "nn": moments}
        sources = mne.setup_volume_source_space(pos=points)
        forward = mne.make_forward_solution(self.info, None, sources, _sphere())
        gains = forward["sol"]["data"].reshape(self.info["nchan"], -1, 3)
        return np.einsum("cdo,do->dc", gains, moments)

    def map_under(self, *sites: str, spread: float = 0.0) -> Array:
        """Return the field of a radial dipole under each site; it peaks at 1."""
        positions = np.array([ch["loc"][:3] for ch in cap([*sites], 1.0)["chs"]])
        outward = (positions - _sphere()["r0"]) / _sphere().radius
        outward += self.random.normal(0, spread, outward.shape)
        outward /= np.linalg.norm(outward, axis=1, keepdims=True)
        field = self.fields(0.55 * outward, outward).sum(axis=0)
        return field / field.max()

    def rhythm(self, shape: tuple[int, ...], frequency: float) -> Array:
        """Return courses of unit variance, in a band of about 2 Hz."""
        return self._filtered(shape, lambda f: np.exp(-0.5 * (f - frequency) ** 2))

    def ongoing(self, n_times: int) -> Array:
        """Return (channels, times) pink noise from the whole brain, with some alpha."""
        directions, moments = self.random.normal(size=(2, _N_SOURCES, 3))
        radii = 0.68 * self.random.random((_N_SOURCES, 1)) ** (1 / 3)
        places = radii * directions / np.linalg.norm(directions, axis=1, keepdims=True)
        courses = self._filtered((_N_SOURCES, n_times), lambda f: (1 + f) ** -0.75)
        is_behind = places[:, 1] < -0.4
        courses[is_behind] += self.rhythm((int(is_behind.sum()), n_times), 10)
        data = self.fields(places, moments).T @ courses
        types = np.array(self.info.get_channel_types())
        for kind in np.unique(types):
            own = data[types == kind] / np.median(data[types == kind].std(axis=1))
            own += 0.15 * self.random.normal(size=own.shape)
            data[types == kind] = _LEVELS[kind] * own
        return data

    def _filtered(
        self, shape: tuple[int, ...], gain: Callable[[Array], Array]
    ) -> Array:
        length = fft.next_fast_len(shape[-1], real=True)
        spectrum = fft.rfft(self.random.standard_normal(shape, np.float32), length)
        spectrum *= gain(fft.rfftfreq(length, 1 / self.info["sfreq"]))
        courses = fft.irfft(spectrum, length)[..., : shape[-1]]
        return courses / courses.std(axis=-1, keepdims=True)


def bumps(times: Array, peaks: Array, sizes: Array | float, width: float) -> Array:
    """Return the sum of a Gaussian at each peak."""
    course = np.zeros(len(times))
    for peak, size in np.broadcast(peaks, sizes):
        near = slice(*np.searchsorted(times, [peak - 5 * width, peak + 5 * width]))
        course[near] += size * np.exp(-0.5 * ((times[near] - peak) / width) ** 2)
    return course
