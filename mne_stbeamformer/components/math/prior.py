"""What a component may look like, before any label is seen.

It is smooth in time, and lies in or near the window. Its map is like those of the
background, though any map is allowed. It probably shows at the user's sites.
"""

from dataclasses import dataclass

import numpy as np

from ...core.subspace import principal_axes
from ...core.typing import Array
from .noise.background import FLOOR, Kronecker
from .noise.cosines import cosines, count_up_to
from .shapes import Shapes

# In seconds: the width of the Gaussian kernel that makes time courses smooth.
_SMOOTHNESS = 0.03
# The cosines reach to this many cycles per width of that kernel: 20 Hz.
_CYCLES = 0.6
# In seconds: how far beyond a short window the prior fades out.
_MARGIN = 0.1
# A time course with less than this share of the first one's variance is left out.
_NEGLIGIBLE = 0.03
# An effect's expected energy, as a share of one trial's noise in the window.
_EFFECT_SHARE = 0.02
# The energy of each guide, as a share of that of all smooth shapes together.
_GUIDE_SHARE = 0.5
# Beyond so many products of a course and a map, the least likely are left out.
_MOST_SHAPES = 800


@dataclass(frozen=True)
class Timing:
    """The sample times that filters may use, and the component's window among them."""

    times: Array
    sfreq: float
    window: slice
    margin: float | None = None

    @property
    def _duration(self) -> float:
        return len(self.times[self.window]) / self.sfreq

    @property
    def _smoothness(self) -> float:
        return smoothness(self._duration)

    def courses(self, count: int) -> Array:
        """Return smooth (courses, cosines), whose squared norms sum to 1."""
        first, last = self.times[self.window][[0, -1]]
        margin = self.margin or max(_MARGIN, self._duration / 2)
        outside = np.maximum(first - self.times, self.times - last).clip(0, margin)
        tapered = (
            cosines(len(self.times), count) * np.cos(np.pi / 2 * outside / margin) ** 2
        )
        lags = (self.times[:, None] - self.times) / self._smoothness
        variance, axes = principal_axes(tapered @ np.exp(-0.5 * lags**2) @ tapered.T)
        is_kept = variance > _NEGLIGIBLE * variance[0]
        return (axes * np.sqrt(variance / variance[is_kept].sum())).T[is_kept]

    def in_window(self, count: int) -> Array:
        """Return the cosines' (cosines, samples) within the window."""
        return cosines(len(self.times), count)[:, self.window]


def smoothness(window: float) -> float:
    """Return the kernel's width. A very short window holds a fast component."""
    return min(_SMOOTHNESS, window / 2)


def cosine_count(span: float, window: float) -> int:
    """Return how many cosines over a span hold a component; both are in seconds."""
    return count_up_to(_CYCLES / smoothness(window), span)


def prior_shapes(
    background: Kronecker,
    scale: Array,
    timing: Timing,
    sites: Array | None,
    drawings: list[Array],
) -> Shapes:
    """Return shapes whose sum with standard normal coefficients is a likely effect.

    ``background`` is that of a typical person, on channels divided by ``scale``. Guides
    follow the smooth shapes: some (channels, cosines) drawings, and the pattern whose
    filter is the window mean at the rows ``sites``.
    """
    count = len(background.temporal)
    courses, inside = timing.courses(count), timing.in_window(count)
    variance, axes = np.linalg.eigh(background.spatial)
    variance = variance[::-1].clip(0) + FLOOR * variance.mean()
    maps = (axes[:, ::-1] * np.sqrt(variance / variance.sum())).T
    energies = np.outer(np.sum(courses**2, axis=1), variance)
    least = np.sort(energies, axis=None)[::-1][:_MOST_SHAPES][-1]

    guides = [drawing / scale[:, None] for drawing in drawings]
    if sites is not None:
        course = background.temporal @ inside.mean(axis=1)
        smooth = course @ np.linalg.pinv(courses) @ courses
        guides.append(np.outer(background.spatial[sites].sum(axis=0), smooth))
    guides = [guide / np.linalg.norm(guide) for guide in guides if guide.any()]
    others = np.sqrt(_GUIDE_SHARE) * np.reshape(guides, (-1, len(scale), count))

    noise = np.trace(background.spatial) * np.vdot(inside, background.temporal @ inside)
    size = np.sqrt(_EFFECT_SHARE * noise) * scale
    counts = np.sum(energies >= least, axis=1)
    return Shapes(courses, maps * size, counts, others * size[:, None])
