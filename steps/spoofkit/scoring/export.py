"""Scores in the forms that the challenges' scoring packages read."""

from pathlib import Path

from spoofkit.base.console import log
from spoofkit.base.errors import summarise_list
from spoofkit.corpora.protocols import OFFICIAL_ID
from spoofkit.scoring.matching import rekey_scores
from spoofkit.scoring.settings import TrialOptions
from spoofkit.scoring.trials import Key, Scores, ids_in, is_data_dir


def with_corpus_ids(scores: Scores, key: str, options: TrialOptions) -> Scores:
    """Without the folders that stage 0 put in front. A data directory has those too, and is matched as it is."""
    if key and is_data_dir(Path(key)):
        return scores
    names = [name.rpartition("-")[2] for name in scores]
    ids = ids_in(Path(key), options, scores) if key else list(filter(OFFICIAL_ID.fullmatch, names))
    spelled = rekey_scores([name for name in ids if len(name.split()) == 1], scores)
    if key and (strange := sorted(spelled.keys() - ids)):
        log.warning(
            f"{key} does not list {len(strange)} of the scored ids, which stay as they are: {summarise_list(strange)}"
        )
    elif not key and all("-" in name for name in spelled):
        log.info("if stage 0 put folders in front of these ids, give the corpus's own list as --key to take them off")
    return spelled


def for_2019(scores: Scores, key: Key, source: object) -> str:
    attacks = key.conditions.get("attack", ["-"] * len(key.ids))
    rows = zip(key.ids, attacks, key.is_bonafide, key.align(scores, source).tolist(), strict=True)
    return "".join(
        f"{name} {attack} {'bonafide' if genuine else 'spoof'} {score!r}\n" for name, attack, genuine, score in rows
    )


def for_2021(scores: Scores) -> str:
    return "".join(f"{name} {score!r}\n" for name, score in scores.items())


def for_asvspoof5(scores: Scores) -> str:
    return "filename\tcm-score\n" + "".join(f"{name}\t{score!r}\n" for name, score in scores.items())


def asvspoof5_key(key: Key) -> str:
    labels = ("bonafide" if genuine else "spoof" for genuine in key.is_bonafide)
    return "filename\tcm-label\n" + "".join(f"{name}\t{label}\n" for name, label in zip(key.ids, labels, strict=True))
