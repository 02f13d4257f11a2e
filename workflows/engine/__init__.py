"""Running a match: the driver, and the tasks that it gives to Dask workers."""
