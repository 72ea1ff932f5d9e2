"""The annual update of an assessment. See docs/year.md."""

from assess.scenarios.updates.refitting import update

__all__ = ["update"]
