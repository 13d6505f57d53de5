"""The text of a formula as a tree, with R's order of operations."""

import re
from dataclasses import dataclass, field

_TOKEN = re.compile(
    r"""\s*(?:
        (?P<number>(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)
        | (?P<name>`(?:[^`\\]|\\.)+`|(?:[^\W\d]|\.)[\w.]*)
        | (?P<sign>\*\*|\|\||\S)
    )""",
    re.VERBOSE,
)
_BINDING = {"~": 1, "|": 2, "||": 2, "+": 3, "-": 3, "*": 4, "/": 4, ":": 5, "^": 7}
_UNARY = 6


class FormulaError(ValueError):
    """A formula that cannot be read; the message says which part."""


@dataclass(frozen=True)
class Node:
    """A "name", "number", "call", "(" or operator, and what it applies to."""

    kind: str
    value: str = ""
    parts: tuple["Node", ...] = ()
    text: str = field(default="", compare=False)

    @property
    def label(self) -> str:
        """How a variable is named in the results."""
        return self.value if self.kind == "name" else self.text.replace("`", "")

    def names(self) -> list[str]:
        """Return the columns that it reads."""
        if self.kind == "name":
            return [self.value]
        return [name for part in self.parts for name in part.names()]


def read(formula: str) -> Node:
    """Return the tree of a whole formula."""
    tokens = [(str(m.lastgroup), m.group().strip()) for m in _TOKEN.finditer(formula)]
    tokens = [("end", ""), *reversed(tokens)]
    tree = _expression(tokens, 0)
    _expect(tokens, "")
    return tree


def _expression(tokens: list[tuple[str, str]], binding: int) -> Node:
    left = _operand(tokens)
    while _BINDING.get(sign := tokens[-1][1].replace("**", "^"), 0) > binding:
        written = tokens.pop()[1]
        # Only powers group from the right.
        right = _expression(tokens, _BINDING[sign] - (sign == "^"))
        left = Node(sign, "", (left, right), left.text + written + right.text)
    return left


def _operand(tokens: list[tuple[str, str]]) -> Node:
    kind, text = tokens.pop()
    if kind == "name" and tokens[-1][1] == "(":
        inner = _operand(tokens)
        return Node("call", text, inner.parts, text + inner.text)
    if kind in ("name", "number"):
        value = re.sub(r"\\(.)", r"\1", text[1:-1]) if text[0] == "`" else text
        return Node(kind, value, (), text)
    if text in ("+", "-"):
        inner = _expression(tokens, _UNARY)
        return Node(text, "", (inner,), text + inner.text)
    if text != "(":
        raise FormulaError(f"a term is missing before {text or 'the end'!r}")
    inner = _expression(tokens, 0)
    _expect(tokens, ")")
    return Node("(", "", (inner,), f"({inner.text})")


def _expect(tokens: list[tuple[str, str]], wanted: str) -> None:
    if (found := tokens.pop()[1]) != wanted:
        raise FormulaError(
            f"{found!r} is out of place" if found else "a parenthesis is not closed"
        )
