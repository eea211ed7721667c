#!/usr/bin/env python3
"""Measure how often each model finds 1.5 s of spoofed speech in a genuine call of a minute.

SET is dev or eval of the LA corpus in LA_DIR. A call joins that set's bona fide recordings. Each also has 1.5 s of
another bona fide recording put in, so that a join tells nothing. A passage is found if a suspect one overlaps it.

Example: tests/benchmarks/passages.py LA eval WORK/exp/ssl_frames LA_WORK/exp/recommended
"""

import os
import sys
from pathlib import Path

os.environ |= dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

import numpy as np

import spoofkit
from benchmarks.calls import MINUTE, joined
from helpers import RATE
from spoofkit.audio.input import AudioInput
from spoofkit.audio.reader import Stream
from spoofkit.audio.silence import speech_level, trim_silence
from spoofkit.audio.spans import join_spans, total_seconds
from spoofkit.detection.examiner import Channel
from spoofkit.detection.judge import Judge
from spoofkit.detection.rule import Rule, ScoredChannel
from spoofkit.detection.segments import ENOUGH_SPEECH_SECONDS, windows_of
from spoofkit.models.model import load_model
from spoofkit.pretrained.names import locate

CALLS, ATTACKS_A_CALL, SECONDS = 20, 5, 1.5
FADE = np.minimum(1, np.minimum(np.arange(SECONDS * RATE), np.arange(SECONDS * RATE)[::-1]) / 80).astype(np.float32)


def recordings(corpus, name):
    """Return the bona fide and the spoofed ones."""
    by_label = {"bonafide": [], "spoof": []}
    for _, utterance, *_, label in map(
        str.split, next(corpus.glob(f"*cm_protocols/*.{name}.*")).read_text().splitlines()
    ):
        by_label[label].append(spoofkit.audio.read(corpus / f"ASVspoof2019_LA_{name}/flac/{utterance}.flac"))
    return by_label.values()


def with_piece(call, donors, rng):
    """Return the call with a piece of a donor's speech in the place of its own, and where that is."""
    speech = [samples for donor in donors if len(samples := trim_silence(donor, RATE)) >= len(FADE)]
    donor = speech[rng.integers(len(speech))]
    piece = donor[rng.integers(len(donor) - len(FADE) + 1) :][: len(FADE)]
    start = int(rng.integers(RATE, len(call) - 3 * RATE))
    changed = call.copy()
    changed[start : start + len(FADE)] *= 1 - FADE
    changed[start : start + len(FADE)] += FADE * piece * (speech_level(call, RATE) / speech_level(donor, RATE))
    return changed, (start / RATE, start / RATE + SECONDS)


def scored_calls(model, bonafide, spoofs):
    """Yield each call as the rule takes it, and its spoofed span or None. No window is scored twice."""
    judge, rng = Judge(model, workers=0), np.random.default_rng(0)
    for _ in range(CALLS):
        genuine, _ = with_piece(joined(bonafide, MINUTE, rng), bonafide, rng)
        channel, known = Channel(AudioInput(genuine, RATE), None), {}
        for samples, span in [(genuine, None), *(with_piece(genuine, spoofs, rng) for _ in range(ATTACKS_A_CALL))]:
            windows = []
            for window in windows_of(Stream(RATE, [samples]), 4, 2):
                if (key := (window.first_sample, window.samples.tobytes())) not in known:
                    (known[key],) = judge.score_windows(channel, judge.examine([window]))
                windows += [known[key]] if total_seconds(known[key].speech) >= ENOUGH_SPEECH_SECONDS else []
            speech = join_spans(part for window in windows for part in window.speech)
            yield ScoredChannel("call", (0.0, 60.0), speech, [window.segments[0] for window in windows], False), span


def overlaps(spans, span):
    return any(start < span[1] and span[0] < end for start, end in spans)


def by_the_rule(rule, calls):
    answers = [(rule.answer(call), span) for call, span in calls]
    false_alarms = np.mean([answer.outcome == "spoof" for answer, span in answers if not span])
    found = [
        (answer.passages, span)
        for answer, span in answers
        if span and answer.outcome == "spoof" and overlaps(answer.passages, span)
    ]
    errors = [min(np.abs(np.subtract(passages, span)).mean(axis=1)) for passages, span in found]
    share = len(found) / (CALLS * ATTACKS_A_CALL)
    edges = f", its edges {np.median(errors):.2f} s off in the median" if errors else ""
    return f"by its own rule, {false_alarms:.0%} false alarms and {share:.0%} found{edges}"


def at_equal_false_alarms(calls, allowed):
    """The threshold for a window lets the `allowed` lowest of the genuine calls be accused."""
    lowest = sorted(min(segment.output.score for segment in call.segments) for call, span in calls if not span)
    found = [
        overlaps([segment.span for segment in call.segments if segment.output.score < lowest[allowed]], span)
        for call, span in calls
        if span
    ]
    return f"at {allowed / CALLS:.0%} false alarms, {np.mean(found):.0%} found"


def main(corpus, name, *folders):
    bonafide, spoofs = recordings(Path(corpus), name)
    for folder in folders:
        model = load_model(locate(folder), full_length=True)
        calls = list(scored_calls(model, bonafide, spoofs))
        figures = [at_equal_false_alarms(calls, allowed) for allowed in (0, 1, 2)]
        print(f"{Path(folder).name}: {'; '.join(figures)}; {by_the_rule(Rule.of(model, model.calibration), calls)}")


if __name__ == "__main__":
    main(*sys.argv[1:]) if len(sys.argv) > 3 else sys.exit(__doc__)
