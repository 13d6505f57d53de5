"""The study's result under other windows and sites."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import mne
import numpy as np
import pandas as pd
from scipy.stats import t as student

from .._io.people import load_person
from .._mne import channels
from .._mne.electrodes import electrode_directions
from .._mne.exchangeable import Blocks
from .._mne.times import time_window
from .._runtime.messages import collect_warnings, listing, progress, warn
from .analysis import Analysis
from .cohort import Cohort
from .fitting import Fit
from .measurement import Measurement
from .scale import Estimate
from .significance import PermutationTest

Windows: TypeAlias = Sequence[tuple[float, float]] | None
Rois: TypeAlias = Sequence[str | Sequence[str]] | None
# By default, each end of the window moves by this share of its length.
_MOVE = 0.25
_MOST_SINGLE_SITES = 4


def sensitivity(
    fit: Fit,
    key: str,
    own_test: Callable[[], PermutationTest],
    windows: Windows,
    rois: Rois,
    n_permutations: int,
    blocks: Blocks,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Fit and test the study again under each choice. Its own comes first."""
    measurement, cohort = fit.measurement, fit.scorer.cohort
    choices = _choices(cohort, windows, rois)
    first = own_test()
    rows = [_row(measurement, measurement, first, fit.said)]
    for analysis in progress(choices, "Other choices"):
        with collect_warnings():
            other = Fit.of(cohort.under(analysis), in_volts=True)
            test = other.tests(first.level, n_permutations, blocks, rng)[key]
        if lost := other.scorer.cohort.runner.failures:
            name, why = next(iter(lost.items()))
            warn(
                f"With {analysis.tmin} to {analysis.tmax} s at "
                f"{listing(analysis.sites)}, {listing(lost)} are left out. Subject "
                f"{name!r}: {why}"
            )
        rows.append(_row(other.measurement, measurement, test, other.said))
    table = pd.DataFrame(rows)
    table.attrs["channel_type"] = measurement.first(key).window_kind
    return table


def _row(
    measurement: Measurement,
    original: Measurement,
    test: PermutationTest,
    doubts: list[str],
) -> dict[str, Any]:
    analysis, key = measurement.analysis, measurement.analysis.components[0]
    results = measurement.results
    window = Estimate.of(
        results, lambda own: own.components[key].window_mean, test.level
    )
    correlations = [
        np.corrcoef(
            [
                own.components[key].amplitude[~own.trials.is_outlier]
                for own in (own, original.results[name])
            ]
        )[0, 1]
        for name, own in results.items()
    ]
    return {
        "tmin": analysis.tmin,
        "tmax": analysis.tmax,
        "roi": ", ".join(analysis.sites),
        "effect": test.window_effect,
        "ci_low": test.window_interval[0],
        "ci_high": test.window_interval[1],
        "statistic": test.statistic,
        "pvalue": test.pvalue,
        "window_pvalue": 2 * student.sf(abs(window.t), window.freedom),
        "correlation": np.mean(correlations),
        "n_people": test.n_subjects,
        "warning": " ".join(doubts),
    }


def _choices(cohort: Cohort, windows: Windows, rois: Rois) -> list[Analysis]:
    """Return the other analyses, having checked them on one person's epochs."""
    analysis = cohort.analysis
    with collect_warnings():
        epochs = load_person(next(iter(cohort.people.values())))
    own = (analysis.tmin, analysis.tmax), tuple(analysis.sites)
    if windows is None and rois is None:
        pairs = [(window, own[1]) for window in _nearby_windows(analysis, epochs.times)]
        pairs += [(own[0], sites) for sites in _nearby_sites(analysis, epochs.info)]
    else:
        times = [own[0], *_checked_windows(windows, epochs)]
        pairs = list(
            itertools.product(times, [own[1], *_checked_sites(rois, epochs.info)])
        )
    others = [pair for pair in dict.fromkeys(pairs) if pair != own]
    if not others:
        raise ValueError(
            "There is no other choice to compare with. Give windows or rois that "
            "differ from the study's own."
        )
    return [
        replace(analysis, tmin=tmin, tmax=tmax, roi=list(sites) or None)
        for (tmin, tmax), sites in others
    ]


def _checked_windows(windows: Windows, epochs: mne.BaseEpochs) -> list[Any]:
    try:
        pairs = [(float(a), float(b)) for a, b in (() if windows is None else windows)]
    except (TypeError, ValueError):
        raise ValueError(
            "windows must be a list of (tmin, tmax) in seconds, such as "
            f"[(0.25, 0.45), (0.35, 0.55)]; got {windows!r}."
        ) from None
    for pair in pairs:
        time_window(epochs.times, epochs.info["sfreq"], *pair)
    return pairs


def _checked_sites(rois: Rois, info: mne.Info) -> list[tuple[str, ...]]:
    given = [rois] if isinstance(rois, str) else () if rois is None else rois
    found = [tuple(map(str, np.atleast_1d(roi))) for roi in given]
    for sites in found:
        if not sites or len(channels.match_names(sites, info.ch_names)) < len(
            set(sites)
        ):
            raise ValueError(
                f"Each of rois must name channels of the epochs; got {list(sites)}. "
                f"They have {listing(info.ch_names, 20)}."
            )
    return found


def _nearby_windows(analysis: Analysis, times: np.ndarray) -> list[Any]:
    """Return a window that is earlier, later, shorter and longer, within the epoch."""
    if analysis.tmin is None or analysis.tmax is None:
        return []
    moves = (
        _MOVE
        * (analysis.tmax - analysis.tmin)
        * np.array([[-1, -1], [1, 1], [1, -1], [-1, 1]])
    )
    ends = (moves + [analysis.tmin, analysis.tmax]).clip(times[0], times[-1]).round(4)
    return [tuple(pair) for pair in ends.tolist()]


def _nearby_sites(analysis: Analysis, info: mne.Info) -> list[tuple[str, ...]]:
    """Return a few sites one by one, and all with their two nearest neighbours."""
    sites = list(channels.match_names(analysis.sites, info.ch_names).values())
    is_few = 1 < len(sites) <= _MOST_SINGLE_SITES
    found: list[tuple[str, ...]] = [(site,) for site in sites if is_few]
    names, directions = np.array(info.ch_names), electrode_directions(info)
    if not sites:
        return found
    nearness = (directions @ directions[np.isin(names, sites)].T).max(axis=1)
    is_free = np.isfinite(nearness) & ~np.isin(names, sites + info["bads"])
    nearest = names[is_free][np.argsort(-nearness[is_free], kind="stable")[:2]].tolist()
    return found + [(*sites, *nearest)] * bool(nearest)
