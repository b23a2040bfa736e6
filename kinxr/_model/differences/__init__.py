"""Why kin differ between two sets of rates, and which rates matter most."""
