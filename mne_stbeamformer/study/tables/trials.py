"""One table of trials for all components, and the models of it."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..._mne.tables import ADDED, added_name, with_column
from ...core.typing import Array
from ...mixed.columns import formula_columns
from ..models import StudyModel, Test
from ..table import column_name
from .readable import ReadableModel
from .results import IN_VOLTS, Result
from .terms import TermTables


@dataclass(frozen=True)
class TrialTable:
    """The table, each row's recording, and each component's columns by measure.

    ``places`` numbers each row among a component's own trials, with -1 if it lacks it.
    """

    table: pd.DataFrame
    recordings: list[Any]
    columns: dict[str, dict[str, str]]
    places: dict[str, Array]

    @classmethod
    def of(cls, results: list[Result]) -> "TrialTable":
        """Join the components. A trial that one of them lacks is empty there."""
        numbers: dict[Any, int] = {}
        rows = {own.name: _row_keys(own, numbers) for own in results}
        parts = [_described(own, results).set_axis(rows[own.name]) for own in results]
        table = pd.concat(sorted(parts, key=len, reverse=True))
        outlier = added_name(table, "outlier")
        is_outlier = table[outlier].groupby(level=[0, 1, 2]).any()
        table = table[~table.index.duplicated()].copy()
        table = table.iloc[np.argsort(table.index.get_level_values(0), kind="stable")]
        table[outlier] = is_outlier
        columns: dict[str, dict[str, str]] = {}
        for result, part in zip(results, parts, strict=True):
            measures = result.trials.set_axis(rows[result.name])
            if not part[outlier].equals(is_outlier.reindex(part.index)):
                measures = measures.assign(outlier=part[outlier].astype("boolean"))
            own = columns[result.name] = {"outlier": outlier}
            for measure, values in measures.reindex(table.index).items():
                name = column_name(str(measure), result.name, list(rows))
                if measure in ("absolute_amplitude", IN_VOLTS) and name in table:
                    name = ADDED + name
                table, own[str(measure)] = with_column(table, name, values), name
        names = list(numbers)
        recordings = [names[number] for number in table.index.get_level_values(0)]
        places = {name: own.get_indexer(table.index) for name, own in rows.items()}
        return cls(table.reset_index(drop=True), recordings, columns, places)

    def models(
        self,
        formula: str,
        results: list[Result],
        tests: Mapping[str, Test] | None = None,
    ) -> Iterator[ReadableModel]:
        """Fit a formula to each component, or once if it says which it means.

        With each component's ``tests``, a model is as :meth:`Study.fit_model` gives it,
        and comes with its F tests and marginal means.
        """
        response, *_ = names = formula_columns(formula)
        used = set(names) - {"outlier"}
        named = [own for own in results if used & {*self.columns[own.name].values()}]
        named.sort(key=lambda own: response not in self.columns[own.name].values())
        if not used & self.columns[results[0].name].keys():
            yield self._model(self.table, formula, named, tests)
            return
        for result in results:
            columns = self.columns[result.name].items()
            table = self.table.assign(**{k: self.table[name] for k, name in columns})
            others = [own for own in named if own is not result]
            yield self._model(table, formula, [result, *others], tests)

    def _model(
        self,
        table: pd.DataFrame,
        formula: str,
        results: list[Result],
        tests: Mapping[str, Test] | None,
    ) -> ReadableModel:
        flags = [self.columns[own.name]["outlier"] for own in results]
        is_outlier = self.table[flags or [added_name(self.table, "outlier")]].any(
            axis=1
        )
        names = [own.name for own in results]
        if table is self.table:
            # A formula that names its components lists them in the study's order.
            names.sort(key=[*self.columns].index)
        name = ", ".join(names)
        measurements = [own.measurement for own in results]
        test = None
        if tests and results:
            test = tests[results[0].name]
            table = table.set_axis(self.places[results[0].name])
        fitted = StudyModel.of(
            table, is_outlier.astype(bool), formula, name, measurements, test=test
        )
        # A measure's plain name stands for the first component's column.
        kinds = {
            column: kind
            for own in reversed(results)
            for measure, kind in own.physical_measures.items()
            for column in (measure, self.columns[own.name][measure])
        }
        if not tests:
            return ReadableModel(fitted, kinds)
        return ReadableModel(fitted, kinds, TermTables.of(fitted.model))


def _row_keys(result: Result, numbers: dict[Any, int]) -> pd.MultiIndex:
    """Return each trial's recording and epoch, and its count if it was resampled."""
    keys = []
    for name, own in result.measurement.results.items():
        number, epochs = (
            numbers.setdefault(name, len(numbers)),
            own.trials.rows["epoch"],
        )
        repeats = epochs.groupby(epochs).cumcount()
        keys += [(number, *pair) for pair in zip(epochs, repeats, strict=True)]
    return pd.MultiIndex.from_tuples(keys)


def _described(result: Result, results: list[Result]) -> pd.DataFrame:
    """Return the columns that belong to no component."""
    measurement = result.measurement
    table = measurement.table(result.in_volts)
    for own in results:
        if own.measurement is measurement:
            table = table.drop(columns=[*own.columns_in(table).values()])
    return table
