"""ECGs as arrays, in MATLAB, NumPy and HDF5 files, of which one may hold many records."""
