"""Files of plain arrays: NumPy, MATLAB and NetCDF."""
