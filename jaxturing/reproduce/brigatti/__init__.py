"""Brigatti et al.: figures 1 to 4, from the mean field and from individuals."""

from jaxturing.reproduce.brigatti import mean_field, patterns, transitions
from jaxturing.reproduce.report import Report


def reproduce(report: Report) -> None:
    onset = mean_field.figure_1(report)
    patterns.figures_2_and_3(report)
    patterns.extinction(report)
    transitions.figure_4(report, onset)
    patterns.torus(report)
