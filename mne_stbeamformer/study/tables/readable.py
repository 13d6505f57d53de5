"""A model's tables in the units that people read, such as µV in place of volts."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..._mne.units import display_unit
from ...mixed.columns import formula_columns
from ..models import StudyModel, rounded
from .terms import TermTables

_IN_UNITS = ["estimate", "std_error", "ci_low", "ci_high", "std"]


@dataclass(frozen=True)
class ReadableModel:
    """A model, and the channel type of each column that is in volts or tesla."""

    fitted: StudyModel
    kinds: dict[str, str]
    terms: TermTables = TermTables({}, [])

    def term_tables(self) -> dict[str, pd.DataFrame]:
        """Return any F tests, marginal means and pairs."""
        factor = self._factor(str(self.fitted.model.response.name))
        return {
            name: rounded(own).assign(
                **{k: factor * own[k] for k in _IN_UNITS if k in own}
            )
            for name, own in self.terms.tables.items()
        }

    def coefficients(self) -> pd.DataFrame:
        """Return the fixed effects."""
        return self._converted(self.fitted.coefficients())

    def random_effects(self) -> pd.DataFrame:
        """Return the standard deviations of the random effects."""
        return self._converted(self.fitted.model.random_effects)

    @property
    def units(self) -> str:
        """A sentence on each column that was converted."""
        model = self.fitted.model
        used = {str(model.response.name)}
        used.update(*(term.split(":") for term in model.coefficients["term"]))
        names = [name for name in formula_columns(model.formula) if name in used]
        return " ".join(
            f"Here {name} is in {display_unit(self.kinds[name])[1]}."
            for name in names
            if name in self.kinds
        )

    def _converted(self, table: pd.DataFrame) -> pd.DataFrame:
        """Scale each row by the response's unit over its predictors'."""
        per = [np.prod([*map(self._factor, term.split(":"))]) for term in table["term"]]
        factors = self._factor(str(self.fitted.model.response.name)) / np.array(per)
        return table.assign(**{k: factors * table[k] for k in _IN_UNITS if k in table})

    def _factor(self, column: str) -> float:
        return display_unit(self.kinds[column])[0] if column in self.kinds else 1.0
