"""Estimation for process engineers, on the same ensemble core as the reservoir filter."""
