"""Grid geometry, grid files and geostatistical priors."""
