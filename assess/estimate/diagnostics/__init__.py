"""Checks of whether a fit can be trusted."""

from assess.estimate.diagnostics.checks import diagnose

__all__ = ["diagnose"]
