"""The columns that a formula reads, which are known before there is a table."""

from .formula import Formula, parse
from .syntax import FormulaError

_EXAMPLE = "'amplitude ~ x + (1 + x | subject)'"


def read_formula(formula: str, needs_random: bool = True) -> Formula:
    """Parse a mixed model, or say what is wrong with it."""
    try:
        parsed = parse(formula)
        if needs_random and not parsed.random:
            raise FormulaError("it has no random effect")
    except FormulaError as error:
        raise unreadable(formula, error) from None
    return parsed


def unreadable(formula: str, error: FormulaError) -> ValueError:
    """Return the error that a user sees."""
    return ValueError(
        f"Cannot read the formula {formula!r}: {error}. Write it like {_EXAMPLE}, "
        "with unusual names between backticks, and compute any other "
        "transformation as a column first."
    )


def formula_columns(formula: str) -> list[str]:
    """Return the names of the columns in a formula, the response first."""
    variables = read_formula(formula, needs_random=False).variables
    return [name for part in variables for name in part.names()]
