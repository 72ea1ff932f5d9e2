"""Figures of results, and the page that holds them."""

from assess.report.contents import figures, save_figures, save_tables
from assess.report.page import write_report
from assess.report.parts import Chart

__all__ = ["Chart", "figures", "save_figures", "save_tables", "write_report"]
