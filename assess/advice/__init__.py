"""Advice: per-recruit curves, equilibria, reference points and projections."""
