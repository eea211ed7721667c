"""A user's own Kaldi data directory as a set."""

import os
import shlex
from pathlib import Path

from spoofkit.base._errors import SpoofkitError, some
from spoofkit.corpora._corpus import CorpusSet
from spoofkit.kaldi._datadir import AudioSource, DataDir
from spoofkit.kaldi._specifiers import file_and_offset
from spoofkit.sheets._labels import BONAFIDE, SPOOF


def from_kaldi(name: str, folder: Path) -> CorpusSet:
    data = DataDir(folder)
    data.audio()  # every utterance must have some
    corpus_set = CorpusSet(name, "custom", places=dict.fromkeys(data.table("wav.scp"), f"{folder}/wav.scp"))
    for table in data.table_names():
        if table == "segments" or (table.startswith("utt2") and table not in ("utt2num_frames", "utt2dur")):
            corpus_set.tables[table] = dict(zip(data.utterances, data.column(table), strict=True))
    if unlisted := sorted(data.table("segments" if data.has("segments") else "wav.scp").keys() - set(data.utterances)):
        raise SpoofkitError(
            f"{folder}/utt2spk has no line for {some(unlisted)}. Add them, or run utils/fix_data_dir.sh."
        )
    if data.has("utt2label"):
        labels = [BONAFIDE if genuine else SPOOF for genuine in data.is_bonafide()]
        corpus_set.tables["utt2label"] = dict(zip(data.utterances, labels, strict=True))
    if data.talkers() != data.utterances:
        corpus_set.tables["utt2talker"] = dict(zip(data.utterances, data.talkers(), strict=True))
    corpus_set.tables["utt2spk"] = {utterance: utterance for utterance in data.utterances}
    for recording, entry in data.table("wav.scp").items():
        # Kaldi's entries are relative to the current folder, and jobs run in another.
        source = AudioSource.from_wav_scp(entry)
        if source.is_command:
            location = f"cd {shlex.quote(os.getcwd())} && {source.location}"
        else:
            candidates = [base / source.location for base in (Path.cwd(), folder, *folder.parents[:2])]
            location = str(next(filter(_exists, candidates), candidates[0]))
        corpus_set.tables["wav.scp"][recording] = source._replace(location=location).as_wav_scp()
    return corpus_set


def _exists(entry: Path) -> bool:
    return os.path.isfile(file_and_offset(str(entry))[0])
