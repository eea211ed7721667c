"""The one rule for an answer: a short recording's own score, or else the verdict over its segments."""

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import compress, pairwise
from typing import Any, NamedTuple

import numpy as np

from spoofkit.audio.spans import Span, gaps_between, join_spans, total_seconds
from spoofkit.audio.surroundings import Silences
from spoofkit.backends.backend import ModelOutput
from spoofkit.base.errors import QualityWarning
from spoofkit.detection.answer import (
    BONAFIDE,
    BORDERLINE,
    INCONCLUSIVE,
    NO_SPEECH,
    PARTLY_REJECTED,
    SILENT,
    SPOOF,
    TOO_EARLY,
    UNFAMILIAR,
    Detection,
    decide,
    probability_of,
)
from spoofkit.detection.doubts import check_model, check_silence, check_speech, doubts_among
from spoofkit.detection.frames import SpokenFrames
from spoofkit.detection.request import WINDOW_SECONDS
from spoofkit.detection.verdict import FRAME_VERDICT, Verdict
from spoofkit.models.model import Model
from spoofkit.models.ood import SpectralStats
from spoofkit.scoring.calibration import Calibration

# The bounds of a score whose calibration has none. Ordinary scores lie far inside them.
_UNCALIBRATED = Calibration(scale=1.0, offset=0.0, threshold=0.0, lowest=-50.0, highest=50.0)
_SHORTEST_SHOWN_PAUSE_SECONDS = 1.0


class ScoredSegment(NamedTuple):
    span: Span
    output: ModelOutput  # before the calibration
    stats: SpectralStats
    warnings: tuple[QualityWarning, ...] = ()  # of those stats
    frames: SpokenFrames | None = None  # that its score comes from, if the model scores frames


class ScoredChannel(NamedTuple):
    """All that the rule needs to know of one channel of a recording."""

    name: str
    span: Span
    speech: tuple[Span, ...]
    segments: Sequence[ScoredSegment]
    is_short: bool  # it has at most one segment, which holds all its speech
    warnings: tuple[str, ...] = ()  # of reading it
    channel: int | None = None


