"""A pair of conditions, weights over conditions, or a predictor, as labels."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Real
from typing import TypeAlias

import mne
import numpy as np
import pandas as pd

from .._runtime.messages import listing, warn
from ..core.contrast import Labellings
from ..core.folds import pooled_classes
from ..core.typing import Array
from .conditions import Contrast, condition_counts, contrast_labels, selected

AnyContrast: TypeAlias = Contrast | Mapping[str, float] | str
# Event types with fewer trials share a mean.
_LEAST_PER_CLASS = 5


def read_contrast(
    epochs: mne.BaseEpochs,
    contrast: AnyContrast | None,
    least: int = 1,
    covariates: str | Sequence[str] | None = None,
) -> Labellings:
    """Return the true labels. Without a contrast, no epoch is inside one."""
    if contrast is None:
        values, levels = np.zeros(len(epochs)), np.full(len(epochs), -1)
    elif isinstance(contrast, str):
        values, levels = _predictor(epochs, contrast)
    elif isinstance(contrast, Mapping):
        values, levels = _weighted(epochs, contrast, least)
    else:
        sides = contrast_labels(epochs, contrast, least)
        values, levels = sides.astype(float), np.choose(sides + 1, [1, -1, 0])
    columns = _covariates(epochs, covariates, levels >= 0)
    # A trial without a covariate cannot be adjusted, so it stays outside the contrast.
    is_known = ~np.isnan(columns).any(axis=1)
    values, levels = np.where(is_known, values, 0), np.where(is_known, levels, -1)
    classes = pooled_classes(epochs.events[:, 2], levels + 1, _LEAST_PER_CLASS)
    n_levels = max(int(levels.max()) + 1, 1)
    is_continuous = isinstance(contrast, str)
    labels = Labellings(
        values[None], levels[None], classes[None], is_continuous, n_levels
    )
    if covariates is None:
        return labels
    columns = np.where(labels.is_inside[:, None], columns, 0)
    _check_separable(labels, columns, covariates)
    return replace(labels, covariates=columns)


def _covariates(
    epochs: mne.BaseEpochs, names: str | Sequence[str] | None, is_inside: Array
) -> Array:
    """Return standardised (trials, columns), with NaN where a value is missing.

    A column of text gives one for each of its values but the first.
    """
    known = [] if epochs.metadata is None else list(epochs.metadata.columns)
    parts = [np.zeros((len(epochs), 0))]
    for name in [names] if isinstance(names, str) else names or ():
        if name not in known:
            raise ValueError(
                f"The covariate {name!r} is not a column of epochs.metadata, which has "
                f"{listing(known, 20) or 'none'}."
            )
        column = epochs.metadata[name].infer_objects()
        if pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(float, na_value=np.nan)[:, None]
        elif pd.to_numeric(column, errors="coerce").notna().any():
            raise ValueError(
                f"The covariate {name!r} holds numbers as text. Convert it with "
                "pandas.to_numeric(..., errors='coerce'), or name its levels in words."
            )
        else:
            values = pd.get_dummies(column, drop_first=True).to_numpy(float)
            values = np.where(column.isna().to_numpy()[:, None], np.nan, values)
        is_usable = np.isfinite(values).all(axis=1)
        if not (usable := values[is_usable & is_inside]).size and values.size:
            raise ValueError(
                f"The covariate {name!r} has no value in the contrast's epochs."
            )
        if count := np.sum(is_inside & ~is_usable):
            warn(
                f"{count} epochs lack the covariate {name!r}. They are scored, but "
                "left out of the contrast."
            )
        spread = usable.std(axis=0)
        values = (values - usable.mean(axis=0)) / np.where(spread > 0, spread, np.inf)
        parts.append(np.where(is_usable[:, None], values, np.nan)[:, spread > 0])
    return np.hstack(parts)


def _check_separable(
    labels: Labellings, columns: Array, names: str | Sequence[str]
) -> None:
    """Raise if the covariates hold the contrast itself."""
    inside = labels.is_inside
    design = np.column_stack([np.ones(inside.sum()), columns[inside]])
    factors = labels.coefficients(np.ones(len(inside)))[0, inside]
    rest = factors - design @ np.linalg.lstsq(design, factors)[0]
    if not np.linalg.norm(rest) > 1e-3 * np.linalg.norm(factors):
        raise ValueError(
            f"The covariates {listing([names] if isinstance(names, str) else names)} "
            "leave nothing of the contrast: they tell its conditions apart, or are "
            "missing for a whole one. Leave out the one that does."
        )


def sides_of(labels: Labellings) -> Array:
    """Return the sign of each epoch's weight; a predictor counts from its mean."""
    values, is_inside = labels.values[0], labels.is_inside
    if labels.is_continuous:
        values = values - values[is_inside].mean()
    return np.sign(values).astype(int) * is_inside


