"""ASVspoof 2017, versions 2 and 1."""

from pathlib import Path

from spoofkit.base.errors import SpoofkitError
from spoofkit.corpora.corpus import SETS, CorpusSet, PrepareOptions, find, find_all, in_folders, protocol_set

LAYOUTS = {7: "utterance label talker phrase environment playback recorder", 2: "utterance label"}
_PROTOCOLS = {
    "2": ("ASVspoof2017_V2_train.trn*", "ASVspoof2017_V2_dev.trl*", "ASVspoof2017_V2_eval.trl*"),
    # Version 1's own eval list has no labels; the key that was released later names the 13,306 scored trials.
    "1": ("ASVspoof2017_train.trn*", "ASVspoof2017_dev.trl*", "ASVspoof2017_eval_v2_key.trl*"),
}


def prepare(source: Path, data_root: Path, options: PrepareOptions) -> list[CorpusSet]:
    versions = [options.version] if options.version != "auto" else ["2", "1"]
    version = next((v for v in versions if find_all(source, _PROTOCOLS[v][0])), None)
    if version is None:
        raise SpoofkitError(
            f"found no {_PROTOCOLS[versions[0]][0]} in or below {source}. Unpack the protocols beside the audio."
        )
    sets = []
    for name, pattern in zip(SETS, _PROTOCOLS[version], strict=True):
        folder_name = f"ASVspoof2017_{'V2_' if version == '2' else ''}{name}"
        folder = next(iter(find_all(source, folder_name + "/")), source / folder_name)
        if (folder / folder_name).is_dir():  # as some unpackers leave it
            folder /= folder_name
        corpus = f"asvspoof2017_v{version}"
        sets.append(protocol_set(name, corpus, find(source, pattern), LAYOUTS, in_folders([folder], ".wav"), options))
    return sets
