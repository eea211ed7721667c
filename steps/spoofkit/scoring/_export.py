"""Scores in the forms that the challenges' scoring packages read."""

from spoofkit.scoring._trials import Key, Scores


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
