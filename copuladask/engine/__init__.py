"""Planning blocks from the memory limit, and running them on Dask."""
