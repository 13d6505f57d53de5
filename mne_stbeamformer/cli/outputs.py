"""The folder of results: all of its files are written, or none."""

import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import mne
import pandas as pd

from .._mne.tables import write_csv
from .._runtime.folders import reserved, write_together
from .._runtime.messages import warn
from ..study.answers import Answers
from ..study.findings import Findings
from ..study.study import Study
from ..study.tables import descriptions
from ..study.tables.means import Names, means_table
from ..study.tables.readable import ReadableModel
from ..study.tables.results import Result
from ..study.tables.trials import TrialTable

_DATASET = "dataset_description.json"
_ALWAYS = (
    "amplitudes.csv",
    "report.html",
    "amplitudes.json",
    "means.csv",
    "means.json",
)
_OURS = (
    "means.*",
    "tests.*",
    "models.*",
    "amplitudes.json",
    "templates/*-ave.fif",
    "*-study.h5",
    *(f"{name}.*" for name in descriptions.FURTHER),
)


@dataclass(frozen=True)
class Folder:
    """Where results go. ``inputs`` are files that must not be replaced."""

    path: Path
    overwrite: bool
    inputs: list[Path]

    @contextmanager
    def held(self) -> Iterator[None]:
        """Keep other runs out, and raise now if the results could not be written."""
        if self.path.exists() and not self.path.is_dir():
            raise NotADirectoryError(
                f"'{self.path}' is a file. Give a folder with --out."
            )
        with reserved(self.path):
            self.check()
            below = self.path / "templates"
            if below.exists() and not (below.is_dir() and os.access(below, os.W_OK)):
                raise PermissionError(f"Cannot write to '{below}'. Change --out.")
            yield

    def check(self, names: Iterable[str] = _ALWAYS) -> None:
        """Raise if writing these files would do harm."""
        for path in (self.path / name for name in names):
            if path.is_dir():
                raise IsADirectoryError(f"'{path}' is a folder. Change --out.")
            if path.exists() and not self.overwrite:
                raise FileExistsError(
                    f"'{path}' already exists. Add --overwrite, or change --out."
                )
            if path.exists() and self._is_input(path):
                raise FileExistsError(
                    f"'{path}' is an input, and would be replaced. Change --out."
                )

    def write(self, files: dict[str, Any]) -> list[str]:
        """Write each content under its name, and remove an earlier run's rest."""
        earlier = self._earlier_outputs()
        if earlier is None:
            warn(
                f"'{self.path / _DATASET}' describes other data, and is left as it is."
            )
        else:
            files = files | {_DATASET: descriptions.of_dataset(list(files))}
        self.check(files)
        obsolete = [
            path
            for pattern in _OURS
            for path in self.path.glob(pattern)
            if path.relative_to(self.path).as_posix() in (earlier or ())
            and not self._is_input(path)
        ]
        with write_together(self.path, obsolete if self.overwrite else ()) as draft:
            for name, content in files.items():
                _save(content, draft / name)
        return list(files)

    def _is_input(self, path: Path) -> bool:
        return any(path.samefile(own) for own in self.inputs)

    def _earlier_outputs(self) -> list[str] | None:
        """Return what an earlier run wrote here; None if the folder is another's."""
        if not (path := self.path / _DATASET).exists():
            return []
        with suppress(ValueError, LookupError, TypeError):
            maker = json.loads(path.read_bytes())["GeneratedBy"][0]
            if maker["Name"] == descriptions.PROGRAM:
                return list(maker["Outputs"])
        return None


def _save(content: Any, path: Path) -> None:
    path.parent.mkdir(exist_ok=True)
    if isinstance(content, pd.DataFrame):
        write_csv(content, path, overwrite=False)
    elif isinstance(content, mne.Report):
        content.save(path, open_browser=False)
    elif isinstance(content, Study):
        content.save(path)
    elif isinstance(content, list):
        mne.write_evokeds(path, content)
    elif isinstance(content, dict):
        _save(json.dumps(content, indent=2, ensure_ascii=False) + "\n", path)
    else:
        path.write_text(content, encoding="utf-8")


def tables(
    trials: TrialTable,
    results: list[Result],
    studies: list[Findings],
    models: list[ReadableModel],
    answers: list[Answers],
) -> dict[str, Any]:
    """Return each table and its description, by the name of its file."""
    described = {
        "amplitudes": (trials.table, descriptions.of_trials(trials, results)),
        "means": means_table(trials, results),
    }
    if len(tests := _tests(studies)):
        described["tests"] = _described(tests, descriptions.TESTS)
    if models:
        terms = pd.concat([model.fitted.table() for model in models])
        described["models"] = _described(terms, descriptions.MODELS)
    for name, table in _further(models, answers).items():
        described[name] = _described(table, descriptions.FURTHER[name])
    files: dict[str, Any] = {}
    for name, (table, entries) in described.items():
        files |= {f"{name}.csv": table, f"{name}.json": entries}
    return files


def _further(
    models: list[ReadableModel], answers: list[Answers]
) -> dict[str, pd.DataFrame]:
    """Stack the tables of each kind, led by the component and any formula."""
    each = [({"component": own.label or "component"}, own.tables) for own in answers]
    for model in models:
        whose = {
            "component": model.fitted.component,
            "formula": model.fitted.model.formula,
        }
        each.append((whose, model.terms.tables))
    parts: dict[str, list[pd.DataFrame]] = {}
    for lead, tables in each:
        for name, table in tables.items():
            parts.setdefault(name, []).append(table.assign(**lead)[[*lead, *table]])
    return {name: pd.concat(own) for name, own in parts.items()}


def _described(
    table: pd.DataFrame, texts: dict[str, str]
) -> tuple[pd.DataFrame, descriptions.Entries]:
    return table, {name: descriptions.entry(texts[name]) for name in table}


def _tests(studies: list[Findings]) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "component": study.label or component,
            "contrast": study.measurement.analysis.name,
            "level": test.level,
            "effect": test.effect,
            "ci_low": test.interval[0],
            "ci_high": test.interval[1],
            "peak_effect": test.peak_effect,
            "statistic": test.statistic,
            "pvalue": test.pvalue,
            "alternative": test.alternative,
            "n_permutations": len(test.null_distribution),
            "n_subjects": test.n_subjects,
            "window_effect": test.window_effect,
            "window_ci_low": test.window_interval[0],
            "window_ci_high": test.window_interval[1],
        }
        for study in studies
        for component, tests in study.tests.items()
        for test in tests
    )


def templates(results: list[Result]) -> dict[str, list[mne.Evoked]]:
    """Return the Evokeds of each file of templates."""
    names = Names((own.name, ending) for own in results for ending in own.templates)
    return {
        f"templates/{names.legal(result.name, ending)}-ave.fif": evokeds
        for result in results
        for ending, evokeds in result.templates.items()
        if evokeds
    }
