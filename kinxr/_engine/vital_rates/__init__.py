"""The rates as the engine uses them, and the populations that they imply."""
