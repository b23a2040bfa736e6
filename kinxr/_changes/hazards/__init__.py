"""`rates.kin.adjust_hazards()`, and the arrays of shocks that it takes."""