@dataclass(frozen=True)
class Rule:
    calibration: Calibration
    threshold: float
    is_threshold_chosen: bool = False  # by the user, so that it is obeyed wherever it lies
    is_calibrated: bool = True
    silence_limits: Silences | None = None  # of a model that leans on silence
    model_warnings: tuple[QualityWarning, ...] = ()
    typical_spoof_score: float | None = None  # before the soft clipping
    member_names: Sequence[str] = ()
    # For the model, or for each member of an AND fusion: the kinds of attack that it looks for.
    attack_types: Sequence[set[str]] = ()
    knows_its_audio: bool = False
    verdict: Verdict = Verdict()
    frame_threshold: float = 0.0  # of a frame's raw score

    @classmethod
    def of(cls, model: Model, calibration: Calibration | None) -> "Rule":
        directory = model.directory
        of_frames = directory.frame_calibration
        return cls(
            verdict=FRAME_VERDICT if model.scoring_run else Verdict(),
            frame_threshold=(of_frames.threshold - of_frames.offset) / of_frames.scale if of_frames else 0.0,
            calibration=bounded(calibration),
            threshold=bounded(calibration).threshold,
            is_threshold_chosen=directory.has_chosen_threshold,
            is_calibrated=model.is_calibrated,
            silence_limits=model.silence_limits(),
            model_warnings=tuple(check_model(model)),
            typical_spoof_score=directory.read_typical_spoof_score(),
            member_names=directory.metadata.member_names,
            attack_types=model.attack_types_by_margin,
            knows_its_audio=bool(model.ood_detectors),
        )

    def at_threshold(self, threshold: float | None) -> "Rule":
        return self if threshold is None else replace(self, threshold=float(threshold), is_threshold_chosen=True)

    def answer(self, scored: ScoredChannel, prior: float = 0.5, is_final: bool = True) -> Detection:
        """Return the answer for one channel. Unless it `is_final`, the recording goes on, and it has no timeline."""
        excess = self.silence_limits.excess(scored.speech, scored.span) if self.silence_limits and scored.speech else []
        segments = scored.segments
        if excess and not scored.is_short:
            # Only the windows away from those silences can be trusted. They can still show a spoof.
            trusted = [segment for segment in segments if not _overlaps(segment.span, excess)]
            if trusted and self.verdict.margin(self.margins(trusted)) <= 0:
                segments = trusted
                excess = []

        speech_seconds = round(total_seconds(scored.speech), 3)
        warnings = [
            *scored.warnings,
            *self.model_warnings,
            *check_speech(scored.name, speech_seconds, total_seconds([scored.span])),
            *check_silence(scored.name, excess),
            *_usual_warnings(segments),
        ]
        detection = Detection(
            scored.name,
            score=0.0,
            probability=None,
            prior=prior,
            decision=SILENT,
            speech_seconds=speech_seconds,
            passages=(),
            findings={},
            channel=scored.channel,
            threshold=self.threshold,
        )
        if segments:
            detection = self._own_score(detection, scored) if scored.is_short else self._verdict(detection, segments)
            warnings += self._check_decision(detection, [] if scored.is_short else segments)
            if not is_final and detection.decision == SPOOF and not self.verdict.is_sure_early(self.margins(segments)):
                warnings.append(QualityWarning(f"{scored.name} is suspect, but it is too early to say.", TOO_EARLY))
        doubts = doubts_among(warnings)
        return replace(
            detection,
            probability=probability_of(detection.score, prior) if self.is_calibrated else None,
            warnings=tuple(dict.fromkeys(warnings)),
            doubts=doubts,
            timeline=self._timeline(scored, detection.passages or ()) if is_final else (),
            unfamiliar=UNFAMILIAR in doubts if segments and self.knows_its_audio else None,
        )

    def _own_score(self, detection: Detection, scored: ScoredChannel) -> Detection:
        (segment,) = scored.segments
        scores = [self.calibration.apply(raw) for raw in self._raw_scores(segment)]
        score = min(scores)
        decision = decide(score, self.threshold)
        spoken = self._spoofed_in(segment, (scored.speech[0][0], scored.speech[-1][1])) if scored.speech else []
        return replace(
            detection,
            score=score,
            decision=decision,
            passages=_as_passages(spoken if decision == SPOOF else []),
            rejected_by=self._rejected_by([segment]),
            findings=self._findings(lambda members: min(scores[member] for member in members)),
        )

    def _verdict(self, detection: Detection, segments: Sequence[ScoredSegment]) -> Detection:
        by_member = self._margins_by_member(segments)
        margins = by_member.min(axis=1)
        score = self._score_at(self.verdict.margin(margins))
        decision = decide(score, self.threshold)
        suspects = list(compress(segments, self.verdict.suspects(margins))) if decision == SPOOF else []

        findings = self._findings(
            lambda members: self._score_at(self.verdict.margin(by_member[:, members].min(axis=1)))
        )
        if findings:  # the lowest gets the recording's score, so that they agree with it
            lowest = min(findings, key=lambda attack: findings[attack]["score"])
            findings[lowest] = {"score": score, "decision": decision}
        return replace(
            detection,
            score=score,
            decision=decision,
            passages=_as_passages([span for segment in suspects for span in self._spoofed_in(segment, segment.span)]),
            rejected_by=self._rejected_by(suspects),
            findings=findings,
        )

    def _spoofed_in(self, segment: ScoredSegment, whole: Span) -> list[Span]:
        """Return the passages of a rejected segment. Only its frames can tell that they are less than the `whole`."""
        if segment.frames is None:
            return [whole]
        limit = segment.frames.score + max(0.0, -self.margins([segment])[0]) / self.calibration.scale
        return list(segment.frames.passages(limit, self.frame_threshold))

    def _raw_scores(self, segment: ScoredSegment) -> tuple[float, ...]:
        """Return the score of each member of an AND fusion, or else the model's one score."""
        output = segment.output
        # Some authors score with one output, and a calibration is fitted to that. Their network decides by both.
        return output.margins or (output.score if self.is_calibrated else output.log_odds,)

    @property
    def _is_threshold_reachable(self) -> bool:
        return self.calibration.lowest < self.threshold < self.calibration.highest

    @property
    def _unclipped_threshold(self) -> float:
        return self.calibration.undo_soft_clip(self.threshold) if self._is_threshold_reachable else self.threshold

    def _margins_by_member(self, segments: Sequence[ScoredSegment]) -> np.ndarray:
        """Return (segments, members), from before the soft clipping, which would hide strong evidence."""
        scores = self.calibration.linear(np.array(list(map(self._raw_scores, segments))))
        if not self._is_threshold_reachable:
            scores = np.vectorize(self.calibration.soft_clip)(scores)
        return scores - self._unclipped_threshold

    def margins(self, segments: Sequence[ScoredSegment]) -> np.ndarray:
        """Return by how much each segment clears the threshold, (segments,)."""
        return self._margins_by_member(segments).min(axis=1)

    def _score_at(self, margin: float) -> float:
        return self.calibration.soft_clip(self._unclipped_threshold + margin)

    def _rejected_by(self, segments: Sequence[ScoredSegment]) -> tuple[str, ...]:
        if not segments or not segments[0].output.margins:
            return ()
        return tuple(compress(self.member_names, self._margins_by_member(segments).min(axis=0) <= 0))

    def _findings(self, score_of: Callable[[list[int]], float]) -> dict[str, dict[str, Any]]:
        """Judge each kind of attack by the members for it. A linear fusion for both cannot tell them apart."""
        if any(len(attack_types) > 1 for attack_types in self.attack_types):
            return {}
        members_of: dict[str, list[int]] = {}
        for member, (attack_type,) in enumerate(self.attack_types):
            members_of.setdefault(attack_type, []).append(member)
        scores = {attack_type: score_of(members) for attack_type, members in members_of.items()}
        return {name: {"score": score, "decision": decide(score, self.threshold)} for name, score in scores.items()}

    def _check_decision(self, detection: Detection, windows: Sequence[ScoredSegment]) -> Iterator[str]:
        name = detection.file
        if not self.is_threshold_chosen and detection.decision != decide(detection.score, 0.0):
            yield QualityWarning(f"{name} scores between the threshold and even odds, too close to call.", BORDERLINE)
        if not windows or detection.decision == SPOOF:
            return
        margins = self.margins(windows)
        if self.verdict.is_contested(margins):
            rejected = join_spans(window.span for window in compress(windows, margins <= 0))
            start, end = max(rejected, key=lambda span: span[1] - span[0])
            yield QualityWarning(
                f"{name} has too much rejected speech to be cleared, above all from {start:.1f} to {end:.1f} s, and "
                "too little to be called a spoof.",
                PARTLY_REJECTED,
            )
            return
        spoof_margin = -self.verdict.most_evidence
        if self.typical_spoof_score is not None:
            spoof_margin = self.typical_spoof_score - self._unclipped_threshold
        shortest = self.verdict.shortest_passage(len(windows), spoof_margin)
        if shortest > WINDOW_SECONDS:
            length = f"under about {shortest:g} s" if math.isfinite(shortest) else "of any length"
            yield f"{name} may hold a spoofed passage {length}: this model cannot show one in so long a recording."

    def _timeline(self, scored: ScoredChannel, passages: Sequence[Span]) -> tuple[tuple[float, float, str], ...]:
        """Give each moment of speech the decision of the segment whose centre is nearest, or with frames its own."""
        if not scored.speech or not scored.segments:
            return ((*scored.span, SILENT),)
        gaps = gaps_between(scored.speech, scored.span)
        pauses = np.array([gap for gap in gaps if gap[1] - gap[0] >= _SHORTEST_SHOWN_PAUSE_SECONDS]).ravel()
        if scored.segments[0].frames is None:
            centres = np.mean([segment.span for segment in scored.segments], axis=1)
            borders = (centres[1:] + centres[:-1]) / 2
            decisions = [decide(margin, 0.0) for margin in self.margins(scored.segments)]
        else:
            borders = np.clip(np.ravel(passages), *scored.span)
            decisions = [BONAFIDE, *[SPOOF, BONAFIDE] * len(passages)]
        timeline: list[tuple[float, float, str]] = []
        for start, end in pairwise(np.unique([*scored.span, *pauses, *borders]).tolist()):
            is_pause = np.searchsorted(pauses, start, "right") % 2
            decision = SILENT if is_pause else decisions[np.searchsorted(borders, start, "right")]
            if timeline and timeline[-1][2] == decision:
                start = timeline.pop()[0]
            timeline.append((start, end, decision))
        return tuple(timeline)


