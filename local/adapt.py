#!/usr/bin/env python3
"""Fit a model to recordings from your own source; the same as `spoofkit adapt`. See --help."""

from spoofkit.cli.adapt_command import main

if __name__ == "__main__":
    main()
