"""Options of the report."""

import re
from dataclasses import dataclass
from pathlib import Path

from spoofkit.base.options import option
from spoofkit.corpora.pooling import POOLED_DEV

_DEV_SETS = ("dev", POOLED_DEV, "none")


@dataclass(frozen=True)
class ReportOptions:
    system: tuple[str, ...] = option(
        (), "[NAME=]DIR, in EXP_DIR or anywhere, with its other seeds; repeat it; the default is all that have scores"
    )
    add_earlier: bool = option(False, "take just the seeds named, and add earlier runs' systems that are still current")
    test_set: tuple[str, ...] = option((), "an additional scored set in DATA_ROOT; repeat it")
    dev_set: str = option(
        "dev", "the set that chose the settings; with none, only the sets of --test-set are reported", choices=_DEV_SETS
    )
    by: tuple[str, ...] = option((), "a column, or a utt2* table, whose groups are compared; repeat it")
    baseline: str = option("", "the system with which each of the others is compared")
    paper: str = option("", "also make this paper's tables and figures: a name in conf/papers, or a .toml file")
    audit: bool = option(True, "report the shortcuts and the trimmed EER, where stage 5 measured them")
    stress: bool = option(False, "report the stress test, from the scores of DATA_ROOT/eval_stress")
    listen: bool = option(False, "put the audio of the worst trials into report.html")
    sweep: tuple[str, ...] = option((), "a word of --systems with braces, for a table and a plot; repeat it")
    embeddings: tuple[str, ...] = option((), "a system whose embeddings of eval are plotted; repeat it")
    trust_code: bool = option(False, "for those embeddings: let a model run its copies of a user's Python files")
    pdf: bool = option(False, "also save each figure as EXP_DIR/figures/NAME.pdf")
    command: str = option("", "the command to name as the report's origin; the default is this one")
    if_stale: bool = option(False, "only print the table if nothing has changed since the last report")

    def paper_folder(self, exp: Path) -> Path:
        return exp / "paper" / re.sub(r"(?i)\.toml$", "", Path(self.paper).name)
