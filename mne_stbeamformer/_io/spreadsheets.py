"""Read a CSV or TSV file as people and their spreadsheets save it."""

import csv
import io
import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from itertools import dropwhile
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from .._runtime.files import PathLike
from .._runtime.messages import listing, logger, warn
from .cells import plain, typed_columns
from .encodings import read_text
from .readers import existing_file

MAX_BYTES = 50_000_000
OWN_READER = "Or read it with pandas, and give the DataFrame."

_SEPARATORS = "\t;,|"
_SAMPLE = 100_000
_INVISIBLE = re.compile("[\ufeff\u200b\u200e\u200f\x1a]")


class _Row(NamedTuple):
    line: int
    cells: list[str]


def read_table(fname: PathLike, keys: Collection[str] = ()) -> pd.DataFrame:
    """Return a file's table, indexed by line. A row with one of ``keys`` is its header.

    What can be read in two ways gets an error, or a warning that shows the choice.
    """
    path = existing_file(fname)
    if (size := path.stat().st_size) > MAX_BYTES:
        raise ValueError(
            f"'{path}' has {size / 1e6:.0f} MB, and a table may have "
            f"{MAX_BYTES / 1e6:.0f} MB. Save only the columns that you need. "
            + OWN_READER
        )
    try:
        text = _INVISIBLE.sub("", unicodedata.normalize("NFC", read_text(path)))
        if text.lstrip().startswith("*** Header Start ***"):
            raise ValueError(
                "It is E-Prime's own log, and no table. Open the .edat file in "
                "E-DataAid, and export it as text."
            )
        separator = _separator(text)
        rows = _without_eprime_preamble(_rows(text, separator, strict=True))
        return typed_columns(_below_header(rows, keys, path), separator, path.name)
    except ValueError as error:
        raise ValueError(f"Cannot read '{path}'. {error} {OWN_READER}") from error


def _separator(text: str) -> str:
    """Return the character that cuts the most lines into equally many cells."""
    if declared := re.match(r'"?sep=(.)', text):
        return declared[1]

    def regularity(separator: str) -> int:
        widths = Counter(len(row.cells) for row in _rows(text[:_SAMPLE], separator))
        return max((n for width, n in widths.items() if width > 1), default=0)

    best = max(_SEPARATORS, key=regularity)
    n_lines = len(_rows(text[:_SAMPLE], best))
    is_spaced = 2 * regularity(best) < n_lines <= regularity(" ")
    return " " if is_spaced else best


def _rows(text: str, separator: str, strict: bool = False) -> list[_Row]:
    """Return the rows that are not empty, with their cells trimmed."""
    # Spaces after a closing quote are untidy, but an open quote swallows rows.
    if separator != " ":
        text = re.sub(rf'" +(?=[{re.escape(separator)}\r\n]|$)', '"', text)
    lines = io.StringIO(text, newline=None)
    reader = csv.reader(
        map(str.strip, lines) if separator == " " else lines,
        delimiter=separator,
        skipinitialspace=True,
        strict=strict,
    )
    rows, line = [], 1
    try:
        for cells in reader:
            if any(trimmed := [cell.strip() for cell in cells]):
                rows.append(_Row(line, trimmed))
            line = reader.line_num + 1
    except csv.Error as error:
        if strict:
            raise ValueError(
                f"A quotation mark in line {line} does not enclose one cell ({error}). "
                "Remove it."
            ) from error
    return rows


def _without_eprime_preamble(rows: list[_Row]) -> list[_Row]:
    """Pass over the types, roles and levels that E-Prime writes above the names."""
    for start, row in enumerate(rows[:5]):
        if {"EXPNAME", "LOG_LEVEL"} & set(row.cells) or row.cells.count("VARIABLE") > 1:
            below = rows[start + 1 :]
            return list(
                dropwhile(lambda r: not re.search("[A-Za-z]", "".join(r.cells)), below)
            )
    return rows


def _n_filled(row: _Row) -> int:
    return sum(map(bool, row.cells))


def _header_position(rows: list[_Row], keys: Collection[str]) -> int:
    """Pass over titles, comments and notes on the export."""
    top, wanted = rows[:100], set(map(plain, keys))
    usual = sorted(map(_n_filled, top))[len(top) // 2]
    wide = [i for i, row in enumerate(top) if 2 * _n_filled(row) > usual]
    keyed = [i for i in wide if wanted & set(map(plain, top[i].cells))]
    uncommented = [i for i in wide if not top[i].cells[0].startswith("#")]
    # A note such as "Subject, 12" has a key too, but a header has no numbers.
    named = [i for i in keyed if not any(map(str.isdigit, top[i].cells))]
    return (named or keyed or uncommented or wide)[0]


def _below_header(rows: list[_Row], keys: Collection[str], path: Path) -> pd.DataFrame:
    """Return the cells as text, under their columns' names."""
    start = _header_position(rows, keys) if rows else 0
    names = rows[start].cells if rows else []
    if start:
        logger.info(f"The header of '{path}' is in line {rows[start].line}.")
    body = [
        row
        for row in rows[start + 1 :]
        # Files that were pasted together repeat their header.
        if row.cells != names and not (_n_filled(row) == 1 and row.cells[0][:1] == "#")
    ]
    if not body:
        raise ValueError("It has no rows below a header. Check the file.")
    width = len(names)
    if long := [row for row in body if any(row.cells[width:])]:
        raise ValueError(
            f"Line {long[0].line} has {len(long[0].cells)} cells, and the header in "
            f"line {rows[start].line} has {width}. Name every column, and put "
            "quotation marks around cells that hold the separator."
        )
    last_named = max(i for i, name in enumerate(names) if name)
    if short := [row.line for row in body if len(row.cells) <= last_named]:
        warn(
            f"{len(short)} lines of '{path}' have fewer cells than the header, the "
            f"first being line {short[0]}. Taking their last cells as missing: check "
            "that none is left out before them."
        )
    if repeated := [name for name, n in Counter(names).items() if name and n > 1]:
        raise ValueError(f"It has two columns {listing(repeated)}. Rename one.")
    table = pd.DataFrame(
        [(row.cells + [""] * width)[:width] for row in body],
        pd.Index([row.line for row in body], name="line"),
        [name or f"column_{i}" for i, name in enumerate(names, 1)],
        dtype=object,
    )
    return table.loc[:, table.ne("").any().to_numpy() | [bool(n) for n in names]]
