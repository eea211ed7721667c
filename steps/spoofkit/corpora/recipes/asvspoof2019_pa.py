"""ASVspoof 2019 physical access."""

from pathlib import Path

from spoofkit.corpora.corpus import CorpusSet, PrepareOptions
from spoofkit.corpora.recipes import asvspoof2019_la


def prepare(source: Path, data_root: Path, options: PrepareOptions) -> list[CorpusSet]:
    return asvspoof2019_la.prepare(source, data_root, options, access="PA")
