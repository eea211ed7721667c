"""Samples to a matrix. Private: see `spoofkit.__all__` for the public names."""
