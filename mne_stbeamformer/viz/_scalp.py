"""Rows of scalp maps, one row for each sensor type."""

from collections.abc import Sequence

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from .._containers.channels import channel_types
from ..core.typing import Array
from ._style import COLORS, DIVERGING, literal

_UNITS = {
    "mag": (1e15, "fT"),
    "grad": (1e13, "fT/cm"),
    "csd": (1e3, "mV/m²"),
    **dict.fromkeys(["eeg", "ecog", "seeg", "dbs", "eog"], (1e6, "µV")),
    **dict.fromkeys(["hbo", "hbr"], (1e6, "µM")),
}


def display_unit(kind: str) -> tuple[float, str]:
    """Return the factor from SI to the unit that MNE shows, and that unit."""
    return _UNITS.get(kind, (1.0, "a.u."))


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
        if not _has_layout(picked, kind):
            for ax, one in zip(row, values, strict=True):
                _draw_bars(ax, one, picked.ch_names, text)
            continue
        limit = np.abs(values).max() or 1.0
        # MNE shows pairs of planar gradiometers by their root mean square.
        signed = is_field and kind != "grad"
        for ax, one in zip(row, values, strict=True):
            image, _ = mne.viz.plot_topomap(
                one,
                picked,
                axes=ax,
                cmap=DIVERGING if signed else "Reds",
                vlim=(-limit if signed else 0, limit),
                contours=6 if is_field else 0,
                image_interp="cubic" if is_field else "nearest",
                show=False,
            )
        panel.colorbar(image, ax=row, label=text, shrink=0.8, panchor=False)
    for ax, title in zip(grid[0], titles, strict=True):
        ax.set_title(title, fontsize="medium")


def _has_layout(info: mne.Info, kind: str) -> bool:
    """Say whether channels of one type can be spread over a head."""
    places = np.array([channel["loc"][:3] for channel in info["chs"]])
    if not np.isfinite(places).all() or kind in ("seeg", "dbs"):
        return False
    if kind == "grad":
        # MNE pairs planar gradiometers whose names differ in the last character.
        return len(places) - len({name[:-1] for name in info.ch_names}) > 3
    return len(np.unique(places.round(4), axis=0)) == len(places) > 3


def _draw_bars(ax: Axes, values: Array, names: Sequence[str], label: str) -> None:
    ax.barh(range(len(values)), values, color=COLORS[0])
    step = -(-len(names) // 12)
    ax.set_yticks(range(0, len(names), step), [literal(n) for n in names[::step]])
    ax.set_xlabel(label)
    ax.invert_yaxis()
