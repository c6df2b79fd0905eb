"""simband's own HDF5 files, and the folder that holds them."""
