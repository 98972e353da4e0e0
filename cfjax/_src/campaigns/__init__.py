"""Compute the missing drops of any jobs, here or on Dask, store them, and stop in time."""
