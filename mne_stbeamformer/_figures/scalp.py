"""Rows of scalp maps, one row for each sensor type."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase
from matplotlib.image import AxesImage

from .._mne.channels import channel_types, placeholder
from .._mne.sites import located_info
from .._mne.units import display_unit
from ..core.typing import Array
from .style import COLORS, DIVERGING, literal

# No sensor lies this many metres from the centre of a head.
_LARGEST_RADIUS = 0.25


def sensor_kinds(info: mne.Info) -> list[str]:
    """Return the channel types, in order."""
    return list(dict.fromkeys(info.get_channel_types()))


def draw_maps(
    panel: FigureBase,
    maps: Array,
    info: mne.Info,
    titles: Sequence[str],
    label: str,
    *,
    is_field: bool = True,
) -> None:
    """Draw (maps, channels) values; a field is signed and has the sensors' units."""
    kinds = sensor_kinds(info)
    grid = panel.subplots(len(kinds), len(maps), squeeze=False)
    for kind, row in zip(kinds, grid, strict=True):
        picks = np.flatnonzero(channel_types(info) == kind)
        picked = mne.pick_info(info, picks, verbose="error")
        factor, unit = display_unit(kind) if is_field else (1.0, "")
        values = maps[:, picks] * factor
        text = label.format(unit=unit) + (f" ({kind})" if len(kinds) > 1 else "")
        if not has_layout(picked, kind):
            for ax, one in zip(row, values, strict=True):
                _draw_bars(ax, one, picked.ch_names, text)
            continue
        # MNE shows pairs of planar gradiometers by their root mean square.
        signed = is_field and kind != "grad"
        image = draw_heads(
            list(row),
            values,
            picked,
            signed=signed,
            cmap=DIVERGING if signed else "Reds",
            contours=6 if is_field else 0,
            image_interp="cubic" if is_field else "nearest",
        )
        panel.colorbar(image, ax=row, label=text, shrink=0.8, panchor=False)
    for ax, title in zip(grid[0], titles, strict=True):
        ax.set_title(title, fontsize="medium")


def draw_heads(
    axes: list[Axes], maps: Array, info: mne.Info, *, signed: bool = True, **style: Any
) -> AxesImage:
    """Draw maps of one sensor type on one scale; return an image for the colour bar."""
    limit = np.abs(maps).max() or 1.0
    # Old files give positions in millimetres, beside which MNE's head would be a dot.
    radius = np.median([np.linalg.norm(channel["loc"][:3]) for channel in info["chs"]])
    if channel_types(info)[0] not in ("eeg", "csd", "mag", "grad"):
        # MNE lays out no other type, though their positions serve as well.
        info = located_info(info, info.ch_names, "eeg", info["sfreq"])
    evoked = placeholder(info, maps.T)
    evoked.plot_topomap(
        evoked.times,
        ch_type=channel_types(info)[0],
        sphere=radius if radius > _LARGEST_RADIUS else None,
        scalings=1,
        vlim=(-limit if signed else 0, limit),
        time_format="",
        colorbar=False,
        axes=axes,
        show=False,
        **style,
    )
    return axes[0].images[0]


def has_layout(info: mne.Info, kind: str) -> bool:
    """Say whether channels of one type can be spread over a head."""
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    if not np.isfinite(places).all() or kind in ("seeg", "dbs"):
        return False
    if kind == "grad":
        # MNE pairs planar gradiometers whose names differ in the last character.
        return len(places) - len({name[:-1] for name in info.ch_names}) > 3
    if not len(np.unique(places.round(4), axis=0)) == len(places) > 3:
        return False
    # Sensors on one line or one circle, as on a headband, enclose no map.
    spread = (places - places.mean(axis=0)) / np.ptp(places, axis=0).max()
    lifted = np.c_[spread, np.sum(spread**2, axis=1)]
    return bool(np.linalg.matrix_rank(lifted - lifted.mean(axis=0), rtol=1e-5) > 2)


def _draw_bars(ax: Axes, values: Array, names: Sequence[str], label: str) -> None:
    ax.barh(range(len(values)), values, color=COLORS[0])
    step = -(-len(names) // 12)
    ax.set_yticks(range(0, len(names), step), [literal(n) for n in names[::step]])
    ax.set_xlabel(label)
    ax.invert_yaxis()
