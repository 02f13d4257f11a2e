"""The mathematics of ensemble history matching: arrays in, arrays out."""
