"""Bootstrap intervals for the EER."""

from collections.abc import Sequence

import numpy as np
from scipy import special

ENOUGH_SPEAKERS = 10
_TAIL = 0.025


class Bootstrap:
    """One seeded set of resamples of the trials. All systems share it, which makes their comparison paired."""

    def __init__(
        self, is_bonafide: np.ndarray, speakers: Sequence[str] = (), resamples: int = 1000, seed: int = 0
    ) -> None:
        self._is_bonafide = is_bonafide
        names, units = np.unique(np.asarray(speakers), return_inverse=True)
        in_each_class = min(len(np.unique(units[side])) for side in (is_bonafide, ~is_bonafide)) if len(names) else 0
        self.by_speaker = in_each_class >= ENOUGH_SPEAKERS and len(names) < len(is_bonafide)
        self._units = units if self.by_speaker else np.arange(len(is_bonafide))
        self.unit_count = count = int(self._units.max()) + 1
        self._sizes = np.array(
            [np.bincount(self._units[side], minlength=count) for side in (is_bonafide, ~is_bonafide)]
        )
        rng = np.random.default_rng(seed)
        self._draws: list[tuple[np.ndarray, np.ndarray]] = []
        while len(self._draws) < resamples:
            times = np.bincount(rng.integers(count, size=count), minlength=count)
            if (class_sizes := self._sizes @ times).all():
                self._draws.append((times.astype(np.uint8), class_sizes))
        # Percentile intervals from few units are too narrow; Hesterberg's expansion widens them as Student's t does.
        self._tail = float(special.ndtr(np.sqrt(count / (count - 1)) * special.stdtrit(count - 1, _TAIL)))

    def eers(self, scores: np.ndarray) -> np.ndarray:
        """Return the EER of each resample, (resamples,), for scores, (trials,)."""
        order = np.lexsort((~self._is_bonafide, scores))
        genuine = self._is_bonafide[order]
        # The rates cross at a bona fide trial's step or between two; only the spoofs below each one matter.
        spoofs_below = np.cumsum(~genuine)[genuine]
        bonafide_units = self._units[order][genuine]
        spoof_units = self._units[order][~genuine]
        result = np.empty(len(self._draws))
        rejected = np.zeros(len(spoof_units) + 1, np.int32)
        for index, (times, (bonafide_count, spoof_count)) in enumerate(self._draws):
            np.cumsum(times[spoof_units], dtype=np.int32, out=rejected[1:])
            false_alarms = 1 - rejected[spoofs_below] / spoof_count
            misses = np.cumsum(times[bonafide_units], dtype=np.int32) / bonafide_count
            step = int(np.argmax(misses >= false_alarms))
            result[index] = max(false_alarms[step], misses[step - 1] if step else 0.0)
        return result

    def percentiles(self, values: np.ndarray) -> tuple[float, float]:
        low, high = np.quantile(values, [self._tail, 1 - self._tail])
        return float(low), float(high)

    def interval(self, eers: np.ndarray) -> tuple[float, float]:
        """95 %. With no errors every resample says 0, so the top is at least what zero errors in n trials allow."""
        low, high = self.percentiles(eers)
        return low, max(high, 1 - _TAIL ** (1 / len(self._is_bonafide)))


def rate_interval(is_error: np.ndarray, groups: np.ndarray) -> tuple[float, float]:
    """95 %, for trials that come in groups such as speakers: Clopper and Pearson's, on as many independent trials as
    they are worth (Korn and Graubard 1998). One group says nothing of another."""
    codes = np.unique(groups, return_inverse=True)[1]
    count = len(is_error)
    rate = float(is_error.mean())
    if (units := int(codes.max()) + 1) < 2:
        return 0.0, 1.0
    variance = np.square(np.bincount(codes, is_error - rate) / count).sum() * units / (units - 1)
    worth = min(count, rate * (1 - rate) / variance) if variance > 1e-12 else count
    worth *= (special.stdtrit(count - 1, _TAIL) / special.stdtrit(units - 1, _TAIL)) ** 2
    errors = rate * worth
    low = special.betaincinv(errors, worth - errors + 1, _TAIL) if rate > 0 else 0.0
    return float(low), float(special.betaincinv(errors + 1, worth - errors, 1 - _TAIL) if rate < 1 else 1.0)
