"""Reading the hauls and fish of a survey: from tables, from DATRAS exchange files, or from data frames."""

from assess.io.hauls.survey import from_frames, plain_survey, read_survey, to_frames
from assess.spec.surveys import Hauls

__all__ = ["Hauls", "from_frames", "plain_survey", "read_survey", "to_frames"]
