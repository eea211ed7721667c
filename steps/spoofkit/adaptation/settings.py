"""Options of adapting."""

from dataclasses import dataclass

from spoofkit.base.errors import SpoofkitError
from spoofkit.base.options import option

DEFAULT_REJECT_SHARE = 0.05


@dataclass(frozen=True)
class AdaptSettings:
    learn: str = option(
        "auto",
        "learn a correction to the score; auto keeps it if cross-validation shows a gain",
        choices=("auto", "true", "false"),
    )
    reject_share: float | None = option(
        None,
        "the target BPCER (FRR): the share of bona fide speech to reject; without spoofs, 0.05",
        least=1e-4,
        most=0.5,
    )
    accept_share: float | None = option(
        None, "or the cap on the APCER (FAR): the largest share of spoofs to accept", least=1e-4, most=0.5
    )
    keep_share: bool = option(True, "without either share, an adapted model keeps the one that it was adapted for")
    force: bool = option(False, "write the model even if it is worse than the original, or always inconclusive")

    @property
    def has_target(self) -> bool:
        return bool(self.reject_share or self.accept_share)

    def __post_init__(self) -> None:
        if self.reject_share and self.accept_share:
            raise SpoofkitError("one threshold cannot meet both --reject-share and --accept-share. Give one.")
