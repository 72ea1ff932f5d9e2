"""The Bayesian growth model of Frater et al. (thesis, Paper III)."""
