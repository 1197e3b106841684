"""Which array of an HDF5, MATLAB, NumPy or Zarr file is the recording, its axes and its clock."""
