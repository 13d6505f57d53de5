"""Targets, folds and held-out predictions for rows of band power."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from sklearn.base import clone, is_classifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import StandardScaler

from ..._mne.conditions import assign_folds, condition_names, per_epoch
from ..._mne.copies import warn_of_copies
from ..._mne.corrected import warn_if_corrected
from ..._mne.exchangeable import Blocks, exchange_blocks, warn_if_blocked
from ..._runtime.messages import collect_warnings, listing, logger, progress, warn
from ...core.folds import CV, purged_splits, window_row_folds
from ...core.nulls import shifted_orders
from ...core.typing import Array, Seed
from ..estimators.circular import CircularRegression
from ..estimators.lds import LDSDecoder
from ..math.circular import (
    check_angles,
    guess_errors,
    looks_like_codes,
    to_angles,
    to_vectors,
    wrap,
)
from ..rows import Rows


class Scored(NamedTuple):
    """Predictions, their score, and the scores that shifted targets give.

    ``unrelated`` is the mean score of these very predictions over all shifts.
    """

    predicted: Array
    score: float
    unrelated: float
    null: Array


@dataclass(frozen=True)
class Problem:
    """What to predict, with what, and on which folds.

    ``target`` holds angles, or with ``classes`` the position of each row's class.
    """

    decoder: Any
    target: Array
    classes: Array | None
    folds: Array
    splits: list[tuple[Array, Array]]
    segment: Array

    def predict(self, features: list[Array]) -> Array:
        """Return each row's prediction by a decoder trained on the other folds.

        ``features`` has those of all rows, for each split.
        """
        predicted = np.empty_like(self.target)
        for own, (train, test) in zip(features, self.splits, strict=True):
            if len(test):
                predicted[test] = self._predict_fold(own, train, test)
        return predicted

    def score(self, predicted: Array) -> float:
        """Return the mean absolute error of angles, or the balanced accuracy."""
        if self.classes is None:
            return float(np.abs(wrap(predicted - self.target)).mean())
        hits = np.bincount(self.target, predicted == self.target)
        return float(np.mean(hits / np.bincount(self.target)))

    def cross_validate(
        self, features: list[Array], stretches: Array, n_shifts: int, rng: Seed
    ) -> Scored:
        """Predict and score, and fit anew after each shift of the stretches' target."""
        shifts = progress(self._shifted(stretches, n_shifts, rng), "Shifts", n_shifts)
        null = [shifted.score(shifted.predict(features)) for shifted in shifts]
        return self._scored(self.predict(features), stretches, null)

    def judge(
        self, predicted: Array, stretches: Array, n_shifts: int, rng: Seed
    ) -> Scored:
        """Score predictions that saw none of this target, so that no shift refits."""
        null = [own.score(predicted) for own in self._shifted(stretches, n_shifts, rng)]
        return self._scored(predicted, stretches, null)

    def changes_within(self, stretches: Array) -> bool:
        """Say whether a shift of the stretches can change the target."""
        return len({*zip(stretches, self.target, strict=True)}) > len({*stretches})

    def _shifted(self, stretches: Array, n_shifts: int, rng: Seed) -> Iterator[Self]:
        for order in shifted_orders(stretches, n_shifts, np.random.default_rng(rng)):
            yield replace(self, target=self.target[order])

    def _scored(self, predicted: Array, stretches: Array, null: list[float]) -> Scored:
        unrelated = np.nan
        if self.changes_within(stretches):
            unrelated = self._mean_over_shifts(predicted, stretches)
        return Scored(predicted, self.score(predicted), unrelated, np.array(null))

    def _mean_over_shifts(self, predicted: Array, stretches: Array) -> float:
        """Return the mean score if a target meets each prediction of its stretch."""
        each = np.empty(len(predicted))
        for stretch in np.unique(stretches):
            rows = stretches == stretch
            if self.classes is None:
                each[rows] = guess_errors(predicted[rows], self.target[rows])
            else:
                counts = np.bincount(predicted[rows], minlength=len(self.classes))
                each[rows] = counts[self.target[rows]] / rows.sum()
        if self.classes is None:
            return float(each.mean())
        return float(np.mean(np.bincount(self.target, each) / np.bincount(self.target)))

    def _predict_fold(self, features: Array, train: Array, test: Array) -> Array:
        decoder = clone(self.decoder)
        if self.classes is not None or isinstance(
            _final_estimator(decoder), CircularRegression
        ):
            return decoder.fit(features[train], self.target[train]).predict(
                features[test]
            )
        fitting, predicting = {}, {}
        if is_dynamic(decoder):
            prefix = (
                f"{decoder.steps[-1][0]}__" if isinstance(decoder, Pipeline) else ""
            )
            fitting[f"{prefix}runs"] = self._gapless_runs(train)
            predicting["runs"] = self._gapless_runs(test)
        decoder.fit(features[train], to_vectors(self.target[train]), **fitting)
        return to_angles(decoder.predict(features[test], **predicting))

    def _gapless_runs(self, rows: Array) -> Array:
        """Label the stretches of rows that have no gap."""
        breaks = (np.diff(rows) != 1) | (np.diff(self.segment[rows]) != 0)
        return np.concatenate([[0], np.cumsum(breaks)])


