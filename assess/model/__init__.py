"""Joins the engine and the likelihood into a model that can be evaluated."""
