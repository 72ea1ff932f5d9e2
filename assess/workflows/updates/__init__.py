"""The annual update of an assessment. See docs/year.md."""
