"""ASVspoof 5, track 1. The sets whose audio has been unpacked are prepared."""

from pathlib import Path

from spoofkit._console import log
from spoofkit._errors import SpoofkitError
from spoofkit.corpora._corpus import CorpusSet, PrepareOptions, find, find_all, in_folder, protocol_set

LAYOUTS = {10: "talker utterance gender codec codec_quality - - attack label -"}
_PARTS = {
    "train": ("ASVspoof5.train.tsv", ("flac_T",)),
    "dev": ("ASVspoof5.dev.track_1.tsv", ("flac_D",)),
    "eval": ("ASVspoof5.eval.track_1.tsv", ("flac_E_eval", "flac_E")),
}


def prepare(source: Path, data_root: Path, options: PrepareOptions) -> list[CorpusSet]:
    sets = []
    for name in ("eval",) if options.test_set else _PARTS:
        protocol, folder_names = _PARTS[name]
        if folders := find_all(source, *folder_names):
            audio = in_folder(folders[0], ".flac")
            sets.append(protocol_set(name, "asvspoof5", find(source, protocol), LAYOUTS, audio, options))
        else:
            log.warning(f"found no {folder_names[0]} in or below {source}, so there is no {name} set")
    if not sets:
        raise SpoofkitError(f"{source} holds no ASVspoof 5 audio. Name the folder into which it was unpacked.")
    return sets
