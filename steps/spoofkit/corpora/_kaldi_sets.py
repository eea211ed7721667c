"""A user's own Kaldi data directory as a set."""

import os
import shlex
from pathlib import Path

from spoofkit.base._errors import SpoofkitError, some
from spoofkit.corpora._corpus import CorpusSet
from spoofkit.kaldi._datadir import AudioSource, DataDir
from spoofkit.kaldi._specifiers import file_and_offset
from spoofkit.sheets._labels import BONAFIDE, SPOOF

SCRIPTS = ("wav.scp", "feats.scp")  # either makes a folder a data directory


def from_kaldi(name: str, folder: Path) -> CorpusSet:
    """Features that were made elsewhere come along, for a system with external features."""
    data, corpus_set = DataDir(folder), CorpusSet(name, "custom")
    if has_audio := data.has("wav.scp"):
        data.audio()  # every utterance must have some
        corpus_set.tables["wav.scp"] = {key: _absolute(entry, folder) for key, entry in data.table("wav.scp").items()}
    is_external = data.has("feats.scp") and not data.has("features.conf")
    if not has_audio or (is_external and data.table("feats.scp").keys() >= set(data.utterances)):
        entries = (_absolute(entry, folder) for entry in data.column("feats.scp"))
        corpus_set.tables["feats.scp"] = dict(zip(data.utterances, entries, strict=True))
    listing = ("segments" if data.has("segments") else "wav.scp") if has_audio else "feats.scp"
    corpus_set.places = dict.fromkeys(corpus_set.recordings, f"{folder}/{SCRIPTS[not has_audio]}")
    for table in data.table_names():
        if table == listing == "segments" or (table.startswith("utt2") and table not in ("utt2num_frames", "utt2dur")):
            corpus_set.tables[table] = dict(zip(data.utterances, data.column(table), strict=True))
    if unlisted := sorted(data.table(listing).keys() - set(data.utterances)):
        raise SpoofkitError(
            f"{folder}/utt2spk has no line for {some(unlisted)}. Add them, or run utils/fix_data_dir.sh."
        )
    if data.has("utt2label"):
        labels = [BONAFIDE if genuine else SPOOF for genuine in data.is_bonafide()]
        corpus_set.tables["utt2label"] = dict(zip(data.utterances, labels, strict=True))
    if data.talkers() != data.utterances:
        corpus_set.tables["utt2talker"] = dict(zip(data.utterances, data.talkers(), strict=True))
    corpus_set.tables["utt2spk"] = {utterance: utterance for utterance in data.utterances}
    return corpus_set


def _absolute(entry: str, folder: Path) -> str:
    """Kaldi's entries are relative to the current folder, and jobs run in another."""
    source = AudioSource.from_wav_scp(entry)
    if source.is_command:
        return source._replace(location=f"cd {shlex.quote(os.getcwd())} && {source.location}").as_wav_scp()
    candidates = [base / source.location for base in (Path.cwd(), folder, *folder.parents[:2])]
    return source._replace(location=str(next(filter(_exists, candidates), candidates[0]))).as_wav_scp()


def _exists(entry: Path) -> bool:
    place = str(entry).rpartition("[")[0] if str(entry).endswith("]") else str(entry)  # a range of a matrix
    return os.path.isfile(entry) or os.path.isfile(file_and_offset(place)[0])
