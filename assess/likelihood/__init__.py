"""Likelihood components, one kind to a file."""
