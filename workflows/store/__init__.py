"""A run's folder and its Zarr store."""
