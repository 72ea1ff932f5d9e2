"""What the user states: time, grids, parameters, formulas, stocks, fleets and components."""
