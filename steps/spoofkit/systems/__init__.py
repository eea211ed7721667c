"""Configs, training and model directories. Private: see `spoofkit.__all__` for the public names."""
