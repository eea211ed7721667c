"""The error rates of the speaker verification system that the t-DCF sets a countermeasure beside."""

from pathlib import Path

import numpy as np

from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.corpora.protocols import ASV_KINDS, read_asv_trials, task_of
from spoofkit.kaldi.datadir import NOT_APPLICABLE
from spoofkit.scoring.metrics import ASVSPOOF5_ASV_RATES, AsvRates
from spoofkit.scoring.score_cells import column_of_scores
from spoofkit.scoring.trials import Key

_COMPLETE_SET_SPOOFS = 20_000  # every complete set of 2019 has more, and one ASV trial for each


def asv_rates_for(key: Key, source: str, encoding: str = "") -> tuple[AsvRates, list[str]]:
    """`source` is a file, or `asvspoof5` for its fixed rates. Also returns a warning if they do not fit the key."""
    if source == "asvspoof5":
        task = task_of(key.ids[0])
        return ASVSPOOF5_ASV_RATES, _misfit(source, key, task and f"the key's trials are of the task {task}")
    trials = read_asv_trials(Path(source), encoding)
    scores = column_of_scores(trials.scores, trials.score_column, 0)
    kinds = np.array(trials.kinds)
    wanted = np.char.startswith(trials.subsets, key.subset) if key.subset and trials.subsets else True
    groups = [scores[(kinds == name) & wanted] for name in ASV_KINDS]
    if empty := [name for name, group in zip(ASV_KINDS, groups, strict=True) if not len(group)]:
        where = f" in the subset {key.subset}" if wanted is not True else ""
        raise SpoofkitError(f"{source} has no {empty[0]} trials{where}. The t-DCF needs target, nontarget and spoof.")

    asv_attacks = set(np.array(trials.sources)[kinds == "spoof"].tolist()) if trials.sources else set()
    key_attacks = set(key.conditions.get("attack", ())) - {NOT_APPLICABLE, "bonafide"}
    spoofs = int((~key.is_bonafide).sum())
    task = task_of(key.ids[0])
    evidence = ""
    if asv_attacks and key_attacks and not asv_attacks & key_attacks:
        evidence = f"its attacks ({summarise_list(sorted(asv_attacks))}) share nothing with "
        evidence += f"the key's ({summarise_list(sorted(key_attacks))})"
    elif task and (their_task := trials.task or _task_by_attacks(asv_attacks)) not in ("", task):
        evidence = f"they are of the task {their_task}, and the key's trials of {task}"
    elif not trials.subsets and spoofs > _COMPLETE_SET_SPOOFS and spoofs != len(groups[2]):
        evidence = f"they have {len(groups[2])} spoofs, and the key has {spoofs}"
    return AsvRates.of(*groups), _misfit(source, key, evidence)


def _task_by_attacks(attacks: set[str]) -> str:
    """2019 PA's are two letters, and LA's a letter and a number."""
    if not attacks:
        return ""
    return "PA" if all(map(str.isalpha, attacks)) else "LA"


def _misfit(source: str, key: Key, sign: str) -> list[str]:
    words = f"the ASV scores {source} do not fit {key.source}: {sign}. The t-DCF means nothing with another set's."
    return [words] if sign else []
