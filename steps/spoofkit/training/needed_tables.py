"""The utt2* tables that a user's loss needs. No torch here, since planning checks them."""

from collections.abc import Sequence
from pathlib import Path

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.plugins import read_class_constant
from spoofkit.corpora.pooling import SOURCES
from spoofkit.kaldi.datadir import DataDir
from spoofkit.models.config import Config

ATTACK = "attack"
SPEAKER = "speaker"
POOLED_FROM = "corpus"


def needs_of(config: Config) -> list[str]:
    """Return the loss's `needs` as its file spells them. If they are computed, only training can tell."""
    path = config.plugin_files.get("loss")
    needs = read_class_constant(path, "needs") if path else None
    return [name for name in needs if isinstance(name, str)] if isinstance(needs, tuple | list) else []


def table_of(need: str, folder: Path) -> str:
    if need == POOLED_FROM and (folder / SOURCES).is_file():
        return SOURCES
    return "utt2talker" if need == SPEAKER else f"utt2{need}"


def check_needed_tables(data: DataDir, needs: Sequence[str]) -> None:
    for need in needs:
        table = table_of(need, data.path)
        if need == SPEAKER:
            _check_speakers(data)
        elif need == ATTACK and all(data.is_bonafide()):
            continue
        elif need == POOLED_FROM and not data.has(table):
            raise SpoofkitError(
                f"the loss needs each utterance's corpus, but {data.path} is one. Pool more with --train-sets."
            )
        elif not data.has(table):
            raise SpoofkitError(f"the loss needs the {need}s, but {data.path} has no {table}. Add that table.")


def _check_speakers(data: DataDir) -> None:
    """An utterance without a speaker would stand for one of its own, so every pooled set must name them."""
    set_names = data.column(SOURCES) if data.has(SOURCES) else [""] * len(data.utterances)
    rows = zip(set_names, data.utterances, data.talkers(), strict=True)
    with_speakers = {set_name for set_name, utterance, speaker in rows if speaker != utterance}
    for set_name in sorted(set(set_names) - with_speakers):
        place = f"the set {set_name} in {data.path}" if set_name else data.path
        raise SpoofkitError(f"the loss needs the speakers, but {place} names none. Add an utt2talker.")
