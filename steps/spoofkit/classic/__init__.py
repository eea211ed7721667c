"""GMMs, i-vectors and vector back ends. Private: see `spoofkit.__all__` for the public names."""
