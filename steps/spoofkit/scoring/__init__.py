"""Metrics, intervals, calibration and fusion. Private: see `spoofkit.__all__` for the public names."""
