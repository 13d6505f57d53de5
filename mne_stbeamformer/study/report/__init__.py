"""The report of a study."""

from .page import make_report

__all__ = ["make_report"]