def default_classifier(scale: bool) -> Any:
    """Return logistic regression, on standardised features if ``scale`` says so."""
    logistic = LogisticRegression(class_weight="balanced", max_iter=1000)
    return make_pipeline(StandardScaler(), logistic) if scale else logistic


def make_problem(
    rows: Rows, target: Any, decoder: Any, cv: CV, groups: Any, *, scale: bool = True
) -> Problem:
    """Return the problem with its rows in folds."""
    problem = unfolded_problem(rows, target, decoder, scale=scale)
    warn_if_corrected(rows.inst)
    values, classes = problem.target, problem.classes
    folds = _folds(rows, values if classes is not None else 0 * values, cv, groups)
    splits = purged_splits(folds, rows.start, rows.stop)
    n_purged = max(len(folds) - len(train) - len(test) for train, test in splits)
    logger.info(
        f"{len(splits)} folds. Training skips up to {n_purged} overlapping rows."
    )
    if classes is not None:
        check_classes(classes, values, splits)
    folds = np.unique(folds, return_inverse=True)[1]
    return replace(problem, folds=folds, splits=splits)


def unfolded_problem(
    rows: Rows, target: Any, decoder: Any, *, scale: bool = True
) -> Problem:
    """Check the target, and choose a decoder that suits it."""
    if target is None and not rows.continuous:
        target = condition_names(rows.inst)
    values = per_row(rows, target, "target")
    if values.dtype == object:
        values = pd.Series(values).infer_objects().to_numpy()
    is_coded = values.dtype.kind != "f" or looks_like_codes(values)
    if decoder is None and is_coded:
        decoder = default_classifier(scale)
    elif decoder is None:
        decoder = CircularRegression()
    if not hasattr(decoder, "fit"):
        raise TypeError(
            f"decoder must be a scikit-learn estimator or None; got {decoder!r}."
        )
    if is_dynamic(decoder) and not rows.continuous:
        raise ValueError(
            "LDSDecoder follows a target from window to window, and Epochs have one "
            "target per trial. Give the Raw, or use a static decoder."
        )
    classes = None
    if is_classifier(decoder):
        classes, values = np.unique(values, return_inverse=True)
        logger.info(f"Taking the target as {len(classes)} classes: {listing(classes)}.")
    else:
        values = check_angles(values, "target")
        if is_coded and np.ptp(values):
            warn(
                f"The target holds {listing(np.unique(values))}, which look like class "
                f"codes, and {type(_final_estimator(decoder)).__name__} takes them as "
                "radians. Give a classifier or no decoder, or convert the codes to "
                "angles."
            )
    if np.all(values == values[0]):
        raise ValueError("target has one value only. Give two or more directions.")
    if not rows.continuous:
        warn_of_copies(rows.values)
    folds = np.zeros(len(values), int)
    return Problem(decoder, values, classes, folds, [], rows.segment)


