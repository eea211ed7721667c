"""A corpus as downloaded, to data directories. Private: see `spoofkit.__all__` for the public names."""
