"""Loops over one block in memory. They are serial and release the GIL, since Dask owns the threads."""
