"""The mean over a few channels and times: the measure that the filter replaces."""

import numpy as np

from ...core.typing import Array
from .template import Search, lobe


def peak_cell(template: Array, types: Array) -> tuple[int, int]:
    """Return the channel and sample of the extreme, on the first sensor type with one.

    Values of different types cannot be compared, so EEG goes before magnetometers,
    and those before the rest.
    """
    kinds = sorted(set(types[template.any(axis=1)]), key=_precedence)
    size = np.abs(template) * (types == kinds[0])[:, None]
    channel, sample = np.unravel_index(np.argmax(size), size.shape)
    return int(channel), int(sample)


def peak_within(template: Array, search: Search) -> tuple[int, int]:
    """Return the extreme on the component's own channels and times, if it has any."""
    is_own = np.zeros(template.shape, bool)
    is_own[slice(None) if search.roi is None else search.roi, search.window] = True
    own = template * is_own
    return peak_cell(own if own.any() else template, search.types)


def main_maps(templates: Array, scale: Array) -> Array:
    """Return each template's strongest scalp map, at its size when that is largest."""
    scaled = templates / scale
    maps = np.linalg.eigh(scaled @ scaled.mT)[1][..., -1]
    courses = (maps[:, None] @ scaled)[:, 0]
    peaks = np.take_along_axis(courses, np.abs(courses).argmax(axis=1)[:, None], axis=1)
    return maps * peaks * scale.T


def _precedence(kind: str) -> tuple[bool, bool, str]:
    return kind != "eeg", kind != "mag", kind


def default_window(template: Array, types: Array) -> slice:
    """Return the samples around the peak at which the template has half its height."""
    channel, sample = peak_cell(template, types)
    course = template[channel] / template[channel, sample]
    inside = np.flatnonzero(lobe(course >= 0.5, sample))
    return slice(inside[0], inside[-1] + 1)


def default_region(template: Array, types: Array, window: slice) -> Array:
    """Return the channels within 70% of the template's stronger pole in a window.

    Of two poles of about equal size the positive is taken, so that folds agree.
    """
    kind = types[peak_cell(template, types)[0]]
    scalp_map = template[:, window].mean(axis=1) * (types == kind)
    if -scalp_map.min() > 1.5 * scalp_map.max():
        scalp_map = -scalp_map
    return np.flatnonzero((scalp_map >= 0.7 * scalp_map.max()) & (types == kind))
