"""The calls that run the engine on labelled rates and label what comes back."""
