"""The form in which each member's score enters a linear fusion."""

from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from spoofkit.models.config import MemberSettings
from spoofkit.models.model_dir import ModelDir, system_of


class FusionInput(NamedTuple):
    """A member enters with its raw score, or with its calibrated one before the soft clipping."""

    is_raw: bool
    ceiling: float
    weight: float  # in an average

    def from_raw_scores(self, member: ModelDir, raw_scores: np.ndarray) -> np.ndarray:
        """Convert scores that the member has just computed, (utterances,)."""
        calibration = None if self.is_raw else member.calibration
        return np.minimum(calibration.linear(raw_scores) if calibration else raw_scores, self.ceiling)

    def score_file(self, member: ModelDir, set_name: str) -> Path:
        return member.score_file(set_name, self.is_raw)

    def from_score_file(self, member: ModelDir, scores: np.ndarray) -> np.ndarray:
        """Convert the scores in `score_file`, (utterances,), to the same values."""
        calibration = None if self.is_raw else member.calibration
        if calibration:
            scores = np.array([calibration.undo_soft_clip(score) for score in scores.tolist()])
        return np.minimum(scores, self.ceiling)


def fusion_inputs(settings: MemberSettings, member_names: Sequence[str]) -> list[FusionInput]:
    """Return how each member enters.

    A veto knows attacks that dev lacks, so dev cannot calibrate it. Its approval says nothing of the other attacks, so
    its score counts only below 0.
    """
    inputs = []
    for system in map(system_of, member_names):
        is_veto = system in settings.vetoes.split("+")
        inputs.append(
            FusionInput(
                is_raw=settings.raw_scores or is_veto,
                ceiling=0.0 if is_veto else np.inf,
                weight=settings.weight_of.get(system, 1.0),
            )
        )
    return inputs
