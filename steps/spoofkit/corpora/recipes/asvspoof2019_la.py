"""ASVspoof 2019 logical access, and the layout that physical access shares."""

from pathlib import Path

from spoofkit.base.text import read_saved_lines
from spoofkit.corpora.corpus import SETS, CorpusSet, PrepareOptions, find, in_folders, protocol_set

LAYOUTS = {5: "talker utterance environment attack label"}


def prepare(source: Path, data_root: Path, options: PrepareOptions, access: str = "LA") -> list[CorpusSet]:
    prefix = f"ASVspoof2019_{access}"
    root = find(source, f"{prefix}_cm_protocols").parent
    sets = []
    names = (options.part,) if options.additional_set else SETS
    for name in names:
        kind = "trn" if name == "train" else "trl"
        protocol = root / f"{prefix}_cm_protocols/ASVspoof2019.{access}.cm.{name}.{kind}.txt"
        audio = in_folders([root / f"{prefix}_{name}/flac"], ".flac")
        sets.append(protocol_set(name, prefix.lower(), protocol, LAYOUTS, audio, options))
        asv = root / f"{prefix}_asv_scores/ASVspoof2019.{access}.asv.{name}.gi.trl.scores.txt"
        if asv.is_file():
            sets[-1].asv_scores = "\n".join(read_saved_lines(asv, options.encoding)) + "\n"
    return sets
