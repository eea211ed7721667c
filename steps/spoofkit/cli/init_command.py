"""Lay out a recipe folder that uses this installation, or bring one up to date after an upgrade.

An update keeps cmd.sh, every config that you edited, and all results.

Example: spoofkit init work
"""

from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.entry_point import run_program
from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import option
from spoofkit.cli.recipe_folder import lay_out, update


@dataclass(frozen=True)
class Options:
    update: bool = option(False, "give DIR, which by default is this folder, the scripts and configs of this release")


def _init(options: Options, folder: str = "") -> None:
    if not folder and not options.update:
        raise SpoofkitError("expected DIR. See spoofkit init --help.")
    if options.update:
        update(Path(folder or "."))
    else:
        lay_out(Path(folder))


def main(name: str) -> None:
    run_program(_init, __doc__, "[DIR]", Options, name=name)
