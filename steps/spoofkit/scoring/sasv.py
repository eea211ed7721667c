"""Spoofing-aware speaker verification, as in ASVspoof 5's track 2. A trial is a claimed speaker and an utterance."""

from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spoofkit.base.console import log
from spoofkit.base.errors import SpoofkitError, summarise_list
from spoofkit.base.files import write_text
from spoofkit.corpora.protocols import ASV_KINDS, asv_kinds, official_columns
from spoofkit.scoring.calibration import fit_logistic, safe_std
from spoofkit.scoring.metrics import FALSE_ALARM_WEIGHTS, lowest_adcf
from spoofkit.scoring.score_cells import column_of_scores
from spoofkit.scoring.settings import TrialOptions
from spoofkit.scoring.trials import Key, Scores, read_scores, scores_of
from spoofkit.sheets.files import is_number
from spoofkit.sheets.labels import SPOOF, bare_id
from spoofkit.sheets.sheets import ID_HEADINGS, PATH_HEADINGS, Sheet, read_sheet

Trial = tuple[str, str]
_SPEAKER_HEADINGS = ("spk", "speaker", "spkid", "speakerid", "enroll", "enrol", "enrollment", "enrolment", "model")


def _trials(sheet: Sheet, id_column: str = "", flag: str = "--id-column") -> list[Trial]:
    """Without headings, the speaker comes first and the utterance second."""
    utterances = sheet.named(id_column, flag) if id_column else sheet.find_heading((*ID_HEADINGS, *PATH_HEADINGS))
    utterances = 1 if utterances is None else utterances
    if (speakers := sheet.find_heading(_SPEAKER_HEADINGS)) is None:
        speakers = int(utterances == 0)
    if sheet.width < 3:
        raise SpoofkitError(f"{sheet.path} needs a speaker, an utterance and a value on each line. Add the first.")
    trials = list(zip(sheet.column(speakers), map(bare_id, sheet.column(utterances)), strict=True))
    if len(set(trials)) < len(trials):
        repeated = next(trial for trial, count in Counter(trials).items() if count > 1)
        row = trials.index(repeated, trials.index(repeated) + 1)
        raise SpoofkitError(f"{sheet.place(row)} repeats the trial {' '.join(repeated)}. Keep one line for each.")
    return trials


def _named(trials: Collection[Trial]) -> str:
    return summarise_list([" ".join(trial) for trial in trials])


def trial_scores(sheet: Sheet, options: TrialOptions, heading: str) -> dict[Trial, float]:
    trials = _trials(sheet, options.id_column)
    numeric = [n for n in sheet.columns_matching(is_number) if n > 1 or sheet.headings]
    column = (
        sheet.named(options.score_column, "--score-column")
        if options.score_column
        else sheet.find_heading([heading, "score"])
    )
    if column is None and len(numeric) != 1:
        raise SpoofkitError(f"cannot tell which column of {sheet.path} holds the score. Say which with --score-column.")
    return dict(zip(trials, column_of_scores(sheet, numeric[0] if column is None else column, 1).tolist(), strict=True))


class SasvKey(NamedTuple):
    source: Path
    trials: list[Trial]
    kinds: np.ndarray
    attacks: list[str]

    @classmethod
    def of(cls, sheet: Sheet, options: TrialOptions) -> "SasvKey | None":
        """None unless it has both target and non-target trials, or the official heading."""
        spelled = [n for n in sheet.columns_matching(lambda cell: cell.lower() in ASV_KINDS) if sheet.width > 2]
        column = next(
            (n for n in spelled if "nontarget" in map(str.lower, sheet.column(n))), sheet.find_heading(["asvlabel"])
        )
        if column is None or options.all_labels:
            return None
        attack = official_columns(sheet, [column]).get("attack")
        trials = _trials(sheet, options.key_id_column, "--key-id-column")
        attacks = [] if attack is None else sheet.column(attack)
        return cls(sheet.path, trials, np.array(asv_kinds(sheet, column)), attacks)

    def aligned(self, scores: dict[Trial, float], source: Path, ignore_extra: bool) -> np.ndarray:
        if missing := [trial for trial in self.trials if trial not in scores]:
            raise SpoofkitError(
                f"{source} has no score for {len(missing)} of the {len(self.trials)} trials in {self.source}: "
                f"{_named(missing)}. Score them, or give the key that belongs to these scores."
            )
        if len(scores) > len(self.trials) and not ignore_extra:
            raise SpoofkitError(
                f"{source} has scores for {_named(sorted(scores.keys() - set(self.trials)))}, which {self.source} does "
                "not list. Give the right key, or pass --ignore-extra."
            )
        return np.array([scores[trial] for trial in self.trials])

    def min_adcf(self, scores: np.ndarray) -> float:
        if absent := [kind for kind in ASV_KINDS if kind not in self.kinds]:
            raise SpoofkitError(f"{self.source} has no {absent[0]} trials. The a-DCF needs all three kinds.")
        return lowest_adcf(*(scores[self.kinds == kind] for kind in ASV_KINDS))

    def of_utterances(self) -> Key:
        """For a countermeasure, to which a non-target trial is bona fide speech. Each utterance counts once."""
        rows = {utterance: row for row, (_, utterance) in enumerate(self.trials)}
        conditions = {"attack": [self.attacks[row] for row in rows.values()]} if self.attacks else {}
        words = "the figures of the countermeasure count non-target trials as bona fide, and each utterance once."
        return Key(self.source, list(rows), self.kinds[list(rows.values())] != SPOOF, conditions, warnings=(words,))


