"""The simulator: one file for each process, and `simulator.advance` for their order."""
