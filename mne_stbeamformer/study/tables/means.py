"""A row per person and a column per measure and condition, for JASP and SPSS."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import pandas as pd

from ..._io.people import Visit, subject_of
from ..._mne.tables import added_name
from ..._mne.units import display_unit
from ..averages import EFFECT
from .descriptions import MEANS, Entries, entry
from .results import IN_VOLTS, Result
from .trials import TrialTable

_RESERVED = [
    "all",
    "and",
    "by",
    "eq",
    "ge",
    "gt",
    "le",
    "lt",
    "ne",
    "not",
    "or",
    "to",
    "with",
]
_SIGNS = {">=": "ge", "<=": "le", "==": "eq", "!=": "ne", ">": "gt", "<": "lt"}
# SPSS allows 64 bytes, of which a few are kept for a number that tells names apart.
_LONGEST = 58
_OF_TRIALS = ("epoch", "condition", "side", "subject", "session")
_ADDED = ("onset", "outlier", "contrast_weight", "contrast_level")


class Names:
    """Gives out names that SPSS, JASP, R and any file system take, each only once."""

    def __init__(self, among: Iterable[Sequence[Any]] = ()) -> None:
        """Know all names' parts ahead, so that like ones do not go by their order."""
        self._taken = set(_RESERVED)
        alike: dict[str, set[str]] = {}
        for text in map(_joined, among):
            alike.setdefault(self._stem(text).casefold(), set()).add(text)
        self._reserved = {
            text: self._free(self._stem(_with_signs(text)))
            for texts in alike.values()
            for text in sorted(texts)
            if len(texts) > 1
        }

    def legal(self, *parts: Any) -> str:
        """Return a new name, made of the parts that are not None."""
        text = _joined(parts)
        return self._reserved.pop(text, None) or self._free(self._stem(text))

    @staticmethod
    def _stem(text: str) -> str:
        text = re.sub("|".join(_SIGNS), lambda sign: f"_{_SIGNS[sign[0]]}_", text)
        letters = unicodedata.normalize("NFKD", text.replace("µ", "u"))
        text = "".join(c for c in letters if not unicodedata.combining(c))
        text = re.sub(r"[\W_]+", "_", unicodedata.normalize("NFC", text)).strip("_")
        text = text if text[:1].isalpha() else f"v{text}"
        return text.encode()[:_LONGEST].decode(errors="ignore").rstrip("_")

    def _free(self, stem: str) -> str:
        name, number = stem, 1
        while name.casefold() in self._taken:
            name = f"{stem}_{(number := number + 1)}"
        self._taken.add(name.casefold())
        return name


def _joined(parts: Sequence[Any]) -> str:
    return "_".join(str(part) for part in parts if part is not None)


def _with_signs(text: str) -> str:
    """Spell out what tells CS+ from CS-. A hyphen within a word is no sign."""
    minus = r"−|-(?![^\W_])|(?<![^\W_])-"
    return re.sub(minus, "_minus_", text).replace("+", "_plus_")


def means_table(
    trials: TrialTable, results: list[Result]
) -> tuple[pd.DataFrame, Entries]:
    """Return the table, and what each of its columns holds."""
    recordings = list(dict.fromkeys(trials.recordings))
    alone = results[0].measurement.name
    subjects = list(dict.fromkeys(map(subject_of, recordings)))
    person = {own: alone if own is None else own for own in subjects}
    found: list[_Column] = [
        (["subject"], person, entry("The person.")),
        *_traits(trials, recordings),
        *(own for result in results for own in _measures(result, len(results) > 1)),
    ]
    names, columns, entries = Names(parts for parts, _, _ in found), {}, {}
    for parts, values, description in found:
        name = names.legal(*parts)
        columns[name] = [values.get(subject) for subject in subjects]
        entries[name] = description
    return pd.DataFrame(columns), entries


_Column = tuple[list[Any], dict[Any, Any], dict[str, str]]


def _by_session(values: dict[Any, Any]) -> dict[Any, dict[Any, Any]]:
    sessions: dict[Any, dict[Any, Any]] = {}
    for name, value in values.items():
        session = name.session if isinstance(name, Visit) else None
        sessions.setdefault(session, {})[subject_of(name)] = value
    return sessions


def _in(session: Any) -> str:
    return "" if session is None else f" Session: {session}."


def _traits(trials: TrialTable, recordings: list[Any]) -> Iterator[_Column]:
    """Yield the user's columns that have one value per recording, such as the group."""
    table = trials.table
    ours = [*_OF_TRIALS, *(added_name(table, name) for name in _ADDED)]
    ours += [name for own in trials.columns.values() for name in own.values()]
    numbers = {name: number for number, name in enumerate(recordings)}
    rows = pd.Series([numbers[name] for name in trials.recordings])
    for column, values in table.drop(columns=ours, errors="ignore").items():
        if values.astype(str).groupby(rows).nunique(dropna=False).max() > 1:
            continue
        each = dict(zip(recordings, values[~rows.duplicated()], strict=True))
        sessions = _by_session(each)
        pairs = {(subject_of(name), str(value)) for name, value in each.items()}
        if len(pairs) == len(dict(pairs)):
            sessions = {None: {subject_of(name): v for name, v in each.items()}}
        for session, own in sessions.items():
            yield [column, session], own, entry(f"Your column {column}.{_in(session)}")


def _measures(result: Result, is_named: bool) -> Iterator[_Column]:
    analysis = result.measurement.analysis
    found = [condition for own in result.means.values() for condition in own.index]
    conditions = sorted(dict.fromkeys(found), key=lambda name: name == EFFECT)
    scales = dict.fromkeys(["area_latency", "latency_unshrunk"], (1e3, "ms"))
    scales["mean_amplitude"] = scales[IN_VOLTS] = display_unit(result.kinds[1])
    for measure in MEANS:
        factor, unit = scales.get(measure, (1, None))
        each = {
            name: own[measure] for name, own in result.means.items() if measure in own
        }
        for session, people in _by_session(each).items():
            for condition in conditions:
                if condition == EFFECT and measure == "n":
                    continue
                values = {name: own.get(condition) for name, own in people.items()}
                values = {k: factor * v for k, v in values.items() if pd.notna(v)}
                if measure == "n":
                    values = {name: int(values.get(name, 0)) for name in people}
                what, text = condition, f"Condition: {condition}."
                if condition == EFFECT:
                    what, text = "effect", f"Contrast: {analysis.name}."
                parts = [
                    result.name if is_named else None,
                    measure,
                    unit,
                    session,
                    what,
                ]
                text = f"{MEANS[measure]} {text}{_in(session)}"
                yield parts, values, entry(text, unit, result, measure)
