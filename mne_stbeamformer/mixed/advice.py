"""Warnings about models that lme4 fits too, but whose tests would mislead."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._runtime.messages import listing, warn
from ..core.typing import Array
from .design import INTERCEPT, Design
from .formula import label
from .math import diagnostics
from .math.design import Block, level_means
from .math.fit import Fit
from .variables import level_codes

# The share of a coefficient, or of its standard error, whose loss is worth a warning.
_TOLERATED = 0.05
# The error rates of singular fits were measured from ten people up.
_FEW_LEVELS = 10


@dataclass(frozen=True)
class _Centring:
    """The units within which the response has a mean of zero."""

    name: str
    levels: Array


def advise(table: pd.DataFrame, design: Design, fit: Fit) -> None:
    """Give every warning that the fitted model calls for."""
    groupings = {matrix.group: matrix.levels for matrix in design.random}
    table = table.loc[:, ~table.columns.duplicated()]
    if "subject" in table:
        people = level_codes([table["subject"][design.complete]])
        if not any(np.array_equal(people, levels) for levels in groupings.values()):
            groupings["subject"] = people
    centring = _centring(table, design, groupings)
    if centring:
        _lost_by_centring(design, centring)
    _uncentred_slopes(design, centring)
    _missing_effects(design, fit, groupings)
    if not fit.converged:
        warn(
            "The mixed model did not converge, so do not rely on it. Check that the "
            "data can support each random effect, and that the residual is not zero."
        )
    if fit.singular.any():
        cause = centring and (
            f" That is expected, since {design.response.name!r} is centred within each "
            f"{centring.name}."
        )
        verdict = "The tests of the coefficients still hold, so keep the model"
        if (
            count := min(len(np.unique(m.levels)) for m in design.random)
        ) < _FEW_LEVELS:
            verdict = (
                f"With only {count} people or items, its degrees of freedom and "
                "p-values can be far off, either way. Report a t-test of people's own "
                "slopes instead. If you keep the model, keep it whole"
            )
        warn(
            f"The fit is singular: a random effect of {design.groups(fit.singular)} "
            f"has no variance, or a correlation of ±1.{cause or ''} {verdict}: leaving "
            "out a random slope, or the intercept beside it, can give false positives."
        )


def _centring(
    table: pd.DataFrame, design: Design, groupings: dict[str, Array]
) -> _Centring | None:
    own = [name for name in ("subject", "session") if name in table]
    if "session" in own and _measured_together(table):
        own.remove("session")
    if own:
        visits = level_codes([table[name][design.complete] for name in own])
        groupings = {" and ".join(own): visits} | groupings
        # Ours is centred even if its means no longer show it, after rows were dropped.
        if (
            f"absolute_{design.response.name}".replace("_peak", "").replace(
                "_window_a", "_a"
            )
            in table
        ):
            return _Centring(" and ".join(own), visits)
    for name, levels in groupings.items():
        if diagnostics.is_centred(design.response.to_numpy(float), levels):
            return _Centring(name, levels)
    return None


def _measured_together(table: pd.DataFrame) -> bool:
    """Say whether ``session`` is only a column of each person's one recording."""
    person = ["subject"] if "subject" in table else []
    # Each recording counts its epochs from 0.
    if "epoch" not in table or table.duplicated([*person, "epoch"]).any():
        return False
    # Parts of one Epochs object keep their numbers, but get folds of their own. What
    # centring takes from a trial tells its fold.
    for name in table:
        if str(name).startswith("amplitude") and f"absolute_{name}" in table:
            taken = (table[f"absolute_{name}"] - table[name]).round(8)
            folds = table[[*person, "session"]].assign(fold=taken).drop_duplicates()
            is_shared = folds.duplicated([*person, "fold"]).any()
            return bool(is_shared or not folds.duplicated([*person, "session"]).any())
    return True


def _lost_by_centring(design: Design, centring: _Centring) -> None:
    fixed, names = design.fixed, np.array(design.fixed.names)
    if not len(names) or not centring.levels.any():
        return
    gains = diagnostics.gains_after_centring(fixed.values, centring.levels)
    is_effect = np.array([bool(term) for term in fixed.terms])
    is_between = is_effect & (np.abs(gains) < 1e-6)
    fact = f"{design.response.name!r} is centred within each {centring.name}, so"
    # A table without the column epoch cannot say whether they were measured apart.
    unless = (
        " If these sessions were measured together, as one Epochs object, there is no "
        "such loss: rename the column."
    ) * ("session" in centring.name)
    if is_between.any():
        warn(
            f"{fact} the coefficient of {listing(names[is_between])}, which is "
            "constant there, says nothing about mean amplitudes. To compare those, "
            "model 'absolute_amplitude'. Interactions with predictors that vary from "
            f"trial to trial are not affected.{unless}"
        )
    # Without an intercept, a factor's coefficients are means, which centring moves.
    is_shrunk = is_effect & ~is_between & (gains < 1 - _TOLERATED) & ~is_effect.all()
    if is_shrunk.any():
        warn(
            f"{fact} the coefficient of {listing(names[is_shrunk])}, whose mean "
            f"differs between them, can shrink to {gains[is_shrunk].min():.2f} of its "
            "size. Centre the predictor in the same way, or model 'absolute_amplitude'."
            + unless
        )


def _uncentred_slopes(design: Design, centring: _Centring | None) -> None:
    for matrix in design.random:
        if diagnostics.spans_constant(matrix.values):
            continue
        means = matrix.values.mean(axis=0, keepdims=True)
        if centring and np.array_equal(centring.levels, matrix.levels):
            means = level_means(matrix.values, matrix.levels)
        offsets = np.mean(means**2, axis=0) / np.mean(matrix.values**2, axis=0)
        if len(names := np.array(matrix.names)[offsets > _TOLERATED]):
            warn(
                f"{listing(names)} is not centred, and its random slope over "
                f"{matrix.group!r} has no intercept to correlate with. Standard errors "
                f"can then be far too small. Write (1 + ... | {matrix.group}) with one "
                f"bar, or centre the predictor within each {matrix.group}."
            )


def _missing_effects(design: Design, fit: Fit, groupings: dict[str, Array]) -> None:
    """Look for effects that clearly differ between levels, but are only fixed."""
    fixed, blocks = design.fixed, design.blocks
    terms = sorted(dict.fromkeys([(), *fixed.terms]), key=len)
    threshold = 0.01 / (len(terms) * max(len(groupings), 1))
    ones = np.ones((len(design.response), 1))
    for group, levels in groupings.items():
        residuals = design.response.to_numpy(float) - fixed.values @ fit.coefficients
        base, missing = ones[:, :0], []
        for block, effects in zip(blocks, fit.effects, strict=True):
            if np.array_equal(block.levels, levels):
                base = np.c_[base, block.columns]
            else:
                residuals = residuals - block.predict(effects)
        for term in terms:
            added = fixed.values[:, [t == term for t in fixed.terms]] if term else ones
            ratio, p = diagnostics.heterogeneity(residuals, Block(base, levels), added)
            # With many levels, a difference can be certain and yet harmless.
            is_clear = p < threshold and ratio > (1 - _TOLERATED) ** -2
            if is_clear:
                missing.append(label(term) or "1")
            if is_clear or not term:
                base = np.c_[base, added]
        if missing:
            wanted = " + ".join(dict.fromkeys(["1", *missing]))
            what = listing(INTERCEPT if name == "1" else name for name in missing)
            warn(
                f"The effect of {what} clearly differs between the levels of "
                f"{group!r}, but the model has no random slope or intercept for it, so "
                f"p-values can be far too small. Include ({wanted} | {group})."
            )
