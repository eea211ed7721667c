"""The metrics as functions of two sequences of scores. Higher means bona fide, and rates are fractions."""

import math
import os
from collections.abc import Iterable, Mapping, Sequence
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from spoofkit.base.errors import SpoofkitError, safe_repr
from spoofkit.kaldi.time_labels import as_label_file
from spoofkit.scoring.metrics import AsvRates, Trials, lowest_adcf

if TYPE_CHECKING:
    from spoofkit.scoring.localisation import FrameTrials

FrameScores = Mapping[str, ArrayLike] | str | os.PathLike[str]
TimeLabels = Mapping[str, Iterable[tuple[float, float, str]]] | str | os.PathLike[str]


def _as_score_arrays(**named: ArrayLike) -> list[np.ndarray]:
    arrays = []
    for name, given in named.items():
        try:
            scores = np.asarray(given, np.float64)
        except (TypeError, ValueError, RuntimeError) as error:
            raise SpoofkitError(f"{name} is not a sequence of numbers ({error}). Give a list or an array.") from error
        if not scores.size or scores.size not in scores.shape:
            raise SpoofkitError(
                f"{name} has the shape {scores.shape}. Give one score for each trial, and at least one."
            )
        if len(bad := np.flatnonzero(~np.isfinite(scores))):
            raise SpoofkitError(f"{name}[{bad[0]}] is {scores.flat[bad[0]]}. Give every trial a finite score.")
        arrays.append(scores.ravel())
    return arrays


def _trials(bonafide: ArrayLike, spoof: ArrayLike) -> Trials:
    bonafide, spoof = _as_score_arrays(bonafide=bonafide, spoof=spoof)
    return Trials(bonafide, spoof)


def eer(bonafide: ArrayLike, spoof: ArrayLike) -> float:
    """The equal error rate, as the official ASVspoof programs compute it."""
    return _trials(bonafide, spoof).eer()


def eer_interval(
    bonafide: ArrayLike, spoof: ArrayLike, *, speakers: Sequence[str] | None = None
) -> tuple[float, float]:
    """A seeded 95 % bootstrap interval of the EER.

    `speakers` names the speaker of each bona fide trial and then of each spoof. With ten or more in each class, whole
    speakers are resampled, as in the report.
    """
    from spoofkit.scoring.intervals import Bootstrap

    sides = _as_score_arrays(bonafide=bonafide, spoof=spoof)
    scores = np.concatenate(sides)
    if speakers is not None and len(speakers) != len(scores):
        raise SpoofkitError(f"there are {len(speakers)} speakers for {len(scores)} scores. Give one for each.")
    bootstrap = Bootstrap(np.arange(len(scores)) < len(sides[0]), () if speakers is None else speakers)
    return bootstrap.interval(bootstrap.eers(scores))


def min_dcf(bonafide: ArrayLike, spoof: ArrayLike) -> float:
    """ASVspoof 5's normalised detection cost, at the best threshold."""
    return _trials(bonafide, spoof).min_dcf()


def act_dcf(bonafide: ArrayLike, spoof: ArrayLike) -> float:
    """ASVspoof 5's normalised detection cost at the Bayes threshold, for scores that are log-likelihood ratios."""
    return _trials(bonafide, spoof).act_dcf()


def cllr(bonafide: ArrayLike, spoof: ArrayLike) -> float:
    """The cost of log-likelihood ratios, in bits. Scores that are all 0 cost 1."""
    return _trials(bonafide, spoof).cllr()


def min_tdcf(
    bonafide: ArrayLike,
    spoof: ArrayLike,
    asv_target: ArrayLike,
    asv_nontarget: ArrayLike,
    asv_spoof: ArrayLike,
    *,
    version: int = 2021,
) -> float:
    """The minimum tandem detection cost of 2019 or 2021, beside a speaker verification system with these scores."""
    if version not in (2019, 2021):
        raise SpoofkitError(f"there is no t-DCF of {version!r}. Give version=2019 or version=2021.")
    asv = AsvRates.of(*_as_score_arrays(asv_target=asv_target, asv_nontarget=asv_nontarget, asv_spoof=asv_spoof))
    legacy, revised = _trials(bonafide, spoof).min_tdcf(asv)
    return legacy if version == 2019 else revised


def min_adcf(target: ArrayLike, nontarget: ArrayLike, spoof: ArrayLike) -> float:
    """ASVspoof 5's cost of a spoofing-aware verification system, at the best threshold. Higher means target."""
    return lowest_adcf(*_as_score_arrays(target=target, nontarget=nontarget, spoof=spoof))


def det_curve(bonafide: ArrayLike, spoof: ArrayLike) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The share of bona fide speech rejected, the share of spoofs accepted, and the rising thresholds of both."""
    misses, false_alarms, thresholds = _trials(bonafide, spoof).curve
    return misses, false_alarms, thresholds


def _frame_trials(scores: FrameScores, labels: TimeLabels, frame_shift: float) -> "FrameTrials":
    from spoofkit.scoring.frame_files import TimeKey, read_frame_scores

    if not (isinstance(frame_shift, Real) and 0 < frame_shift < math.inf):
        raise SpoofkitError(f"frame_shift must be a positive number of seconds, not {safe_repr(frame_shift)}.")
    if not all(isinstance(given, str | os.PathLike | Mapping) for given in (scores, labels)):
        raise SpoofkitError("the scores and the labels must each be a dictionary by utterance, or a path.")
    key = TimeKey(as_label_file(labels), "labels") if isinstance(labels, Mapping) else TimeKey.read(Path(labels))
    if not isinstance(scores, Mapping):
        return key.match(read_frame_scores(Path(scores)), frame_shift, scores)[1]
    arrays = _as_score_arrays(**{f"scores[{name!r}]": frames for name, frames in scores.items()})
    return key.match(dict(zip(map(str, scores), arrays, strict=True)), frame_shift, "scores")[1]


def range_eer(scores: FrameScores, labels: TimeLabels, *, frame_shift: float = 0.02) -> float:
    """The EER of time: the share of bona fide seconds that are rejected, against that of spoofed seconds accepted.

    `scores` has each utterance's scores, (frames,), one every `frame_shift` seconds. `labels` has its stretches, each
    as (start, end, "bonafide" or "spoof"). Either may be a path that compute_metrics.py takes.
    """
    return _frame_trials(scores, labels, frame_shift).ranges().curve().eer


def segment_eer(scores: FrameScores, labels: TimeLabels, resolution: float, *, frame_shift: float = 0.02) -> float:
    """As `range_eer`, for segments of `resolution` seconds. One is a spoof if any of its time is."""
    return _frame_trials(scores, labels, frame_shift).segments(resolution).curve().eer
