"""From the files that demographers have to rates."""
