"""What a caller asks of a detector. No NumPy here, since `import spoofkit` does not wait for it."""

import math
from dataclasses import dataclass
from numbers import Integral, Real

from spoofkit.base.errors import SpoofkitError, safe_repr

# The windows that a long recording is judged by, and that a scan shows unless it is asked for others.
WINDOW_SECONDS = 4.0
HOP_SECONDS = 2.0
MIN_HOP_SECONDS = 0.01


@dataclass(frozen=True)
class Request:
    prior: float = 0.5
    threshold: float | None = None
    channel: int | None = None

    def __post_init__(self) -> None:
        if not (isinstance(self.prior, Real) and 0 < self.prior < 1):
            hint = " Give a sample rate as rate=." if isinstance(self.prior, Real) and self.prior > 1000 else ""
            raise SpoofkitError(f"the prior must be between 0 and 1, not {safe_repr(self.prior)}.{hint}")
        if self.threshold is not None and not (isinstance(self.threshold, Real) and math.isfinite(self.threshold)):
            raise SpoofkitError(f"the threshold must be a finite number, not {safe_repr(self.threshold)}.")
        if self.channel is not None and not (isinstance(self.channel, Integral) and self.channel >= 0):
            raise SpoofkitError(f"the channel must be a number from 0, not {safe_repr(self.channel)}. Name one.")
