"""The report on area probabilities."""

from bayesrain.report.areas.page import areas_report, fit_report, headline

__all__ = ["areas_report", "fit_report", "headline"]
