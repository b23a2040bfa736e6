"""The model on bare arrays: NumPy and Numba, no labels."""
