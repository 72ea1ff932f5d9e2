"""Checks of a model: its values, its data, and its run."""
