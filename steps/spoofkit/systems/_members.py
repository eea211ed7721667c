"""How each member of a fusion enters it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spoofkit.systems._config import MemberSettings
from spoofkit.systems._store import system_of


class Role(NamedTuple):
    is_raw: bool  # its score is taken before calibration
    ceiling: float
    weight: float

    def entering(self, scores: np.ndarray) -> np.ndarray:
        return np.minimum(scores, self.ceiling)


def roles(settings: MemberSettings, folder_names: Sequence[str]) -> list[Role]:
    """A veto knows attacks that dev lacks, so dev cannot calibrate it, and its approval says nothing of the others."""
    vetoes, names = settings.vetoes.split("+"), map(system_of, folder_names)
    return [
        Role(
            settings.raw_scores or name in vetoes, 0.0 if name in vetoes else np.inf, settings.weight_of.get(name, 1.0)
        )
        for name in names
    ]