def bounded(calibration: Calibration | None) -> Calibration:
    """Return a calibration with bounds, so that no score is unbounded."""
    if calibration and math.isfinite(calibration.lowest):
        return calibration
    line = calibration or _UNCALIBRATED
    return line._replace(lowest=_UNCALIBRATED.lowest, highest=_UNCALIBRATED.highest)


def worst_of(answers: Sequence[Detection]) -> Detection:
    """Return the answer of the channel that decides. One without speech counts neither way."""
    order = (SPOOF, INCONCLUSIVE, BONAFIDE)
    return min(answers, key=lambda answer: (NO_SPEECH in answer.doubts, order.index(answer.outcome), answer.score))


def _usual_warnings(segments: Sequence[ScoredSegment]) -> list[QualityWarning]:
    """Return one warning of each kind that most of the segments have."""
    warnings = [warning for segment in segments for warning in segment.warnings]
    counts = Counter(warning.kind for warning in warnings)
    by_kind = {warning.kind: warning for warning in warnings}
    return [warning for kind, warning in by_kind.items() if 2 * counts[kind] > len(segments)]


def _overlaps(span: Span, others: Sequence[Span]) -> bool:
    return any(start < span[1] and span[0] < end for start, end in others)


def _as_passages(spans: Sequence[Span]) -> tuple[Span, ...]:
    return tuple((round(start, 2), round(end, 2)) for start, end in join_spans(spans))
