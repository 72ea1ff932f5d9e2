"""Gadget 2's files. Nothing outside this folder knows a Gadget keyword."""

from assess.io.gadget.main import is_main_file, read_gadget_model
from assess.io.gadget.output import GadgetOutput, read_gadget_output
from assess.io.gadget.switches import is_parameter_file, parameter_file_text, read_parameter_file

__all__ = [
    "GadgetOutput",
    "is_main_file",
    "is_parameter_file",
    "parameter_file_text",
    "read_gadget_model",
    "read_gadget_output",
    "read_parameter_file",
]
