"""Tables, data directories, archives and options. Private: see `spoofkit.__all__` for the public names."""
