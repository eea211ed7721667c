"""Tables, plots and the HTML page. Private: see `spoofkit.__all__` for the public names."""
