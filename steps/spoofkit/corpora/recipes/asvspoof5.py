"""ASVspoof 5, track 1. The sets whose audio has been unpacked are prepared."""

from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError
from spoofkit.corpora.corpus import CorpusSet, PrepareOptions, find, find_all, in_folders, protocol_set

LAYOUTS = {10: "talker utterance gender codec codec_quality - - attack label -"}
_PARTS = {
    "train": ("ASVspoof5.train.tsv", ("flac_T",)),
    "dev": ("ASVspoof5.dev.track_1.tsv", ("flac_D",)),
    "eval": ("ASVspoof5.eval.track_1.tsv", ("flac_E_eval", "flac_E")),
}


def prepare(source: Path, data_root: Path, options: PrepareOptions) -> list[CorpusSet]:
    folders = {name: find_all(source, *names, *map(_converted, names)) for name, (_, names) in _PARTS.items()}
    if not (present := [name for name in _PARTS if folders[name]]):
        raise SpoofkitError(
            f"found no flac_T, flac_D or flac_E_eval in or below {source}. Name the folder that holds them."
        )
    if options.test_set and "eval" not in present:
        log.info(f"found no flac_E_eval in or below {source}, so the test set is ASVspoof 5's {present[-1]} set")
    if options.additional_set and not options.test_set and options.part not in present:
        raise SpoofkitError(f"found no {_PARTS[options.part][1][0]} in or below {source}. Unpack it there.")
    wanted = present
    if options.additional_set:
        wanted = present[-1:] if options.test_set else [options.part]
    sets = []
    for name, (protocol, folder_names) in _PARTS.items():
        if name in wanted:
            audio = in_folders(folders[name], ".flac")
            sets.append(protocol_set(name, "asvspoof5", find(source, protocol), LAYOUTS, audio, options))
        elif not options.additional_set:
            log.warning(f"found no {folder_names[0]} in or below {source}, so there is no {name} set")
    return sets


def _converted(folder_name: str) -> str:
    return folder_name.replace("flac", "wav")
