"""Run a calculation on every population of the rates: in batches, or lazily as dask tasks.

A population is one set of rates, such as those of a country under one scenario. A call on rates describes
its calculation as a `Job`, and gives it to `blocks.run_job`.
"""
