"""What all figures share: colours, axes and literal text."""

from typing import Any

import matplotlib.pyplot as plt
from matplotlib.axes import Axes

# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
GREY = "#777777"
DIVERGING = "RdBu_r"


def get_axes(
    ax: Axes | None, figsize: tuple[float, float] = (6, 3.6), **kw: Any
) -> Axes:
    """Return the user's axes, or those of a new figure."""
    if ax is None:
        _, ax = plt.subplots(figsize=figsize, layout="constrained", subplot_kw=kw)
    return ax


def finish(figure: Any, show: bool) -> Any:
    """Show a figure if asked and if there is a screen, and return it."""
    if show and plt.get_backend().lower() != "agg":
        plt.show()
    return figure


def literal(text: object) -> str:
    """Keep Matplotlib from reading users' text as mathematics."""
    return str(text).replace("$", r"\$")
