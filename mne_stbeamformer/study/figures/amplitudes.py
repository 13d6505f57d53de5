"""Figures of a table of amplitudes."""

from itertools import cycle
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.ndimage import uniform_filter1d
from sklearn.metrics import roc_curve

from ..._figures.style import COLORS, DIVERGING, GREY, finish, get_axes, literal
from ..._mne.channels import require_names
from ..._mne.conditions import per_epoch
from ..._mne.sensors import unwrap
from ..._mne.tables import column, contrast_sides
from ..._mne.units import display_unit
from ...core.roc import roc_area
from ...core.typing import Array
from ...overlap.timing import seconds_per_epoch

__all__ = ["plot_amplitudes", "plot_roc", "plot_sorted_trials"]

_MOST_CONDITIONS = 12
_MOST_POINTS = 600


def plot_amplitudes(
    table: pd.DataFrame,
    measure: str = "amplitude",
    *,
    ax: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Draw each trial's amplitude by condition, with the median and quartiles.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`mne_stbeamformer.compute_amplitudes`. The twelve most frequent
        conditions are drawn, each with up to 600 of its trials as points.
    measure : str
        The column to draw.
    ax : matplotlib.axes.Axes | None
        The axes to draw in.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.

    See Also
    --------
    plot_roc, plot_sorted_trials, make_report

    References
    ----------
    Rousselet GA, Foxe JJ, Bolam JP (2016). A few simple steps to improve the
    description of group results in neuroscience. Eur J Neurosci 44, 2647-2651.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(60, rng=0)
    >>> table = stb.compute_amplitudes(person.epochs, person.template)
    >>> figure = stb.viz.plot_amplitudes(table, show=False)
    >>> figure.axes[0].get_ylabel()
    'Amplitude (1 = template)'
    """
    values, conditions = column(table, measure).to_numpy(), column(table, "condition")
    names = sorted(conditions.value_counts().index[:_MOST_CONDITIONS], key=str)
    groups = [values[conditions == name] for name in names]
    ax = get_axes(ax)
    for place, group in enumerate(groups):
        points = group[:: -(-len(group) // _MOST_POINTS)]
        spread = 0.5 * (np.arange(len(points)) * 0.618034 % 1 - 0.5)
        color = COLORS[place % len(COLORS)]
        ax.scatter(place + spread, points, s=9, color=color, alpha=0.55, lw=0)
    ax.boxplot(
        groups,
        positions=range(len(groups)),
        widths=0.6,
        whis=0,
        showfliers=False,
        showcaps=False,
        medianprops={"color": "black", "linewidth": 2},
    )
    labels = [f"{literal(n)}\n({len(g)})" for n, g in zip(names, groups, strict=True)]
    ax.set_xticks(range(len(names)), labels, rotation=45 if len(names) > 5 else 0)
    is_amplitude = measure.startswith("amplitude")
    ax.set_ylabel("Amplitude (1 = template)" if is_amplitude else literal(measure))
    return finish(ax.get_figure(root=True), show)


def plot_roc(
    table: pd.DataFrame,
    contrast: tuple[str, str] | None = None,
    *,
    measure: str = "amplitude",
    ax: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Draw how well the amplitude and the window mean tell two conditions apart.

    The window mean is taken in whichever direction suits it, and relative to each
    person's mean, as the amplitude is.

    Parameters
    ----------
    table : pandas.DataFrame
        From :func:`mne_stbeamformer.compute_amplitudes`.
    contrast : tuple of str | None
        Two values of the column ``condition``. By default, the table's own contrast.
    measure : str
        The amplitude's column, if the table holds several components.
    ax : matplotlib.axes.Axes | None
        The axes to draw in.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.

    See Also
    --------
    plot_amplitudes
    mne_stbeamformer.stats.measurement_quality : The same comparison in numbers.

    References
    ----------
    Fawcett T (2006). An introduction to ROC analysis. Pattern Recognition Letters
    27(8), 861-874.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(60, rng=0)
    >>> table = stb.compute_amplitudes(person.epochs, person.template)
    >>> figure = stb.viz.plot_roc(table, ("present", "absent"), show=False)
    >>> figure.axes[0].get_xlabel()
    'False positive rate'
    """
    sides = contrast_sides(table, contrast)
    used, is_first = sides != 0, sides[sides != 0] > 0
    window = column(table, measure.replace("amplitude", "window_mean", 1))
    if "subject" in table:
        window = window - window.groupby(table["subject"]).transform("mean")
    mean = window.to_numpy()[used]
    if roc_area(is_first, mean) < 0.5:
        mean = -mean
    ax = get_axes(ax, (4, 3.8))
    curves = [
        ("Amplitude", column(table, measure).to_numpy()[used], COLORS[2], "-"),
        ("Window mean", mean, GREY, "--"),
    ]
    for name, scores, color, style in curves:
        label = f"{name}, AUC {roc_area(is_first, scores):.2f}"
        ax.plot(
            *roc_curve(is_first, scores)[:2], color=color, ls=style, lw=2, label=label
        )
    ax.plot([0, 1], [0, 1], color="black", lw=0.6, ls=":")
    ax.set(xlabel="False positive rate", ylabel="True positive rate")
    ax.legend(frameon=False, loc="lower right", fontsize="small")
    return finish(ax.get_figure(root=True), show)


def plot_sorted_trials(
    epochs: mne.BaseEpochs,
    values: Any,
    channels: str | list[str],
    *,
    marks: Any = None,
    ax: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Draw the trials as an image, sorted by a value such as their amplitude.

    Each row is averaged with its neighbours, a twentieth of all trials.

    Parameters
    ----------
    epochs : mne.Epochs
        The trials.
    values : array-like | str
        One value per epoch, or a metadata column.
    channels : str | list of str
        The channels to average, all of one type.
    marks : array-like | str | dict | None
        A time in each trial to draw over the image, such as its latency or reaction
        time: seconds for each epoch, or a metadata column. A dict names several.
    ax : matplotlib.axes.Axes | None
        The axes to draw in.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The figure.

    See Also
    --------
    plot_amplitudes, mne.viz.plot_epochs_image

    References
    ----------
    Jung TP et al. (2001). Analysis and visualization of single-trial event-related
    potentials. Human Brain Mapping 14, 166-185.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> person = stb.simulation.simulate_erp(60, rng=0)
    >>> figure = stb.viz.plot_sorted_trials(
    ...     person.epochs, "true_amplitude", "Cz", show=False
    ... )
    >>> figure.axes[0].get_ylabel()
    'Trials, from low to high'
    """
    wanted = [channels] if isinstance(channels, str) else list(channels)
    sensors = unwrap(epochs, names=require_names(epochs.info, wanted, "The figure"))
    if len(set(sensors.types)) > 1:
        raise ValueError("channels are of several types. Name channels of one type.")
    order = np.argsort(per_epoch(sensors.inst, values, "values"), kind="stable")
    factor, unit = display_unit(sensors.types[0])
    rows = factor * sensors.data.mean(axis=1)[order]
    rows = uniform_filter1d(rows, max(len(rows) // 20, 1), axis=0)
    limit, half = np.percentile(np.abs(rows), 99.5), 0.5 / sensors.sfreq
    ax = get_axes(ax)
    image = ax.imshow(
        rows,
        cmap=DIVERGING,
        vmin=-limit,
        vmax=limit,
        aspect="auto",
        origin="lower",
        extent=(
            sensors.times[0] - half,
            sensors.times[-1] + half,
            0.5,
            len(rows) + 0.5,
        ),
    )
    where = (
        literal(sensors.names[0])
        if len(wanted) == 1
        else f"Mean of {len(wanted)} channels"
    )
    ax.figure.colorbar(image, ax=ax, label=f"{where} ({unit})")
    ax.set(xlabel="Time (s)", ylabel="Trials, from low to high")
    if marks is not None and not isinstance(marks, dict):
        marks = {marks if isinstance(marks, str) else "": marks}
    handles: list[Any] = []
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    for own, marker in zip((marks or {}).values(), cycle("o^sD")):
        times = seconds_per_epoch(sensors.inst, own, "marks")[order]
        face = "black" if len(handles) % 2 == 0 else "white"
        style: dict[str, Any] = {"ms": 3, "mfc": face, "mec": "black", "mew": 0.5}
        handles += ax.plot(times, np.arange(1, len(rows) + 1), marker, **style)
    if any(marks or ()):
        ax.legend(handles, [*map(literal, marks)], loc="upper left", fontsize="small")
    ax.set(**limits)
    return finish(ax.get_figure(root=True), show)


def plot_comparison(table: pd.DataFrame, measure: str, kind: str) -> Figure:
    """Draw the amplitude against the window mean, and their ROC curves if possible."""
    has_sides = "side" in table and table["side"].isin([-1, 0, 1]).all()
    figure = plt.figure(figsize=(7.2 if has_sides else 4.5, 3.4), layout="constrained")
    axes = figure.subplots(1, 1 + has_sides, squeeze=False)[0]
    factor, unit = display_unit(kind)
    points = table.iloc[:: -(-len(table) // (2 * _MOST_POINTS))]
    window = measure.replace("amplitude", "window_mean", 1)
    groups = list(points.groupby("condition"))
    if len(groups) > len(COLORS):
        groups = [("all trials", points)]
    handles = [
        axes[0].scatter(
            factor * rows[window], rows[measure], s=10, c=c, marker=m, alpha=0.6, lw=0
        )
        for (_, rows), c, m in zip(groups, COLORS, "o^sDvP*", strict=False)
    ]
    axes[0].legend(handles, [literal(name) for name, _ in groups], fontsize="small")
    axes[0].set(xlabel=f"Window mean ({unit})", ylabel="Amplitude (1 = template)")
    if has_sides:
        plot_roc(table, measure=measure, ax=axes[1], show=False)
    return figure


def plot_null(null: Array, statistic: float) -> Figure:
    """Draw a statistic among its values under permuted labels."""
    ax = get_axes(None, (6, 3))
    span = min(null.min(), statistic), max(null.max(), statistic)
    ax.hist(null, bins=50, range=span, color=GREY, label="Permuted labels")
    ax.axvline(statistic, color=COLORS[1], lw=2, label="True labels")
    ax.set(xlabel="Statistic (t)", ylabel="Permutations")
    ax.legend(frameon=False)
    return finish(ax.get_figure(root=True), False)
