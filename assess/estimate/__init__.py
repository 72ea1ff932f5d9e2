"""Estimation: the optimiser, reweighting, covariance, the bootstrap and diagnostics."""
