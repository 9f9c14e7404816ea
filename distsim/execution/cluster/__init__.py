"""The clusters that run blocks, all of which are Dask's. Nothing outside here imports Dask."""
