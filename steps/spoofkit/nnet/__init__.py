"""Networks and their trainer. Private: see `spoofkit.__all__` for the public names."""
