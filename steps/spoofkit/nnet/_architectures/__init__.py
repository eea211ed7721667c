"""One module per architecture, each with `build(settings, rows)`."""
