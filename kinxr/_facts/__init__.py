"""Tables of facts and the spellings of labels. Nothing here computes a model."""
