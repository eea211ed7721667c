"""Job dispatch, without NumPy or torch. Private: see `spoofkit.__all__` for the public names."""
