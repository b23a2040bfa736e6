"""Rates from other rates: joined on one grid, or with their hazards changed."""
