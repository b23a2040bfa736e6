"""Plain words for labels and for the kin who are counted, for figures and for the command line."""
