"""Bootstrap intervals for the EER."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from spoofkit.base.streams import split_into_batches

ENOUGH_SPEAKERS = 10
_TAIL = 0.025


class Resamples:
    """One seeded set of resamples of the trials. All systems share it, which makes their comparison paired."""

    def __init__(
        self, in_class: np.ndarray, speakers: Sequence[str] = (), resamples: int = 1000, seed: int = 0
    ) -> None:
        """`in_class`, (2, trials), tells which trials hold bona fide speech, and which hold spoofed speech."""
        trials = in_class.shape[1]
        names, units = np.unique(np.asarray(speakers), return_inverse=True)
        in_each_class = min(len(np.unique(units[side])) for side in in_class) if len(names) else 0
        self.by_speaker = in_each_class >= ENOUGH_SPEAKERS and len(names) < trials
        self.units = units if self.by_speaker else np.arange(trials)  # the number of each trial's own
        self.unit_count = count = int(self.units.max()) + 1
        sizes = np.array([np.bincount(self.units[side], minlength=count) for side in in_class])
        rng = np.random.default_rng(seed)
        self._draws: list[tuple[np.ndarray, np.ndarray]] = []
        while len(self._draws) < resamples:
            times = np.bincount(rng.integers(count, size=count), minlength=count)
            if (class_sizes := sizes @ times).all():
                self._draws.append((times.astype(np.uint8), class_sizes))
        # Percentile intervals from few units are too narrow; Hesterberg's expansion widens them as Student's t does.
        spare = count - 1
        self._tail = float(special.ndtr(np.sqrt(count / spare) * special.stdtrit(spare, _TAIL))) if spare else 0.0

    def times(self, at_once: int) -> Iterator[np.ndarray]:
        """Yield how often each unit is drawn, (resamples, units), for some resamples at a time."""
        for draws in split_into_batches(self._draws, at_once):
            yield np.array([times for times, _ in draws], np.float64)

    def percentiles(self, values: np.ndarray) -> tuple[float, float]:
        low, high = np.quantile(values, [self._tail, 1 - self._tail])
        return float(low), float(high)

    def interval(self, eers: np.ndarray) -> tuple[float, float]:
        """95 %. With no errors every resample says 0, so the top is at least what zero errors in n trials allow."""
        low, high = self.percentiles(eers)
        return low, max(high, 1 - _TAIL ** (1 / len(self.units)))


class Bootstrap(Resamples):
    """Resamples of trials that are each of one class."""

    def __init__(
        self, is_bonafide: np.ndarray, speakers: Sequence[str] = (), resamples: int = 1000, seed: int = 0
    ) -> None:
        super().__init__(np.array([is_bonafide, ~is_bonafide]), speakers, resamples, seed)
        self._is_bonafide = is_bonafide

    def eers(self, scores: np.ndarray) -> np.ndarray:
        """Return the EER of each resample, (resamples,), for scores, (trials,)."""
        order = np.lexsort((~self._is_bonafide, scores))
        genuine = self._is_bonafide[order]
        # The rates cross at a bona fide trial's step or between two; only the spoofs below each one matter.
        spoofs_below = np.cumsum(~genuine)[genuine]
        bonafide_units = self.units[order][genuine]
        spoof_units = self.units[order][~genuine]
        result = np.empty(len(self._draws))
        rejected = np.zeros(len(spoof_units) + 1, np.int32)
        for index, (times, (bonafide_count, spoof_count)) in enumerate(self._draws):
            np.cumsum(times[spoof_units], dtype=np.int32, out=rejected[1:])
            false_alarms = 1 - rejected[spoofs_below] / spoof_count
            misses = np.cumsum(times[bonafide_units], dtype=np.int32) / bonafide_count
            step = int(np.argmax(misses >= false_alarms))
            result[index] = max(false_alarms[step], misses[step - 1] if step else 0.0)
        return result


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
