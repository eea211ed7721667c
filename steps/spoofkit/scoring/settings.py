"""Options for reading trials and for fusion."""

from dataclasses import dataclass

from spoofkit.base.options import option
from spoofkit.sheets.sheets import SheetOptions

AND_METHOD = "all"  # the --method of an AND fusion


@dataclass(frozen=True)
class TrialOptions(SheetOptions):
    HEADINGS = {"score_column": "Reading scores and keys"}

    score_column: str = option("", "the scores' column, by heading or by number from 1; A,B for two logits")
    bonafide_logit: int = option(
        0, "where a trial has two logits: 1 or 2, for that of bona fide speech", least=0, most=2
    )
    decision_column: str = option(
        "", "where the score is the confidence in a decision: that decision's column, or none"
    )
    id_column: str = option("", "the ids' column in the score file, likewise")
    key_id_column: str = option("", "the ids' column in the key, likewise")
    subset: str = option(
        "", "for ASVspoof 2021 keys: eval (the default), progress, hidden, hidden1_PA, hidden2_PA or all"
    )
    ignore_extra: bool = option(False, "allow scores of trials that the key does not list")


@dataclass(frozen=True)
class ScoreFileOptions(TrialOptions):
    higher_is_spoof: bool = option(False, "higher scores mean spoof")


@dataclass(frozen=True)
class ExternalScoreOptions(ScoreFileOptions):
    seed: int = option(1, "the seed of the training that gave these scores", least=0, most=2**32 - 1)
    frame_shift: float = option(0.0, "the files hold a score for each frame, one every so many seconds", least=0)


@dataclass(frozen=True)
class FusionSettings:
    HEADINGS = {"method": "Fusing"}

    method: str = option(
        "logistic",
        "Lai's and STC's, Chen's, or the AReLU paper's; with all, a recording must pass every system",
        choices=("logistic", "weighted", "average", AND_METHOD),
    )
    regularisation: float = option(1.0, "logistic: strength of the penalty on the weights; 0 is none", least=0)
    prior: float = option(0.5, "logistic: the weight of the bona fide class in the fit", least=0.001, most=0.999)
