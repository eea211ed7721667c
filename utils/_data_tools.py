"""The program behind the tools for data directories."""

import sys

from spoofkit.kaldi.data_tools import run_tool

run_tool(sys.argv.pop(1) if sys.argv[1:] else "")
