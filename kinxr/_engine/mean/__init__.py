"""The expected numbers of kin."""
