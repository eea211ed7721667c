"""`python -m spoofkit` is the `spoofkit` command."""

from spoofkit.cli._main import main

main()