def level_names(contrast: AnyContrast) -> list[str]:
    """Return the conditions of a contrast in words, or the name of its predictor."""
    if isinstance(contrast, str):
        return [contrast]
    if isinstance(contrast, Mapping):
        return [str(name) for name, weight in contrast.items() if weight]
    names = []
    for side, fallback in zip(contrast, ("first", "second"), strict=True):
        parts = side if isinstance(side, list | tuple) else [side]
        is_text = all(isinstance(part, str) for part in parts)
        names.append(
            " + ".join(map(str, parts)) if is_text else f"{fallback} condition"
        )
    return names


def contrast_name(contrast: AnyContrast | None) -> str:
    """Return the contrast in words."""
    if contrast is None:
        return "average"
    if isinstance(contrast, str):
        return f"slope of {contrast}"
    if isinstance(contrast, Mapping):
        return " ".join(f"{w:+.3g} {name}" for name, w in contrast.items() if w)
    return " - ".join(level_names(contrast))


def _predictor(epochs: mne.BaseEpochs, name: str) -> tuple[Array, Array]:
    columns = [] if epochs.metadata is None else list(epochs.metadata.columns)
    if name not in columns:
        raise ValueError(
            f"contrast must be a pair (a, b), weights {{condition: weight}} or a "
            f"numeric metadata column; got {name!r}, and the metadata have "
            f"{listing(columns, 20) or 'no columns'}. {condition_counts(epochs)}"
        )
    column = epochs.metadata[name]
    if column.ndim > 1 or not pd.api.types.is_numeric_dtype(column.infer_objects()):
        raise ValueError(
            f"contrast={name!r} must be one column of numbers. Convert it with "
            "pandas.to_numeric(), or compare two of its values with a pair of queries."
        )
    values = column.to_numpy(float, na_value=np.nan)
    is_known = ~np.isnan(values)
    if np.isinf(values).any():
        raise ValueError(f"contrast={name!r} has infinite values. Set them to NaN.")
    if is_known.sum() < 3 or not np.ptp(values[is_known]):
        raise ValueError(
            f"contrast={name!r} does not vary over these epochs, so it has no slope. "
            "Put a predictor that differs only between people in a mixed model."
        )
    return np.where(is_known, values, 0), is_known - 1


def _weighted(
    epochs: mne.BaseEpochs, contrast: Mapping[str, float], least: int
) -> tuple[Array, Array]:
    given = list(contrast.values())
    if not all(isinstance(w, Real) and np.isfinite(float(w)) for w in given):
        raise ValueError(
            f"The weights of a contrast must be numbers; got {contrast!r}."
        )
    weights = np.array([weight for weight in given if weight], float)
    if len(weights) < 2 or abs(weights.sum()) > 1e-6 * np.abs(weights).sum():
        raise ValueError(
            f"The weights of a contrast must sum to zero, and not all be zero; got "
            f"{contrast!r}. Write thirds as 1 / 3, or use whole numbers."
        )
    names = [name for name, weight in contrast.items() if weight]
    members = np.array(selected(epochs, names, least))
    if (shared := members.sum(axis=0) > 1).any():
        both = [
            name for name, own in zip(names, members, strict=True) if own[shared].any()
        ]
        raise ValueError(
            f"The conditions {listing(both)} of the contrast overlap in {shared.sum()} "
            f"epochs. Choose ones that exclude each other. {condition_counts(epochs)}"
        )
    return weights @ members, np.where(members.any(axis=0), members.argmax(axis=0), -1)
