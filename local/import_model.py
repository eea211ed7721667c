#!/usr/bin/env python3
"""Turn weights that others trained into a model directory; the same as `spoofkit import`. See --help."""

from spoofkit.cli.import_command import main

if __name__ == "__main__":
    main()
