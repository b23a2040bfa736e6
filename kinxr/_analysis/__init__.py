"""Analyses of a network, in plain xarray."""
