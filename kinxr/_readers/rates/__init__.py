"""Stage 4: from labelled numbers to one set of rates."""
