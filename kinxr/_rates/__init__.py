"""From labelled rates to checked arrays on the grid of the model."""
