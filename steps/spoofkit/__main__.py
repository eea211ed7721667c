"""`python -m spoofkit` is the `spoofkit` command."""

from spoofkit.cli.main import main

main()
