"""Checks of a model: its values, its data, and what those data leave unknown."""