def countermeasure_scores(sheet: Sheet, options: TrialOptions) -> Scores:
    """Those of a track 2 file, which may leave them out."""
    if (column := sheet.find_heading(["cmscore"])) is None or set(sheet.column(column)) == {"-"}:
        return {}
    utterances = (utterance for _, utterance in _trials(sheet, options.id_column))
    return dict(zip(utterances, column_of_scores(sheet, column, 1).tolist(), strict=True))


def join_scores(
    key_path: Path, dev: Sequence[Path], other_sets: Sequence[Sequence[Path]], options: TrialOptions
) -> None:
    """`dev` is a file of verification scores and one of a countermeasure's; each additional set also has its output.

    The score is the log-likelihood ratio of a target against non-targets and spoofs, mixed as the a-DCF weighs them.
    A sum would let a good score of one system make up for a bad one of the other.
    """

    def read(asv: Path, cm: Path) -> tuple[dict[Trial, float], dict[Trial, float]]:
        verified = trial_scores(read_sheet(asv, options.encoding), options, "asvscore")
        by_utterance = read_scores(cm, TrialOptions(encoding=options.encoding))
        cm_scores = scores_of([utterance for _, utterance in verified], by_utterance, cm, asv, ignore_extra=True)
        return verified, dict(zip(verified, cm_scores.tolist(), strict=True))

    if not (key := SasvKey.of(read_sheet(key_path, options.encoding), options)):
        raise SpoofkitError(f"{key_path} does not say which trials are target, nontarget or spoof. Give a track 2 key.")
    table = np.column_stack([key.aligned(scores, dev[0], options.ignore_extra) for scores in read(*dev)])
    alone = [key.min_adcf(column) for column in table.T]
    mean = table.mean(axis=0)
    deviation = safe_std(table)
    fits = []
    for kind, used in (("nontarget", [1, 0]), (SPOOF, [1, 1])):  # a countermeasure says nothing of who spoke
        among = np.isin(key.kinds, ["target", kind])
        fits.append(fit_logistic((table[among] - mean) / deviation * used, key.kinds[among] == "target"))

    def joined(scores: np.ndarray) -> np.ndarray:
        ratios = np.column_stack([(scores - mean) / deviation @ weights + bias for weights, bias in fits])
        return -np.logaddexp.reduce(np.log(FALSE_ALARM_WEIGHTS / FALSE_ALARM_WEIGHTS.sum()) - ratios, axis=1)

    log.info(f"dev min a-DCF {key.min_adcf(joined(table)):.4f}; verification alone {alone[0]:.4f}, ours {alone[1]:.4f}")
    for asv, cm, output in other_sets:
        verified, countered = read(asv, cm)
        scores = joined(np.array([list(verified.values()), list(countered.values())]).T).tolist()
        lines = ["spk\tfilename\tcm-score\tasv-score\tsasv-score\n"]
        for trial, score in zip(verified, scores, strict=True):
            lines.append("\t".join([*trial, *map(repr, (countered[trial], verified[trial], score))]) + "\n")
        write_text(output, "".join(lines))
