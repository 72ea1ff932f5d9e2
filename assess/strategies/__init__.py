"""Management strategy evaluation: harvest rules with the assessment in the loop. See docs/mse.md."""
