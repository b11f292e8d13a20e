"""Running work in this process or on Dask workers."""
