"""The simulator: formulas, curves, the time loop, and the same way back."""
