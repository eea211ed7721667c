"""The ASVspoof metrics, with the official programs' conventions. Higher scores mean bona fide; rates are fractions."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from spoofkit.base.errors import SpoofkitError

_SPOOF_PRIOR = 0.05
_TARGET_PRIOR = (1 - _SPOOF_PRIOR) * 0.99
_NONTARGET_PRIOR = (1 - _SPOOF_PRIOR) * 0.01
_FALSE_ALARM_COST = 10.0  # a miss costs 1
FALSE_ALARM_WEIGHTS = _FALSE_ALARM_COST * np.array([_NONTARGET_PRIOR, _SPOOF_PRIOR])
_BETA = (1 - _SPOOF_PRIOR) / (_SPOOF_PRIOR * _FALSE_ALARM_COST)


class DetCurve(NamedTuple):
    """The error rates as the trials are rejected one by one, lowest score first."""

    misses: np.ndarray
    false_alarms: np.ndarray
    thresholds: np.ndarray

    @classmethod
    def of(cls, positives: np.ndarray, negatives: np.ndarray) -> "DetCurve":
        scores = np.concatenate([positives, negatives]).astype(np.float64)
        order = np.argsort(scores, kind="stable")  # among equal scores positives come first, as officially
        missed = np.concatenate([[0], np.cumsum(order < len(positives))])
        accepted = len(negatives) - (np.arange(len(missed)) - missed)
        thresholds = np.concatenate([[scores[order[0]] - 0.001], scores[order]])
        return cls(missed / len(positives), accepted / len(negatives), thresholds)

    @property
    def _eer_index(self) -> int:
        return int(np.argmin(np.abs(self.misses - self.false_alarms)))

    @property
    def eer(self) -> float:
        index = self._eer_index
        return float(self.misses[index] + self.false_alarms[index]) / 2

    @property
    def eer_threshold(self) -> float:
        return float(self.thresholds[self._eer_index])

    @property
    def decision_threshold(self) -> float:
        """Halfway between the scores on both sides of the EER, so that it falls in the gap of separable classes."""
        return float(self.thresholds[self._eer_index :][:2].mean())

    @property
    def eer_without_ties(self) -> float:
        """The EER over only those points that a real threshold can reach."""
        reachable = np.append(self.thresholds[:-1] != self.thresholds[1:], True)
        return DetCurve(self.misses[reachable], self.false_alarms[reachable], self.thresholds[reachable]).eer

    @property
    def eer_rocch(self) -> float:
        """Where the convex hull of the curve meets the diagonal (BOSARIS; ASVspoof 2017)."""
        falls = np.diff(self.false_alarms) < 0
        corners = np.flatnonzero(np.concatenate([[True], falls[:-1] & ~falls[1:], [True]]))
        hull: list[tuple[float, float]] = []
        for miss, alarm in zip(self.misses[corners].tolist(), self.false_alarms[corners].tolist(), strict=True):
            while len(hull) > 1:
                (m1, f1), (m2, f2) = hull[-2:]
                if (m2 - m1) * (alarm - f1) > (f2 - f1) * (miss - m1):
                    break
                hull.pop()
            hull.append((miss, alarm))
        crossing = next(index for index, (miss, alarm) in enumerate(hull) if miss >= alarm)
        (m1, f1), (m2, f2) = hull[crossing - 1 : crossing + 1]
        return (m2 * f1 - m1 * f2) / ((m2 - m1) + (f1 - f2))

    def lowest_cost(self, miss_weight: float, false_alarm_weight: float) -> float:
        return float(np.min(miss_weight * self.misses + false_alarm_weight * self.false_alarms))


def eer(scores: np.ndarray, is_bonafide: np.ndarray) -> float:
    """Return the EER of scores, (trials,), as a fraction."""
    return DetCurve.of(scores[is_bonafide], scores[~is_bonafide]).eer


def lowest_adcf(target: np.ndarray, nontarget: np.ndarray, spoof: np.ndarray) -> float:
    """Among equal scores, targets are rejected first and spoofs last, as officially."""
    counts = [len(target), len(nontarget), len(spoof)]
    kinds = np.repeat(np.arange(3), counts)
    ranked = kinds[np.argsort(np.concatenate([target, nontarget, spoof]), kind="stable")]
    missed, *rejected = (np.append(0, np.cumsum(ranked == kind)) / count for kind, count in enumerate(counts))
    costs = _TARGET_PRIOR * missed + FALSE_ALARM_WEIGHTS @ (1 - np.array(rejected))
    return float(costs.min() / min(_TARGET_PRIOR, FALSE_ALARM_WEIGHTS.sum()))


class AsvRates(NamedTuple):
    miss: float
    false_alarm: float
    spoof_false_alarm: float

    @classmethod
    def of(cls, target: np.ndarray, nontarget: np.ndarray, spoof: np.ndarray) -> "AsvRates":
        # A score equal to the threshold is accepted here but rejected on the curve. That is the official quirk.
        threshold = DetCurve.of(target, nontarget).eer_threshold
        return cls(
            *(float(np.mean(flags)) for flags in (target < threshold, nontarget >= threshold, spoof >= threshold))
        )


ASVSPOOF5_ASV_RATES = AsvRates(0.01880141010575793, 0.01881016557566423, 0.4607082907604729)


@dataclass
class Trials:
    """The scores of both classes, and the rates of a speaker verification system if they are known."""

    bonafide: np.ndarray
    spoof: np.ndarray
    asv: AsvRates | None = None

    @cached_property
    def curve(self) -> DetCurve:
        return DetCurve.of(self.bonafide, self.spoof)

    def eer(self) -> float:
        return self.curve.eer

    def eer_rocch(self) -> float:
        return self.curve.eer_rocch

    def min_dcf(self) -> float:
        return self.curve.lowest_cost(_BETA, 1.0)

    def act_dcf(self) -> float:
        threshold = -np.log(_BETA)
        return float(_BETA * np.mean(self.bonafide < threshold) + np.mean(self.spoof >= threshold))

    def cllr(self) -> float:
        """Finite where the official formula overflows, and equal to it elsewhere."""
        return float((np.logaddexp(0, -self.bonafide).mean() + np.logaddexp(0, self.spoof).mean()) / (2 * np.log(2)))

    def min_tdcf_2019(self) -> float | None:
        return self.min_tdcf(self.asv)[0] if self.asv else None

    def min_tdcf_2021(self) -> float | None:
        return self.min_tdcf(self.asv)[1] if self.asv else None

    def min_tdcf(self, asv: AsvRates) -> tuple[float, float]:
        """The 2019 (legacy) and the 2021 (revised) minimum tandem detection cost."""
        if np.count_nonzero(np.diff(self.curve.thresholds[1:])) < 2:
            raise SpoofkitError(
                "the t-DCF needs scores with at least three distinct values. Give scores, not decisions."
            )
        floor = _TARGET_PRIOR * asv.miss + _NONTARGET_PRIOR * _FALSE_ALARM_COST * asv.false_alarm
        miss_weight = _TARGET_PRIOR - floor
        false_alarm_weight = _SPOOF_PRIOR * _FALSE_ALARM_COST * asv.spoof_false_alarm
        default = min(miss_weight, false_alarm_weight)
        if default <= 0:
            raise SpoofkitError(
                "the t-DCF is undefined: the ASV system rejects every spoof, or nearly every target. "
                "Check the ASV scores."
            )
        cost = self.curve.lowest_cost(miss_weight, false_alarm_weight)
        return cost / default, (floor + cost) / (floor + default)
