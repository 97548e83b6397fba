"""The reports of the radar models."""

from bayesrain.report.radar.pages import fit_report, radar_report
from bayesrain.report.radar.words import findings

__all__ = ["findings", "fit_report", "radar_report"]
