"""The terms that a formula stands for, by the rules of R and lme4."""

from dataclasses import dataclass

from .syntax import FormulaError, Node, read

# The variables that are multiplied, in the order in which they were written.
Term = tuple[Node, ...]


@dataclass(frozen=True)
class Terms:
    """The columns of one design matrix; ``variables`` in order of appearance."""

    intercept: bool
    terms: list[Term]
    variables: list[Node]


@dataclass(frozen=True)
class RandomTerm:
    """Effects that are correlated with each other, and what they vary over."""

    effects: Terms
    grouping: Term

    @property
    def group(self) -> str:
        """The name of the grouping."""
        return label(self.grouping)


@dataclass(frozen=True)
class Formula:
    """A mixed model, before it meets a table."""

    response: Node
    fixed: Terms
    random: list[RandomTerm]

    @property
    def predictors(self) -> list[Node]:
        """The variables that have a coefficient, fixed or random."""
        parts = [self.fixed, *(term.effects for term in self.random)]
        return list(dict.fromkeys(v for part in parts for v in part.variables))

    @property
    def variables(self) -> list[Node]:
        """The response, the predictors and the groupings."""
        groupings = [v for term in self.random for v in term.grouping]
        return list(dict.fromkeys([self.response, *self.predictors, *groupings]))


def label(term: Term) -> str:
    """Name a term."""
    return ":".join(variable.label for variable in term)


def parse(text: str) -> Formula:
    """Expand a formula in lme4's syntax."""
    tree = read(text)
    if tree.kind != "~" or tree.parts[0].kind not in ("name", "call"):
        raise FormulaError("it must start with one response and a ~")
    random: list[RandomTerm] = []
    fixed = _terms(tree.parts[1], random)
    formula = Formula(tree.parts[0], fixed, random)
    if formula.response in formula.predictors:
        raise FormulaError("the response is among the predictors")
    return formula


def _terms(node: Node, random: list[RandomTerm] | None) -> Terms:
    expansion = _Expansion()
    terms = expansion.sum(node, random)
    return Terms(expansion.intercept, terms, list(dict.fromkeys(expansion.variables)))


class _Expansion:
    """Multiplies terms out, and notes the variables and the intercept on the way."""

    def __init__(self) -> None:
        self.intercept = True
        self.variables: list[Node] = []

    def sum(
        self, node: Node, random: list[RandomTerm] | None, adds: bool = True
    ) -> list[Term]:
        """Expand what may hold 0, 1 and, if there is a list for them, random terms."""
        if node.kind == "(":
            if node.parts[0].kind in ("|", "||") and random is not None and adds:
                random += _random_terms(node.parts[0])
                return []
            return self.sum(node.parts[0], random, adds)
        if node.kind == "number" and node.value in ("0", "1"):
            self.intercept = (node.value == "1") == adds
            return []
        if node.kind not in ("+", "-"):
            return self.product(node)
        left = self.sum(node.parts[0], random, adds) if len(node.parts) == 2 else []
        right = self.sum(node.parts[-1], random, adds == (node.kind == "+"))
        if node.kind == "+":
            return _unique(left + right)
        return [term for term in left if set(term) not in map(set, right)]

    def product(self, node: Node) -> list[Term]:
        """Expand a variable, or an interaction of sums."""
        if node.kind in ("name", "call"):
            self.variables.append(node)
            return [(node,)]
        if node.kind not in (":", "*", "/", "^"):
            raise FormulaError(f"{node.text!r} is out of place")
        left = self._factor(node.parts[0])
        if node.kind == "^":
            power = node.parts[1]
            if power.kind != "number" or not power.value.isdigit() or len(left) < 2:
                raise FormulaError(f"a power is written as I({node.text})")
            terms = left
            for _ in range(min(int(power.value), len(left)) - 1):
                terms = _unique([a + b for a in left for b in terms])
            return sorted(terms, key=len)
        right = self._factor(node.parts[1])
        if node.kind == "/":
            return _unique(left + [sum(left, ()) + term for term in right])
        crossed = [a + b for a in left for b in right]
        return _unique(crossed if node.kind == ":" else left + right + crossed)

    def _factor(self, node: Node) -> list[Term]:
        inner = _Expansion()
        terms = inner.sum(node, None)
        if not terms or _has_number(node):
            raise FormulaError(f"{node.text!r} cannot be part of an interaction")
        self.variables += inner.variables
        return terms


def _has_number(node: Node) -> bool:
    if node.kind in ("(", "+", "-"):
        return any(map(_has_number, node.parts))
    return node.kind == "number"


def _unique(terms: list[Term]) -> list[Term]:
    first: dict[frozenset[Node], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return list(first.values())


def _random_terms(bar: Node) -> list[RandomTerm]:
    whole = _terms(bar.parts[0], None)
    if not whole.intercept and not whole.terms:
        raise FormulaError(f"({bar.text}) has no effect")
    parts = [whole]
    if bar.kind == "||":
        parts = [Terms(True, [], [])] * whole.intercept
        parts += [Terms(False, [term], list(term)) for term in whole.terms]
    return [RandomTerm(p, group) for group in _groupings(bar.parts[1]) for p in parts]


def _groupings(node: Node) -> list[Term]:
    if node.kind == "(":
        return _groupings(node.parts[0])
    if node.kind not in ("name", "call", ":", "/"):
        raise FormulaError(f"{node.text!r} is no grouping such as a, a:b or a/b")
    return _Expansion().product(node)
