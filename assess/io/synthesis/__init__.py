"""Stock Synthesis 3.30 folders. Only this package knows that program's codes. See docs/synthesis.md."""

from assess.io.synthesis.folder import is_estimates, is_starter, read_synthesis_model

__all__ = ["is_estimates", "is_starter", "read_synthesis_model"]
