"""From a hypothesis to the permutations that test it. Plain NumPy: nothing here knows of Dask or xarray."""
