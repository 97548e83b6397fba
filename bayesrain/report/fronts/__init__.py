"""The report of a fit to areas of heavy rain."""

from bayesrain.report.fronts.page import fit_report, fronts_report, skill_sentence

__all__ = ["fit_report", "fronts_report", "skill_sentence"]
