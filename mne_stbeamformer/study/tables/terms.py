"""A model's F tests, and each factor's marginal means and pairs."""

from dataclasses import dataclass

import pandas as pd

from ...mixed.model import MixedModel

# A factor with more levels is most likely there to be adjusted for.
_MOST_LEVELS = 6


@dataclass(frozen=True)
class TermTables:
    """The tables "anova", "marginal_means" and "pairs", and why any is incomplete."""

    tables: dict[str, pd.DataFrame]
    notes: list[str]

    @classmethod
    def of(cls, model: MixedModel) -> "TermTables":
        """Make all that the model can estimate."""
        parts: dict[str, list[pd.DataFrame]] = {
            "anova": [],
            "marginal_means": [],
            "pairs": [],
        }
        notes, factors = [], model._fitted()[0].factors
        try:
            parts["anova"].append(model.anova())
        except ValueError as error:
            notes.append(f"There are no F tests. {error}")
        names = (v.names()[0] for v, own in factors.items() if len(own) <= _MOST_LEVELS)
        for name in dict.fromkeys(names):
            try:
                means, pairs = (
                    model.marginal_means(name, pairwise=p) for p in (False, True)
                )
            except ValueError as error:
                notes.append(f"There are no marginal means of {name}. {error}")
                continue
            means.columns = ["level", *means.columns[1:]]
            for key, table in ("marginal_means", means), ("pairs", pairs):
                table.insert(0, "factor", name)
                parts[key].append(table)
        return cls(
            {k: pd.concat(own, ignore_index=True) for k, own in parts.items() if own},
            notes,
        )