def shifted_stretches(
    rows: Rows, problem: Problem, groups: Any, blocks: Blocks
) -> Array:
    """Label the rows that a shift keeps together: those of one fold and one block."""
    if not rows.continuous:
        codes = exchange_blocks(rows.inst, groups, blocks)
    elif (labels := groups if blocks is None else blocks) is None or labels is False:
        codes = np.zeros_like(problem.folds)
    else:
        codes = pd.factorize(per_row(rows, labels, "blocks"))[0]
    if problem.classes is not None and not rows.continuous:
        # The usual cure, a test over people, is none here: drift helps in everyone.
        with collect_warnings() as is_blocked:
            warn_if_blocked(rows.inst, problem.target, codes)
        if is_blocked:
            warn(
                "The directions come in long blocks, so a decoder can tell them apart "
                "by slow drift, and p-values may be far too small, over people too. "
                "Give blocks within which the order was random. If the epochs were "
                "only sorted by condition, give their events the true onsets."
            )
    return problem.folds * (codes.max() + 1) + codes


def check_shiftable(problem: Problem, stretches: Array) -> None:
    """Raise if no shift would change the target."""
    if not problem.changes_within(stretches):
        raise ValueError(
            "The target is shifted within each fold and block, and it never changes "
            "within one. Give groups or blocks that hold several directions."
        )


def per_row(rows: Rows, values: Any, name: str) -> Array:
    """Return a value per epoch, or per window from values per sample of the Raw."""
    if not rows.continuous:
        return per_epoch(rows.inst, values, name)
    raw = rows.inst
    if isinstance(values, str) and values in raw.ch_names:
        values = raw.get_data([raw.ch_names.index(values)], verbose="error")[0]
    if np.shape(values) != (raw.n_times,):
        came = f"shape {np.shape(values)}" if np.ndim(values) else repr(values)
        raise ValueError(
            f"{name} must have one value for each of the {raw.n_times} samples "
            f"of the Raw, or name one of its channels; got {came}."
        )
    centres = np.asarray(values)[rows.centre]
    if len(missing := rows.centre[pd.isna(centres)]):
        raise ValueError(
            f"{name} is missing at {missing[0] / raw.info['sfreq']:g} s. Mark such "
            "times with a BAD annotation."
        )
    return centres


def is_dynamic(decoder: Any) -> bool:
    """Say whether a decoder's output depends on the neighbouring rows."""
    return isinstance(_final_estimator(decoder), LDSDecoder)


def _final_estimator(decoder: Any) -> Any:
    """Return the estimator at the end of a pipeline or inside a search."""
    if isinstance(decoder, Pipeline):
        return _final_estimator(decoder[-1])
    inner = getattr(decoder, "estimator", None)
    if inner is not None and is_dynamic(inner):
        raise ValueError(
            f"A {type(decoder).__name__} would not pass the runs on to LDSDecoder. "
            "Give the LDSDecoder itself: it chooses its own settings."
        )
    return decoder if inner is None else _final_estimator(inner)


def _folds(rows: Rows, strata: Array, cv: CV, groups: Any) -> Array:
    if not rows.continuous:
        return assign_folds(rows.inst, strata, cv, groups)
    labels = (
        None if groups is None else pd.factorize(per_row(rows, groups, "groups"))[0]
    )
    return window_row_folds(rows.run, strata, cv, labels)


def check_classes(classes: Array, codes: Array, splits: list) -> None:
    """Raise unless every split trains on every class."""
    counts = np.bincount(codes)
    sizes = listing([f"{c}: {n}" for c, n in zip(classes, counts, strict=True)], 12)
    for train, _ in splits:
        if len(absent := np.setdiff1d(codes, codes[train])):
            raise ValueError(
                f"Class {listing(classes[absent])} lies in one fold only, so that fold "
                f"cannot learn it. Give more trials or other groups. Sizes: {sizes}."
            )
