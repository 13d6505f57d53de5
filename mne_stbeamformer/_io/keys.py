"""Match the names of people, sessions and trials, however two tables spell them."""

import re
import unicodedata
from collections.abc import Callable, Iterable
from numbers import Real
from typing import Any

import pandas as pd

from .._runtime.messages import listing
from .filenames import subjects_in

_PREFIX = re.compile(r"^(subject|subj|sub|participant|session|ses|run)(?=[\W_\d])")


def as_text(value: Any) -> str:
    """Return a value as text, in which 1, 1.0 and True are the same."""
    if isinstance(value, Real) or pd.api.types.is_bool(value):
        return f"{float(value):.15g}"
    return unicodedata.normalize("NFC", str(value)).strip()


def _without_case(text: str) -> str:
    try:
        return as_text(float(text))
    except ValueError:
        return {"true": "1", "false": "0"}.get(text.casefold(), text.casefold())


def _label(text: str) -> str:
    """Return what tells one person, session or run from the others."""
    text = text.casefold()
    bids = subjects_in(text)
    words = re.findall(r"\d+|[^\W\d_]+", bids[0][4:] if bids else _PREFIX.sub("", text))
    return " ".join(str(int(word)) if word.isdecimal() else word for word in words)


def _bare_numbers(labels: list[str], others: list[str]) -> list[str]:
    """Reduce P01, P02 to their numbers, if all are alike and the others are numbers."""
    forms = {re.sub(r"\d+", "#", label) for label in labels}
    if len(forms) > 1 or "".join(forms).count("#") != 1:
        return labels
    is_numbered = 2 * sum(map(str.isdecimal, others)) > len(others)
    return [re.sub(r"\D", "", label) for label in labels] if is_numbered else labels


def _starts(texts: list[str], others: list[str]) -> list[str]:
    """Reduce S1_elist_be to its longest start that is one of the others' labels."""
    known, labels = set(others), []
    for text in texts:
        starts = [text[: gap.start()] for gap in re.finditer(r"[-_ .]|$", text)]
        found = [label for label in map(_label, starts) if label in known]
        labels.append(found[-1] if found else _label(text))
    return labels


def shared_keys(
    ours: Iterable[Any], theirs: Iterable[Any], is_name: bool
) -> tuple[list[str | None], list[str | None]]:
    """Return both columns in the strictest spelling that matches the most of ours.

    A missing value becomes None. ``is_name`` also matches 1 with sub-01.
    """
    columns = [
        pd.factorize(pd.Series(list(values), dtype=object)) for values in (ours, theirs)
    ]
    texts = [[as_text(value) for value in distinct] for _, distinct in columns]

    def spelled(change: Callable[[str], str]) -> list[list[str]]:
        return [[change(text) for text in own] for own in texts]

    choices = [texts, spelled(_without_case)]
    if is_name:
        left, right = spelled(_label)
        choices += [[left, right], [_bare_numbers(left, right), right]]
        choices += [[left, _bare_numbers(right, left)]]
        # A file's name often goes on after the person's, as in S1_N400_ar.
        leading = [re.sub(r"(?<=\d) .*", "", label) for label in left]
        choices += [[_starts(texts[0], right), right]]
        if (
            len({label[len(own) :] for label, own in zip(left, leading, strict=True)})
            == 1
        ):
            choices += [[_bare_numbers(leading, right), right]]

    def n_matched(choice: list[list[str]]) -> tuple[int, int]:
        mine, others = map(set, choice)
        # Rows that spell one name in two ways are still one person's.
        n_rows = sum(key in mine for key in choice[1]) if is_name else 0
        return sum(key in others for key in choice[0]), n_rows

    distinct = [
        c for c in choices if not is_name or len(set(c[0])) == len(set(texts[0]))
    ]
    best = max(distinct, key=n_matched)
    if is_name and n_matched(best)[0] < n_matched(max(choices, key=n_matched))[0]:
        raise ValueError(
            f"The table cannot tell some of {listing(texts[0])} apart. Use exactly "
            "these names in it."
        )
    first, second = (
        [None if code < 0 else keys[code] for code in codes]
        for (codes, _), keys in zip(columns, best, strict=True)
    )
    return first, second
