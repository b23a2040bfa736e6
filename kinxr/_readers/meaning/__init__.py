"""Stage 3: what the columns, labels and numbers of a table stand for."""
