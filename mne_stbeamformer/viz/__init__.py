"""Figures and the report. Each is defined with its topic."""

from ..rhythms.figures import (
    plot_angle_errors,
    plot_decoded_angle,
    plot_direction_topomaps,
)
from ..study.figures.amplitudes import plot_amplitudes, plot_roc, plot_sorted_trials
from ..study.figures.choices import plot_plan, plot_sensitivity
from ..study.report.page import make_report

__all__ = [
    "make_report",
    "plot_amplitudes",
    "plot_angle_errors",
    "plot_decoded_angle",
    "plot_direction_topomaps",
    "plot_plan",
    "plot_roc",
    "plot_sensitivity",
    "plot_sorted_trials",
]
