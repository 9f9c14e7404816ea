"""Dask. Nothing outside this package imports it."""
