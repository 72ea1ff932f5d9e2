"""Gadget 2 models. Nothing outside this package knows a Gadget keyword."""
