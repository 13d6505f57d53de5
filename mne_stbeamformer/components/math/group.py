"""A group's steps, one person at a time. Each is a job that any worker can take.

First everyone's evidence is summed. Then each person takes their own out of the total,
so that the template which they are lent has seen none of their labels.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...core.contrast import Labellings
from ...core.typing import Array
from .adaptation import Adaptation
from .crossfit import Mapper, Scores, in_turn
from .hierarchy import Evidence
from .shapes import Shapes


@dataclass(frozen=True)
class Adapted:
    """A recording's scores, and the template that it started from.

    ``lent`` is one row of coefficients: the others' template, or the given one. It is
    None for a person alone. ``move`` says which of some moves fits it best to the
    effect.
    """

    scores: Scores
    lent: Array | None
    move: int | None = None


@dataclass(frozen=True)
class Member:
    """The group's prior, and one person's visits with their models and labellings."""

    prior: Shapes
    visits: list[tuple[Adaptation, Labellings]]

    def evidence(self) -> Evidence:
        """Return what all visits say of the common template."""
        first, *rest = (model.evidence(labels) for model, labels in self.visits)
        return sum(rest, first)

    def score(
        self,
        total: Evidence | None,
        moves: Array | None = None,
        mapper: Mapper = in_turn,
    ) -> list[Adapted]:
        """Score each visit. Without a ``total``, the person learns nothing from others.

        ``moves`` are (moves, cosines, cosines) matrices that shift a template in time.
        """
        lent = None
        if total is not None:
            lent = common_template(total - self.evidence(), self.prior)
        return [
            adapt(model, labels, lent, moves, mapper) for model, labels in self.visits
        ]

    def reversed(self, total: Evidence | None, signs: Array) -> list[Array]:
        """Return each visit's effects, with the person reversed where a sign is -1.

        ``total`` has the other people's sums under their own signs. To reverse a person
        is to reverse the template that they are lent: their amplitudes and their labels
        then both change sign, which leaves the effect as it is.
        """
        if total is None:
            lent = np.outer([1, -1], self.visits[0][0].given_template())
            rows = (signs < 0).astype(int)
        else:
            others = replace(total - self.evidence(), sums=total.sums)
            lent = common_template(others, self.prior) * signs[:, None]
            rows = np.arange(len(signs))
        return [model.effects(labels, lent)[rows] for model, labels in self.visits]


def common_template(evidence: Evidence, prior: Shapes) -> Array:
    """Return the posterior mean, drawn toward one map times one time course."""
    return prior.simplified(evidence.common())


def adapt(
    model: Adaptation,
    labellings: Labellings,
    lent: Array | None,
    moves: Array | None = None,
    mapper: Mapper = in_turn,
) -> Adapted:
    """Score one recording, from the given template or else the one that is lent."""
    lent = model.given_template() if len(model.given) else lent
    scores = model.score(labellings, lent, mapper)
    if lent is None or moves is None:
        return Adapted(scores, lent if lent is None else lent[:1])
    template = model.prior.followed_by(model.given).combine(lent[:1])
    return Adapted(scores, lent[:1], model.best_fit(labellings[:1], template @ moves))
