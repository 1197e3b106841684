"""Moving tiles: the memory budget, this machine's threads, and Dask clusters."""
