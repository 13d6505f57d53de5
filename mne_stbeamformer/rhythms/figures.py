"""Figures of decoded angles, and of power by direction."""

from collections.abc import Sequence
from typing import Any

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.projections import PolarAxes
from mne.time_frequency import EpochsTFR
from numpy.typing import ArrayLike
from sklearn.metrics import ConfusionMatrixDisplay

from .._figures.scalp import draw_heads
from .._figures.style import COLORS, DIVERGING, finish, get_axes, literal
from .._mne import sites
from .._mne.channels import channel_types, indices, pick_names
from .._mne.conditions import PerEpoch, per_epoch
from ..core.typing import Array, Picks
from .math.circular import check_angles, check_pair, wrap
from .tfr import check_power, power_of

__all__ = ["plot_angle_errors", "plot_decoded_angle", "plot_direction_topomaps"]


def plot_decoded_angle(
    true: ArrayLike,
    predicted: ArrayLike,
    times: ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    show: bool = True,
) -> Figure:
    """Plot the decoded angle over the true one.

    Parameters
    ----------
    true, predicted : array-like, shape (n_samples,)
        Radians.
    times : array-like, shape (n_samples,) | None
        Seconds. Without them, the samples are shown as separate trials.
    ax : matplotlib.axes.Axes | None
        The axes to draw in. By default, a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The angles in degrees.

    See Also
    --------
    plot_angle_errors

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> rng = np.random.default_rng(0)
    >>> true = rng.uniform(0, 2 * np.pi, 500)
    >>> predicted = true + rng.vonmises(0, 2, 500)
    >>> figure = stb.viz.plot_decoded_angle(true, predicted, show=False)
    """
    true, predicted = (np.rad2deg(wrap(a)) for a in check_pair(true, predicted))
    x = np.arange(len(true)) if times is None else np.asarray(times, float)
    if x.shape != true.shape:
        raise ValueError(
            f"times must have one value for each of the {len(true)} angles; got shape "
            f"{x.shape}."
        )
    ax = get_axes(ax, (8, 3.2))
    size = float(np.clip(80 / np.sqrt(len(x)), 1, 5))
    ax.plot(
        x, predicted, ".", color=COLORS[0], ms=size, label="Decoded", rasterized=True
    )
    if times is None:
        ax.plot(x, true, "_", color=COLORS[1], label="True")
    else:
        # No line is drawn where the angle wraps or jumps, or where time has a gap.
        steps = np.diff(x)
        gaps = steps > 1.5 * steps.min(initial=np.inf)
        cuts = np.flatnonzero(gaps | (np.abs(np.diff(true)) > 90)) + 1
        line = (np.insert(a.astype(float), cuts, np.nan) for a in (x, true))
        ax.plot(*line, color=COLORS[1], lw=1.5, label="True")
    ax.set(xlabel="Trial" if times is None else "Time (s)", ylabel="Angle (°)")
    ax.set(ylim=(-190, 190), yticks=np.arange(-180, 181, 90))
    ax.legend(
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2,
        frameon=False,
        markerscale=6 / size,
        borderaxespad=0,
    )
    return finish(ax.figure, show)


def plot_angle_errors(
    true: ArrayLike,
    predicted: ArrayLike,
    *,
    n_bins: int = 24,
    ax: PolarAxes | None = None,
    show: bool = True,
) -> Figure:
    """Plot a polar histogram of the errors, with the line that chance would give.

    Parameters
    ----------
    true, predicted : array-like, shape (n_samples,)
        Radians.
    n_bins : int
        The number of sectors. The first is centred on no error.
    ax : matplotlib.projections.polar.PolarAxes | None
        The axes to draw in. By default, a new figure.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        The histogram of predicted minus true. A sector's length is its percentage.

    See Also
    --------
    plot_decoded_angle

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import numpy as np
    >>> import mne_stbeamformer as stb
    >>> rng = np.random.default_rng(0)
    >>> true = rng.uniform(0, 2 * np.pi, 500)
    >>> predicted = true + rng.vonmises(0, 2, 500)
    >>> figure = stb.viz.plot_angle_errors(true, predicted, show=False)
    """
    true, predicted = check_pair(true, predicted)
    errors = wrap(predicted - true)
    counts = np.bincount(_sectors(errors, n_bins, "n_bins"), minlength=n_bins)
    polar = get_axes(ax, (3.8, 3.8), projection="polar")
    if not isinstance(polar, PolarAxes):
        raise TypeError("ax must be polar. Make it with projection='polar'.")
    width = 2 * np.pi / n_bins
    shares = 100 * counts / len(errors)
    polar.bar(np.arange(n_bins) * width, shares, width, color=COLORS[5], ec="white")
    chance = 100 * _unrelated_errors(true, predicted, n_bins)
    sectors = np.arange(n_bins + 1)
    polar.plot(
        sectors * width, chance[sectors % n_bins], "--", color=COLORS[1], label="Chance"
    )
    polar.set_theta_zero_location("N")
    ticks = np.arange(0, 360, 45)
    polar.set_thetagrids(ticks, [f"{t if t <= 180 else t - 360}°" for t in ticks])
    polar.yaxis.set_major_locator(plt.MaxNLocator(3, prune="lower"))
    polar.yaxis.set_major_formatter("{x:g}%")
    polar.set_rlabel_position(200)
    polar.set_title(f"Mean absolute error {np.rad2deg(np.abs(errors).mean()):.0f}°")
    polar.legend(loc="upper center", bbox_to_anchor=(0.5, -0.1), frameon=False)
    return finish(polar.figure, show)


