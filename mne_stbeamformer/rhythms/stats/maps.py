"""Each channel's signed r² between its log power and a contrast of directions."""

from numbers import Real
from typing import Any

import mne
import numpy as np
import pandas as pd

from ..._io.people import subject_means
from ..._runtime.messages import listing
from ...core.typing import Array, Seed
from ..math.circular import check_angles
from ..math.corrections import family_pvalues, reversed_means
from ..math.ridge import standardize
from .cohort import channel_columns


def correlations(log_power: Array, true: Array, contrast: Any, angles: bool) -> Array:
    """Return each channel's correlation with being a, rather than b."""
    if not isinstance(contrast, tuple | list) or len(contrast) != 2:
        raise ValueError(
            f"contrast must be a pair (a, b), meaning a minus b; got {contrast!r}."
        )
    if angles:
        predictor, kept = _nearness(true, contrast), np.ones(len(true), bool)
    else:
        first, second = (_members(true, side) for side in contrast)
        if np.any(first & second):
            raise ValueError(
                f"The sides {contrast[0]!r} and {contrast[1]!r} of the contrast share "
                "a class. Choose sides that exclude each other."
            )
        predictor, kept = first.astype(float), first | second
    predictor = standardize(predictor[kept, None])[0][:, 0]
    return predictor @ standardize(log_power[kept])[0] / len(predictor)


def person_map(r: Array, info: mne.Info) -> pd.DataFrame:
    """Return one person's table."""
    return pd.DataFrame({"channel": info.ch_names, "signed_r2": r * abs(r), "r": r})


def group_map(
    people: dict[Any, Array], infos: dict[Any, mne.Info], rng: Seed
) -> tuple[pd.DataFrame, mne.Info]:
    """Return each channel's mean and test over the people in whom it is good."""
    info, columns = channel_columns(infos)
    rows = zip(people.values(), columns, strict=True)
    r = np.array([np.where(own >= 0, values[own], np.nan) for values, own in rows])
    r, signed = subject_means(r, people), subject_means(r * abs(r), people)
    mean = np.nanmean(r, axis=0)
    null = reversed_means(r, rng) if len(r) > 1 else r[:0]
    own, corrected = family_pvalues(mean, null, two_sided=True)
    table = {
        "channel": info.ch_names,
        "signed_r2": np.nanmean(signed, axis=0),
        "r": mean,
        "n_subjects": np.sum(~np.isnan(r), axis=0),
        "pvalue": own,
        "pvalue_corrected": corrected,
    }
    return pd.DataFrame(table), info


def _nearness(angles: Array, contrast: Any) -> Array:
    """Return how much nearer each angle is to the first direction than the second."""
    if not all(isinstance(side, Real) for side in contrast):
        raise ValueError(
            "The target holds angles, so contrast must be two directions in radians, "
            f"such as (0, np.pi) for right minus left; got {contrast!r}."
        )
    first, second = check_angles(contrast, "contrast")
    nearness = np.cos(angles - first) - np.cos(angles - second)
    if np.ptp(nearness) < 1e-6:
        raise ValueError(
            f"The target never moves between the directions {first:g} and {second:g}. "
            "Give a contrast along which it varies."
        )
    return nearness


def _members(true: Array, side: Any) -> Array:
    """Say which rows have a class, a tag of one, or any of a list of these."""
    classes, chosen = np.unique(true).tolist(), []
    for name in side if isinstance(side, tuple | list | np.ndarray) else [side]:
        found = [name] if name in classes else []
        if isinstance(name, str) and isinstance(classes[0], str):
            found = mne.event.match_event_names(classes, [name], on_missing="ignore")
        if not found:
            raise ValueError(
                f"{name!r} is no class of the target, which has {listing(classes, 20)}."
            )
        chosen += found
    if not chosen:
        raise ValueError("A side of the contrast is empty. Name one class or more.")
    return np.isin(true, chosen)
