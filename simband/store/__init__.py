"""What simband stores: results and models in HDF5, finished jobs, and safe replacing."""
