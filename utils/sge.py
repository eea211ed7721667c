#!/usr/bin/env python3
"""Run a job through Grid Engine. See --help."""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "steps"))  # works without path.sh, as Kaldi's do

from spoofkit.jobs.dispatcher_program import main

sys.exit(main("sge"))