def _unrelated_errors(true: Array, predicted: Array, n_bins: int) -> Array:
    """Return each sector's share of the errors if the angles were paired at random."""
    true, predicted = (
        np.sort(angles)[np.linspace(0, len(angles) - 1, 600).round().astype(int)]
        for angles in (true, predicted)
    )
    sectors = _sectors(wrap(predicted[:, None] - true).ravel(), n_bins, "n_bins")
    return np.bincount(sectors, minlength=n_bins) / len(sectors)


def plot_direction_topomaps(
    power: EpochsTFR,
    angle: PerEpoch,
    *,
    n_directions: int = 8,
    picks: Picks = None,
    show: bool = True,
) -> Figure:
    """Plot the change in power for each direction, on a circle around the mean.

    Parameters
    ----------
    power : mne.time_frequency.EpochsTFR
        Power, as from :func:`~mne_stbeamformer.oscillations.sliding_band_power`. It is
        averaged over times and frequencies, so crop it first.
    angle : str | array-like
        A metadata column, or radians per epoch or window: 0 is right and π/2 is up.
    n_directions : int
        The number of sectors, the first centred on 0. Empty ones are left out.
    picks : str | list | None
        Channels of one type. By default, all good data channels.
    show : bool
        Whether to show the figure.

    Returns
    -------
    figure : matplotlib.figure.Figure
        Each map lies in its direction, and shows mean log power minus that of all
        directions, in decibels. The centre shows the latter, relative to its median.

    See Also
    --------
    mne_stbeamformer.oscillations.modulation_index

    References
    ----------
    Bahramisharif, van Gerven, Heskes and Jensen (2010). Covert attention allows for
    continuous control of brain-computer interfaces. European Journal of Neuroscience,
    31, 1501-1508.

    Examples
    --------
    >>> import mne_stbeamformer as stb
    >>> simulate = stb.simulation.simulate_rotating_attention
    >>> raw, truth = simulate(2, 60, speed=0.5, rng=0)
    >>> power = stb.oscillations.sliding_band_power(raw, step=0.5)
    >>> angle = truth.angle[power.metadata["sample"]]
    >>> figure = stb.viz.plot_direction_topomaps(power, angle, show=False)
    """
    names = pick_names(check_power(power).info, picks)
    angles = check_angles(per_epoch(power, angle, "angle"), "angle")
    sectors = _sectors(angles, n_directions, "n_directions")
    values = power_of(power, names).mean(axis=(2, 3))
    varies = values.all(axis=0)
    info = mne.pick_info(
        power.info, indices(power.info, names)[varies], verbose="error"
    )
    decibels = 10 * np.log10(values[:, varies])
    present = np.unique(sectors)
    maps = np.array([decibels[sectors == s].mean(axis=0) for s in present])
    mean = maps.mean(axis=0)

    figure = plt.figure(figsize=(7.5, 6.5))
    size = min(0.24, 0.56 * np.sin(np.pi / n_directions))
    places = np.exp(2j * np.pi * present / n_directions) * 0.36
    axes = [
        figure.add_axes(
            (
                0.86 * (0.5 + p.real - size / 2),
                0.49 + p.imag - size / 2,
                0.86 * size,
                size,
            )
        )
        for p in [*places, 0j]
    ]
    titles = [f"{s * 360 / n_directions:.4g}°" for s in present]
    change = draw_signed(maps - mean, info, titles, axes[:-1])
    level = draw_signed(
        (mean - np.median(mean))[None], info, ["Mean"], axes[-1:], "PuOr_r"
    )
    for image, bottom, label in [
        (change, 0.55, "Change from the mean (dB)"),
        (level, 0.1, "Mean, from its median (dB)"),
    ]:
        figure.colorbar(image, figure.add_axes((0.87, bottom, 0.02, 0.35)), label=label)
    return finish(figure, show)


