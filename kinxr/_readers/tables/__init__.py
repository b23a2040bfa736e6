"""Stage 2: find the tables among the rows of a sheet."""
