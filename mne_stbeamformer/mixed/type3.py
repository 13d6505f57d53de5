"""Type III tests of a model's terms, with the hypotheses that lmerTest and SAS use."""

import itertools

import numpy as np
import pandas as pd
from scipy import special

from .._runtime.messages import listing
from ..core.typing import Array
from .design import Cell, cell_name
from .estimates import Estimates
from .formula import Term, label
from .reference import Reference, least_squares


def anova(reference: Reference, estimates: Estimates) -> pd.DataFrame:
    """Return an F test of each term."""
    terms = [term for term in dict.fromkeys(map(tuple, reference.cells)) if term]
    if not terms:
        raise ValueError("The model has no term to test. Add a predictor.")
    _check_estimable(reference, terms)
    rows = []
    for term, hypothesis in _hypotheses(reference, terms).items():
        f, freedom = estimates.inference.f_test(hypothesis)
        pvalue = float(special.fdtrc(len(hypothesis), freedom, f))
        row = {
            "term": label(term),
            "F": f,
            "df_num": len(hypothesis),
            "df_den": freedom,
        }
        if own := estimates.own_contrast:
            pvalue, test = own.settle(hypothesis, pvalue)
        rows.append(row | {"pvalue": pvalue} | ({"test": test} if own else {}))
    return pd.DataFrame(rows)


def _all_cells(reference: Reference, term: Term) -> list[Cell]:
    """Return a column for every combination of a term's levels."""
    factors = reference.factors
    levels = (range(len(factors[v]) if v in factors else 1) for v in term)
    return [dict(zip(term, own, strict=True)) for own in itertools.product(*levels)]


def _check_estimable(reference: Reference, terms: list[Term]) -> None:
    """Raise if the data, and not just the coding, made a column redundant."""
    for term in terms:
        cells = _all_cells(reference, term)
        columns = zip(cells, reference.matrix(cells).T, strict=True)
        if empty := [cell for cell, values in columns if not values.any()]:
            names = listing(cell_name(cell, reference.predictors) for cell in empty)
            raise ValueError(
                f"The term {label(term)!r} cannot be estimated: there are no trials "
                f"for {names}. An F test needs every combination. Leave out that term "
                "or those levels, or join the factors into one column."
            )
    # A dependence that holds at one arbitrary point holds at all.
    random, factors = np.random.default_rng(0), reference.factors
    point = {
        v: random.dirichlet(np.ones(len(factors[v])))
        if v in factors
        else random.uniform(1, 2, 1) * np.abs(own).max()
        for v, own in reference.predictors.items()
    }
    row = [np.prod([point[v][k] for v, k in cell.items()]) for cell in reference.cells]
    if not reference.is_estimable(np.array([row]))[0]:
        dropped = reference.cells[len(reference.kept) :]
        raise ValueError(
            "The term "
            f"{listing(dict.fromkeys(label(tuple(cell)) for cell in dropped))} cannot "
            "be estimated: other predictors determine it. Leave it or them out."
        )


def _hypotheses(reference: Reference, terms: list[Term]) -> dict[Term, Array]:
    """Return the rows of coefficients that each term's test sets to zero.

    With a parameter for every cell, each coefficient is a sum of parameters. A term's
    sums are made orthogonal to those of the terms that contain it. Satterthwaite's
    freedom depends on the very rows, and not just on their span.
    """
    kept, design = reference.kept, reference.matrix(reference.kept)
    owned = {term: [tuple(cell) == term for cell in kept] for term in terms}
    if len(terms) == 1:
        triangle = np.linalg.qr(design, mode="r")
        return {terms[0]: (triangle / np.diag(triangle)[:, None])[owned[terms[0]]]}
    cells = [cell for term in terms for cell in _all_cells(reference, term)]
    cells += [{}] * ({} in kept)
    sums = least_squares(design, reference.matrix(cells)).T
    places, hypotheses = [cells.index(cell) for cell in kept], {}
    for term in terms:
        is_above = np.zeros(len(kept), bool)
        for other in terms:
            if set(term) < set(other) <= {*term, *reference.factors}:
                is_above |= owned[other]
        own, above = sums[:, owned[term]], sums[:, is_above]
        rows = (own - above @ np.linalg.lstsq(above, own)[0])[places].T
        if len(rows):
            hypotheses[term] = rows
    return hypotheses