def plot_maps(
    maps: Array, info: mne.Info, titles: Sequence[str], ax: Any, show: bool
) -> Figure:
    """Plot the (maps, features) patterns of a decoder in a row."""
    if not isinstance(info, mne.Info):
        raise TypeError(f"info must be an mne.Info; got {type(info).__name__}.")
    if info["nchan"] != maps.shape[1]:
        raise ValueError(
            f"The decoder has {maps.shape[1]} features, and info has {info['nchan']} "
            "channels. Give the info of the band power that it was fitted on."
        )
    if ax is None:
        size = (2.2 * len(maps) + 1.2, 2.6)
        _, ax = plt.subplots(1, len(maps), figsize=size, layout="constrained")
    axes = list(np.ravel(ax))
    if len(axes) != len(maps):
        raise ValueError(
            f"ax must hold {len(maps)} axes, one per map; got {len(axes)}."
        )
    image = draw_signed(maps, info, titles, axes)
    axes[0].figure.colorbar(image, ax=axes, shrink=0.8, label="Change in the feature")
    return finish(axes[0].figure, show)


def plot_angles_and_errors(
    true: Array, predicted: Array, times: Array | None, show: bool
) -> Figure:
    """Plot the decoded angles beside the histogram of their errors."""
    figure, axes = plt.subplot_mosaic(
        "AB",
        figsize=(11, 3.8),
        width_ratios=(3, 1),
        per_subplot_kw={"B": {"projection": "polar"}},
        layout="constrained",
    )
    polar: Any = axes["B"]
    plot_decoded_angle(true, predicted, times, ax=axes["A"], show=False)
    plot_angle_errors(true, predicted, ax=polar, show=False)
    return finish(figure, show)


def plot_confusion(
    true: Array, predicted: Array, show: bool, ax: Axes | None = None
) -> Figure:
    """Plot how often each class was taken for each other."""
    ax = get_axes(ax, (4.6, 3.8))
    classes = np.unique(true)
    display = ConfusionMatrixDisplay.from_predictions(
        np.searchsorted(classes, true),
        np.searchsorted(classes, predicted),
        display_labels=[literal(label) for label in classes],
        normalize="true",
        cmap="Blues",
        colorbar=False,
        im_kw={"vmin": 0, "vmax": 1},
        ax=ax,
    )
    # scikit-learn picks the text's colour by the range of the values, not of the scale.
    for text, share in zip(
        display.text_.flat, display.confusion_matrix.flat, strict=True
    ):
        text.set_color("white" if share > 0.6 else "black")
    ax.figure.colorbar(display.im_, label="Fraction of the true class")
    ax.set(xlabel="Decoded", ylabel="True")
    return finish(ax.figure, show)


def _sectors(angles: Array, count: int, name: str) -> Array:
    if not isinstance(count, int | np.integer) or count < 2:
        raise ValueError(f"{name} must be an integer from 2 up; got {count!r}.")
    return np.floor(angles * count / (2 * np.pi) + 0.5).astype(int) % count


def draw_signed(
    maps: Array,
    info: mne.Info,
    titles: Sequence[str],
    axes: list[Axes],
    cmap: str = DIVERGING,
    marked: Array | None = None,
) -> Any:
    """Draw titled maps that keep their sign, even on planar gradiometers.

    ``marked`` is true for the channels of each map that get a white dot.
    """
    sites.check_one_type(info, info.ch_names)
    loc = sites.locations(info, info.ch_names, "Call set_montage()")
    if channel_types(info)[0] == "grad":
        # MNE would take the root mean square of each pair, which has no sign.
        groups = sites.shared_sites(loc[:, :3])
        maps = np.column_stack([maps[:, group].mean(axis=1) for group in groups])
        if marked is not None:
            marked = np.column_stack([marked[:, g].any(axis=1) for g in groups])
        info = sites.gradient_info(info, [info.ch_names[g[0]] for g in groups])
    style: dict[str, Any] = {"cmap": cmap, "contours": 0}
    if marked is not None:
        style |= {"mask": marked.T, "mask_params": {"markersize": 8}}
    image = draw_heads(axes, maps, info, **style)
    for ax, title in zip(axes, titles, strict=True):
        ax.set_title(literal(title), pad=0)
    return image
