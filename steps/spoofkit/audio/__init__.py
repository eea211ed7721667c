"""Files and pipes to samples; simulation and augmentation. Private: see `spoofkit.__all__` for the public names."""
