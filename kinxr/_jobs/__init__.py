"""Work over many populations: in batches, or as dask tasks."""
