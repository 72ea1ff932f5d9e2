"""Random effects integrated out by the Laplace approximation (Kristensen et al. 2016). It knows nothing of fish."""
