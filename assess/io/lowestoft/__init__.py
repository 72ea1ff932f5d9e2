"""Assessments in the Lowestoft (VPA suite) format."""

from assess.io.lowestoft.folder import is_lowestoft
from assess.io.lowestoft.model import read_lowestoft

__all__ = ["is_lowestoft", "read_lowestoft"]
