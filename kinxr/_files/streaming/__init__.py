"""Compute a result that is larger than memory block by block, as it is written."""
