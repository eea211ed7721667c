#!/usr/bin/env python3
"""Score recordings with a trained model; the same as `spoofkit detect`. See --help."""

from spoofkit.cli.detect_command import main

if __name__ == "__main__":
    main()
