"""The report: one self-contained page, built from the store alone."""
