"""The report of a storm fit."""

from bayesrain.report.storms.report import fit_report, storm_report

__all__ = ["fit_report", "storm_report"]
