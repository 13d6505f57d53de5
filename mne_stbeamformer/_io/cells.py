"""Turn a table's text into numbers, truth values and missing values."""

import re
import unicodedata
from collections.abc import Iterable

import numpy as np
import pandas as pd

from .._runtime.messages import listing, warn

_MISSING = {"", "n/a", "N/A", "#N/A", "NA", "NaN", "<NA>", "NULL"}
# Among words these may be words, but among numbers they stand for none.
_NO_NUMBER = re.compile(
    r"[-–—.?]+|n[./]?a\.?|nan|null|none|missing|\[\]|#[\w/]+[!?]?", re.IGNORECASE
)
_TRUTH = {"true": True, "false": False}
_GAPS = " \xa0\u202f\u2009'’"
_EXACT_DIGITS = 15


def _number(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}{_GAPS}]\d{{3}})+"
    return re.compile(
        rf"[-+−]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?",
        re.ASCII,
    )


_NUMBER = {".": _number(".", ","), ",": _number(",", ".")}
_WITH_UNIT = re.compile(r"[$€£]? ?[-+−]?[\d.,]+\s?(%|[$€£]|ms|s|y|yrs?|years?)?")


def plain(name: object) -> str:
    """Return a column's name without its case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", str(name)).casefold()


def typed_columns(table: pd.DataFrame, separator: str, source: str) -> pd.DataFrame:
    """Return a table of text with each column in the type that all its cells have."""
    texts = {
        name: {c: _unescaped(c) for c in column.unique() if c not in _MISSING}
        for name, column in table.items()
    }
    marks = {name: _decimal_marks(own.values()) for name, own in texts.items()}
    shown = {own for own in marks.values() if len(own) == 1}
    columns = {}
    for name, column in table.items():
        own = texts[name]
        if marks[name]:
            mark = _choose_mark(column, own, marks[name], shown, separator)
            values = {cell: _value(text, mark) for cell, text in own.items()}
            columns[name] = pd.to_numeric(column.map(values.get))
        elif {text.lower() for text in own.values()} <= set(_TRUTH):
            truth = column.map({cell: _TRUTH[t.lower()] for cell, t in own.items()})
            columns[name] = truth
        else:
            _check_words(column, own, source)
            columns[name] = column.map(own).infer_objects()
    return pd.DataFrame(columns)


def _unescaped(cell: str) -> str:
    """Remove what keeps a spreadsheet from running text, or from dropping zeros."""
    if match := re.fullmatch(r'="([^"]*)"|\'([-=+@].*|\d+)', cell):
        return match[1] or match[2] or ""
    if cell.isascii():
        return cell
    is_wide_number = re.fullmatch("[０-９．，－＋]+", cell)
    return _narrow(cell) if is_wide_number else cell.replace("\xa0", " ")


def _narrow(text: str) -> str:
    return unicodedata.normalize("NFKC", text)


def _decimal_marks(texts: Iterable[str]) -> str:
    """Return the decimal marks with which all of a column's cells are numbers."""
    numbers = [text for text in texts if not _NO_NUMBER.fullmatch(text)]
    # Identifiers can have more digits than a float keeps.
    if any(text.isdigit() and len(text) > _EXACT_DIGITS for text in numbers):
        return ""
    return "".join(
        mark for mark, form in _NUMBER.items() if all(map(form.fullmatch, numbers))
    )


def _choose_mark(
    column: pd.Series,
    texts: dict[str, str],
    marks: str,
    shown: set[str],
    separator: str,
) -> str:
    """Decide what 1,234 or 1.234 means, from the marks that other columns show."""
    doubtful = [cell for cell, text in texts.items() if re.search(r"\d[.,]\d", text)]
    if len(marks) == 1 or not doubtful:
        return marks[0]
    cell = doubtful[0]
    if "," in cell and len(shown) == 1:
        if shown == {","} or separator == ",":
            return next(iter(shown))
    elif "," not in cell and "," not in shown:
        # Where semicolons are the custom, 987 beside 1.234 suggests thousands.
        hundreds = any(re.fullmatch(r"-?\d{3}", text) for text in texts.values())
        # Elsewhere it does so if nothing lies between the two, as 98.765 would.
        is_gap = all(re.fullmatch(r"-?\d\.\d{3}", texts[cell]) for cell in doubtful)
        if shown or not hundreds or not (separator == ";" or is_gap):
            return "."
    raise ValueError(
        f"In line {column.eq(cell).idxmax()}, {column.name!r} is {cell}, which may be "
        f"{cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}. Save it with "
        "a decimal point, and no mark between thousands."
    )


def _value(text: str, mark: str) -> float:
    if _NO_NUMBER.fullmatch(text):
        return np.nan
    group = "," if mark == "." else "."
    digits = re.sub(f"[{group}{_GAPS}]", "", text).replace(",", ".").replace("−", "-")
    return int(digits) if digits.lstrip("+-").isdigit() else float(digits)


def _check_words(column: pd.Series, texts: dict[str, str], source: str) -> None:
    """Warn of numbers that stay text, because a model would take them as categories."""
    numeric = {cell for cell, text in texts.items() if _WITH_UNIT.fullmatch(text)}
    odd = [cell for cell, text in texts.items() if not _NUMBER["."].fullmatch(text)]
    if odd and 2 * len(numeric) >= len(texts) and len(numeric) > 1:
        cell = next((cell for cell in odd if cell not in numeric), odd[0])
        warn(
            f"Column {column.name!r} of '{source}' is text, because of {cell!r} "
            f"in line {column.eq(cell).idxmax()}. If it holds numbers, write them "
            "alike and without units, and leave missing ones empty."
        )


def with_one_spelling(table: pd.DataFrame, merge: bool) -> pd.DataFrame:
    """Warn of labels that differ in case or a full stop; ``merge`` makes them one."""
    table = table.copy()
    for name, column in table.select_dtypes(exclude=["number", "bool"]).items():
        usual: dict[str, str] = {}
        spelling = {
            label: usual.setdefault(_narrow(label).casefold().rstrip("."), label)
            for label in column.value_counts().index
            if isinstance(label, str)
        }
        if rare := [label for label in spelling if spelling[label] != label]:
            verdict = (
                "They are taken as the same. To keep them apart, give a DataFrame."
                if merge
                else "They are kept apart. If they are the same, spell them alike."
            )
            warn(
                f"Column {name!r} has {listing(rare, 3)} beside "
                f"{listing((spelling[label] for label in rare), 3)}. {verdict}"
            )
            table[name] = column.map(spelling) if merge else column
    return table
