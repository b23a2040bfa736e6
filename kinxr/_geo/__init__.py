"""Places: their borders, the labels that name them, and how they lie on a map."""
