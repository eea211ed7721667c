"""One module for each architecture, with one subclass of `Network` and the options that it declares."""
