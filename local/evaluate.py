#!/usr/bin/env python3
"""Measure models on labelled recordings; the same as `spoofkit evaluate`. See --help."""

from spoofkit.cli.evaluate_command import main

if __name__ == "__main__":
    main()
