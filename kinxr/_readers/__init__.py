"""Rates from files. Data passes once through `containers`, `tables`, `meaning` and `rates`."""
